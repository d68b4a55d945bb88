"""From registered videos to findings with time ranges, through the real processes."""

import io
import threading
import zipfile

import numpy as np
import pytest
from PIL import Image

from rights.evidence.export import write_export
from rights.evidence.store import ALIGNED_PREVIEW, WORK_FRAME, EvidenceStore
from tests.support.commands import run
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import page
from tests.support.videos import cut, footage, held, hls_files, write_video
from tests.support.waiting import eventually
from tests.support.web import Reply

FILM, OTHER = footage(1, 9), footage(3, 2)
ENCRYPTION = {"encryption_scheme": "cenc-aes-ctr", "encryption_key": "0" * 32, "encryption_kid": "1" * 32}


@pytest.fixture(scope="module")
def owner(pipeline, tmp_path_factory):
    owner, folder = pipeline.owner(slide=jpeg(10)), tmp_path_factory.mktemp("works")
    film = write_video(folder / "film.mov", FILM)
    (added,) = run(pipeline.backends.settings, "works", "add", film, "--owner", owner.name, "--json").lines
    assert (added["kind"], added["duration"]) == ("video", pytest.approx(9))
    pipeline.settle()
    return owner


def times_of(match):
    (only,) = match["times"]
    return [only[end] for end in ("work_start", "work_end", "copy_start", "copy_end")]


def near(*times):
    return pytest.approx(list(times), abs=0.6)


def test_check_gives_the_times_of_a_clip(pipeline, owner, tmp_path):
    clip = write_video(tmp_path / "clip.mkv", OTHER + cut(FILM, 2, 7))
    (answer,) = run(pipeline.backends.settings, "check", clip, "--json").lines
    assert [(match["title"], times_of(match)) for match in answer["matches"]] == [("film", near(2, 7, 2, 7))]


def test_a_crawl_finds_clips_slideshows_and_stills_and_counts_protected_streams(pipeline, owner, web, tmp_path):
    def video(name, frames, **options):
        site[f"/{name}"] = write_video(tmp_path / name, frames, **options).read_bytes()

    site = web()
    video("clip.mp4", OTHER + cut(FILM, 3, 8))
    video("mirrored.webm", [frame[:, ::-1] for frame in cut(FILM, 0, 5)])
    video("slides.mp4", held(photo(77), 2) + held(photo(10), 2))
    video("other.mp4", OTHER)
    video("locked.mp4", OTHER, **ENCRYPTION)
    for name, content in hls_files(tmp_path, cut(FILM, 4, 9)).items():
        site[f"/{name}"] = content
    site["/locked.m3u8"] = '#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI="key"\n#EXTINF:2,\nlocked.ts\n'
    site["/still.jpg"], site["/misnamed.mp4"] = encoded(Image.fromarray(FILM[41])), jpeg(10)
    pages = {
        "/element": '<video src="/clip.mp4"></video>',
        "/again": '<video><source src="/clip.mp4" type="video/mp4"></video>',
        "/graph": '<meta property="og:video" content="/mirrored.webm">',
        "/stream": '<video src="/stream.m3u8"></video>',
        "/slides": '<video src="/slides.mp4"></video>',
        "/still": page("/still.jpg"),
        "/misnamed": '<video src="/misnamed.mp4"></video>',
        "/clean": "".join(f'<video src="/{name}"></video>' for name in ("other.mp4", "locked.mp4", "locked.m3u8")),
    }
    site.pages |= pages | {"/": page(links=pages)}

    assert pipeline.crawl(site.url())["media"] == {"matched": 7, "protected": 2, "no_match": 1}
    found = {finding.page_url.removeprefix(site.url("")): finding for finding in pipeline.findings(owner)}
    assert {finding.verdict for finding in found.values()} == {"infringing"}
    assert found.pop("/misnamed").title == "slide"
    assert {path: (finding.title, times_of(finding.match)) for path, finding in found.items()} == {
        "/element": ("film", near(3, 8, 2, 7)),
        "/again": ("film", near(3, 8, 2, 7)),
        "/graph": ("film", near(0, 5, 0, 5)),
        "/stream": ("film", near(4, 9, 0, 5)),
        "/slides": ("slide", near(0, 0, 2, 4)),
        "/still": ("film", near(4.1, 4.1, 0, 0)),
    }
    assert [len(site.asked(path)) for path in ("/clip.mp4", "/key", "/locked.ts")] == [1, 0, 0]

    write_export(pipeline.backends, found["/stream"], export := io.BytesIO())
    with zipfile.ZipFile(export) as archive:
        files = {name.rpartition("/")[2]: archive.read(name) for name in archive.namelist()}
    (served,) = (content for name, content in files.items() if name.startswith("served"))
    assert served == site.pages["/0.ts"] + site.pages["/1.ts"]
    assert b"Where the copy plays the work" in files["report.html"]
    frame, aligned = (
        np.asarray(Image.open(io.BytesIO(EvidenceStore(pipeline.backends.blobs).read(found["/graph"], name))), float)
        for name in (WORK_FRAME, ALIGNED_PREVIEW)
    )
    assert np.abs(frame - aligned).mean() < 10


def test_pictures_do_not_wait_behind_a_video(pipeline, owner, web):
    def only_after_the_picture_is_reported(_):
        video_asked.set()
        eventually(lambda: any(finding.page_url == site.url() for finding in pipeline.findings(owner)))
        return Reply(status=404)

    def only_once_the_video_is_in_hand(_):
        eventually(video_asked.is_set)
        return jpeg(10)

    site, videos, video_asked = web(), web("127.0.0.2"), threading.Event()
    site["/"] = f'<video src="{videos.url("/slow.mp4")}"></video>' + page("/copy.jpg")
    site["/copy.jpg"], videos["/slow.mp4"] = only_once_the_video_is_in_hand, only_after_the_picture_is_reported
    assert pipeline.crawl(site.url())["media"] == {"matched": 1, "not_found": 1}
