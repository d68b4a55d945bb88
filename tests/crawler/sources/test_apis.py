"""Each source against a loopback server that pages as the service's documentation describes."""

import json

import pytest

from backends.errors import InputRefused
from backends.settings import Settings
from backends.sightings import Sighting
from crawler.sources import flickr, load_source, shopify
from tests.support.web import Reply


def answer(value, status=200, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return Reply(json.dumps(value), status, {"Content-Type": "application/json", **headers})


def page_of(items, request, size_name):
    size, number = int(request.query[size_name]), int(request.query["page"])
    return items[(number - 1) * size : number * size]


@pytest.mark.parametrize(("path", "counts_pages"), [("/blog/wp-json/wp/v2/media", True), ("/blog/", False)])
def test_wordpress(web, walk, path, counts_pages):
    site = web()
    items = [
        {
            "link": site.url(f"/blog/{n}/"),
            "source_url": site.url(f"/{n}.jpg"),
            "mime_type": "image/jpeg",
            "media_details": [],
        }
        for n in range(200)
    ]
    sizes = {"crop": (1024, 1024), "large": (1536, 1024), "small": (300, 200)}
    items[0] |= {"alt_text": "Sand", "caption": {"rendered": "<p>Dunes &amp; sky</p>"}, "title": {"rendered": "Dunes"}}
    items[0]["media_details"] = {
        "width": 6000,
        "height": 4000,
        "image_meta": {"credit": "Studio"},
        "sizes": {name: {"source_url": f"/{name}.jpg", "width": w, "height": h} for name, (w, h) in sizes.items()},
    }
    items[1]["mime_type"], items[2]["mime_type"], items[3]["link"] = "video/mp4", "audio/mpeg", "http://bystander.test/"

    def media(request):
        if shown := page_of(items, request, "per_page"):
            return answer(shown, **({"X_WP_TotalPages": 2} if counts_pages else {}))
        return answer({"code": "rest_post_invalid_page_number"}, 400)

    site[path] = media

    visits = walk("wordpress", site.url("/blog")).visits

    assert len(visits) == 199
    assert (visits[0].url, visits[0].title) == (site.url("/blog/0/"), "Dunes")
    assert visits[0].sightings == [Sighting(site.url("/large.jpg"), "picture", "Sand", "Dunes & sky", "Studio")]
    assert visits[1].sightings[0].kind == "video"
    assert visits[2].url == site.url("/3.jpg")
    assert len(site.asked(path)) == (2 if counts_pages else 3)


def test_shopify(web, walk, monkeypatch):
    site = web()
    products = [
        {"handle": f"print-{n}", "title": "Print", "images": [{"src": f"//cdn.test/{n}.jpg"}]} for n in range(260)
    ]
    products[0]["body_html"] = '<img src="/room.jpg">'
    site["/collections/art/products.json"] = lambda request: answer({"products": page_of(products, request, "limit")})

    visits = walk("shopify", site.url("/collections/art?sort_by=price")).visits

    assert [visit.url for visit in visits] == [site.url(f"/products/print-{n}") for n in range(260)]
    assert visits[0].sightings == [Sighting("http://cdn.test/0.jpg"), Sighting(site.url("/room.jpg"))]
    monkeypatch.setattr(shopify, "MAX_PAGES", 1)
    assert walk("shopify", site.url("/collections/art")).skipped == ["over_limit"]


@pytest.mark.parametrize(
    ("seed", "api"), [("/wiki/Home", "/w/api.php"), ("/", "/api.php"), ("/x/index.php", "/x/api.php")]
)
def test_mediawiki(web, walk, seed, api):
    site = web()

    def file(name, mime):
        notes = {"Artist": {"value": "<a href='/u'>Studio</a>"}}
        return {
            "url": f"//files.test/{name}",
            "descriptionurl": site.url(f"/File:{name}"),
            "mime": mime,
            "extmetadata": notes,
        }

    onwards = {"aicontinue": "20260101|B c.webm", "continue": "-||"}

    def query(request):
        assert request.query["list"] == "allimages" and request.query["aiuser"] == "Uploader"
        if onwards.items() <= request.query.items():
            return answer({"query": {"allimages": [file("B.webm", "video/webm"), file("C.ogg", "application/ogg")]}})
        return answer({"continue": onwards, "query": {"allimages": [file("A.jpg", "image/jpeg")]}})

    site[api] = query

    visits = walk("mediawiki", site.url(seed), user="Uploader").visits

    assert [(visit.url, *visit.sightings) for visit in visits] == [
        (site.url("/File:A.jpg"), Sighting("http://files.test/A.jpg", credit="Studio")),
        (site.url("/File:B.webm"), Sighting("http://files.test/B.webm", "video", credit="Studio")),
    ]


@pytest.mark.parametrize(
    ("seed", "api"),
    [("/", "timelines/public"), ("/tags/dunes", "timelines/tag/dunes"), ("/@poster", "accounts/7/statuses")],
)
def test_mastodon(web, walk, seed, api):
    site = web()
    posts = [
        {
            "id": str(n),
            "url": site.url(f"/@poster/{n}"),
            "account": {"acct": "poster"},
            "content": "<p>Dunes</p>",
            "media_attachments": [{"type": "image", "url": f"/{n}.jpg", "description": "Sand"}, {"type": "audio"}],
        }
        for n in range(50, 0, -1)
    ]

    def timeline(request):
        assert request.query["only_media"] == "true"
        shown = [post for post in posts if int(post["id"]) < int(request.query.get("max_id", 99))][:40]
        if len(shown) < 40:
            return answer(shown, X_RateLimit_Remaining=5)
        link = f'<{site.url("/astray")}?max_id={shown[-1]["id"]}>; rel="next"'
        return answer(shown, Link=link, X_RateLimit_Remaining=0, X_RateLimit_Reset="2999-01-01T00:00:00.000Z")

    site[f"/api/v1/{api}"] = timeline
    site["/api/v1/accounts/lookup?acct=poster"] = answer({"id": "7"})

    walked = walk("mastodon", site.url(seed))

    assert [visit.url for visit in walked.visits] == [post["url"] for post in posts]
    assert walked.visits[0].sightings == [Sighting(site.url("/50.jpg"), "picture", "Sand", "Dunes")]
    assert [page.wait for page in walked.answers[-3:]] == [300, 0, 0]


def test_flickr_slices_by_date_past_the_limit_of_a_search_and_stores_no_key(web, walk, monkeypatch):
    monkeypatch.setattr(flickr, "PAGE_SIZE", 5)
    monkeypatch.setattr(flickr, "RESULTS_A_SEARCH", 10)
    site = web()
    photos = [
        {"id": str(n), "owner": "1@N01", "dateupload": str(n // 3), "url_l": f"http://files.test/{n}.jpg"}
        for n in range(32, 0, -1)
    ]

    def rest(request):
        assert request.query["api_key"] == "the-key"
        if request.query["method"] == "flickr.urls.lookupUser":
            return answer({"stat": "ok", "user": {"id": "1@N01"}})
        assert request.query["user_id"] == "1@N01"
        found = [photo for photo in photos if int(photo["dateupload"]) <= int(request.query.get("max_upload_date", 99))]
        shown = page_of(found[:10], request, "per_page")
        return answer({"stat": "ok", "photos": {"pages": -(-len(found) // 5), "photo": shown}})

    site["/rest"] = rest

    walked = walk("flickr", "https://www.flickr.com/photos/member/", endpoint=site.url("/rest"))

    assert {visit.url for visit in walked.visits} == {f"https://www.flickr.com/photos/1@N01/{n}/" for n in range(1, 33)}
    assert "the-key" not in repr(walked)


def test_flickr_explains_a_missing_or_wrong_key(web, walk):
    site = web()
    site["/rest"] = answer({"stat": "fail", "code": 100, "message": "Invalid API Key"})

    with pytest.raises(InputRefused, match="Invalid API Key"):
        walk("flickr", "https://www.flickr.com/search/?text=dunes", endpoint=site.url("/rest"))
    with pytest.raises(InputRefused, match="COPYHOUND_FLICKR_KEY"):
        load_source("flickr", Settings()).first("https://www.flickr.com/photos/tags/dunes")


@pytest.mark.parametrize("name", ["wordpress", "shopify", "mediawiki", "mastodon"])
def test_a_site_of_another_kind_is_refused_clearly(web, walk, name):
    site = web()
    for reply in (Reply("<html>"), answer({"a": 1}), answer([1]), answer(None), answer({}, 404), answer({}, 401)):
        site["*"] = reply
        with pytest.raises(InputRefused, match="its pages instead"):
            walk(name, site.url())
    with pytest.raises(InputRefused, match="not a web address"):
        walk(name, "file:///pages")


def test_unknown_names_and_options_are_refused():
    with pytest.raises(InputRefused, match="Choose one of: flickr"):
        load_source("flicker", Settings())
    with pytest.raises(InputRefused, match="no option 'colour'"):
        load_source("warc", Settings(), {"colour": "red"})
