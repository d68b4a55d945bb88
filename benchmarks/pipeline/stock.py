"""The obvious way to build this: Scrapy's ImagesPipeline, and a pHash of each picture compared with each work's.

    python -m benchmarks.pipeline.stock URL WORK_HASH...

It runs in one process, as Scrapy does. It keeps no evidence and survives no crash.
"""

import json
import sys
import tempfile
from io import BytesIO

import imagehash
from PIL import Image
from scrapy import Spider
from scrapy.crawler import CrawlerProcess
from scrapy.pipelines.images import ImagesPipeline

MATCHING_BITS = 10
_work_hashes = [int(text, 16) for text in sys.argv[2:]] if __name__ == "__main__" else []
_counts = {"pictures": 0, "matched": 0}


def phash(file):
    with Image.open(file) as image:
        return str(imagehash.phash(image))


class HashingPipeline(ImagesPipeline):
    def get_images(self, response, request, info, *, item=None):
        found = int(phash(BytesIO(response.body)), 16)
        _counts["pictures"] += 1
        _counts["matched"] += any((found ^ work).bit_count() <= MATCHING_BITS for work in _work_hashes)
        return super().get_images(response, request, info, item=item)


class Pictures(Spider):
    name = "pictures"

    def parse(self, response):
        yield {"image_urls": [response.urljoin(url) for url in response.css("img::attr(src)").getall()]}
        yield from response.follow_all(css="a")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as store:
        process = CrawlerProcess(
            {
                "ITEM_PIPELINES": {HashingPipeline: 1},
                "IMAGES_STORE": store,
                "CONCURRENT_REQUESTS": 32,  # As many as a Copyhound worker has download threads.
                "LOG_LEVEL": "ERROR",
                "HTTPPROXY_ENABLED": False,
                "TELNETCONSOLE_ENABLED": False,
                "REMOTE_CONTROL_ENABLED": False,
            }
        )
        process.crawl(Pictures, start_urls=[sys.argv[1]])
        process.start()
    print(json.dumps(_counts))
