"""The products of a Shopify shop, or of one of its collections."""

import re
from typing import Any
from urllib.parse import quote

from backends.web.captures import Capture
from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import clean_text
from crawler.harvest.page import HtmlReader
from crawler.sources.api import JsonSource, query_of, same_site_collector, split_seed_url, visits_of, with_query
from crawler.sources.source import SourcePage, TryLater

PAGE_SIZE = 250
MAX_PAGES = 100  # Shopify serves no product past the 25,000th of a list.


class Shopify(JsonSource):
    """The `shopify` source. A seed is the URL of a shop or of a collection."""

    service = "Shopify"
    delay = 2.0

    def first(self, seed: str) -> list[str]:
        shop = split_seed_url(seed)
        collection = re.search(r"/collections/[^/.]+", shop.path)
        url = shop._replace(path=f"{collection[0] if collection else ''}/products.json", query="")
        return [with_query(url.geturl(), limit=PAGE_SIZE, page=1)]

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        if capture.status == 430:  # Shopify's own status for too many requests.
            raise TryLater("HTTP 430")
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        visits = visits_of([_product(product, capture) for product in answer["products"]])
        number = int(query_of(cursor)["page"])
        if not answer["products"]:
            return SourcePage()
        if number >= MAX_PAGES:
            return SourcePage(visits, skipped={"over_limit": 1})
        return SourcePage(visits, [with_query(cursor, page=number + 1)])


def _product(product: Any, capture: Capture) -> tuple[Collector, str]:
    page = same_site_collector(capture, f"/products/{quote(product['handle'])}")
    for image in product.get("images") or []:
        page.add(image.get("src") or "", Description(clean_text(image.get("alt"))))
    HtmlReader(page).read(product.get("body_html") or "")
    return page, product.get("title")
