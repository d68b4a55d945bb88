"""Each source against a loopback server that pages as the service's documentation describes."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused
from backends.jobs.sightings import Sighting
from backends.settings import Settings
from backends.web.captures import Capture
from crawler.sources import TryLater, flickr, load_source, shopify
from tests.support.damage import odd_text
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
        if not request.query.get("rest_route", "media").endswith("media"):
            return answer([])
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
    library_pages = [asked for asked in site.asked(path) if asked.query.get("rest_route", "media").endswith("media")]
    assert len(library_pages) == (2 if counts_pages else 3)


@pytest.mark.parametrize("has_pretty_links", [True, False])
@pytest.mark.parametrize("hides_posts", [False, True])
def test_wordpress_credits_a_picture_to_the_posts_that_show_it(web, walk, has_pretty_links, hides_posts):
    site = web()

    def upload(number, post):
        url = site.url(f"/up/2020/05/p{number}-scaled.jpg")
        return {"id": number, "post": post, "link": site.url(f"/attachment/{number}"), "source_url": url}

    def post(number, *pictures, featured=None):
        content = "".join(f'<img src="/up/2020/05/p{picture}-1024x768.jpg">' for picture in pictures)
        embedded = {"_embedded": {"wp:featuredmedia": [featured]}} if featured else {}
        return {"id": number, "link": site.url(f"/post/{number}"), "content": {"rendered": content}} | embedded

    # Shown, featured, taken out of its post, on a page, attached to a product, and never used.
    uploads = [upload(1, 11), upload(2, 11), upload(3, 11), upload(4, 13), upload(5, 14), upload(6, None)]
    routes = {
        "media": uploads,
        "posts": [post(11, 1, featured=uploads[1]), post(12, 1, featured={"code": "rest_forbidden"})],
        "pages": [post(13, 4)],
    }

    def api(request):
        route = request.query.get("rest_route", request.path).rpartition("/")[2]
        if has_pretty_links == ("rest_route" in request.query):
            return Reply("<html>", 404)
        if hides_posts and route == "posts":
            return answer({"code": "rest_forbidden"}, 401)
        wanted = request.query.get("include")
        return answer([item for item in routes[route] if not wanted or str(item["id"]) in wanted.split(",")])

    site["*"] = api

    walked = walk("wordpress", site.url())

    shown = [(visit.url, one.url.split("/p")[-1][0]) for visit in walked.visits for one in visit.sightings]
    expected = [("attachment/3", "3"), ("attachment/5", "5"), ("attachment/6", "6"), ("post/13", "4")]
    if hides_posts:
        expected += [("attachment/1", "1"), ("attachment/2", "2")]
    else:
        expected += [("post/11", "1"), ("post/11", "2"), ("post/12", "1")]
    assert sorted(shown) == sorted((site.url(f"/{path}"), picture) for path, picture in expected)
    assert walked.skipped == ["posts_not_public"] * hides_posts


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

    def file(name, mime, **fields):
        info = {
            "url": f"//files.test/{name}",
            "thumburl": f"//files.test/thumb/1280px-{name}",
            "descriptionurl": site.url(f"/File:{name}"),
            "mime": mime,
            "extmetadata": {"Artist": {"value": "<a href='/u'>Studio</a>"}},
        }
        return {name: {"title": f"File:{name}", "imageinfo": [info | fields]}}

    def query(request):
        asked = request.query
        assert (asked["generator"], asked["gaiuser"], asked["iiurlwidth"]) == ("allimages", "Uploader", "1280")
        assert int(asked["gailimit"]) <= 50
        if "gaicontinue" in asked:
            assert "iistart" not in asked and asked["continue"] == "gaicontinue||"
            icon = file("D.xcf", "image/x-xcf", thumburl="/resources/assets/file-type-icons/fileicon.png")
            return answer({"query": {"pages": file("B.webm", "video/webm") | file("C.ogg", "application/ogg") | icon}})
        if "iistart" in asked:
            onwards = {"gaicontinue": "20260101|B c.webm", "continue": "gaicontinue||"}
            return answer({"continue": onwards, "query": {"pages": file("Earlier.jpg", "image/jpeg")}})
        return answer(
            {"continue": {"iistart": "2020", "continue": "||"}, "query": {"pages": file("A.jpg", "image/jpeg")}}
        )

    site[api] = query

    visits = walk("mediawiki", site.url(seed), user="Uploader").visits

    assert [(visit.url, *visit.sightings) for visit in visits] == [
        (site.url("/File:A.jpg"), Sighting("http://files.test/thumb/1280px-A.jpg", credit="Studio")),
        (site.url("/File:B.webm"), Sighting("http://files.test/B.webm", "video", credit="Studio")),
        (site.url("/File:D.xcf"), Sighting("http://files.test/D.xcf", credit="Studio")),
    ]


def test_mediawiki_with_no_uploads_a_busy_database_or_a_file_that_cannot_be_scaled(web, walk):
    site = web()
    site["*"] = answer({"batchcomplete": ""})
    assert walk("mediawiki", site.url()).visits == []
    site["*"] = answer({"error": {"code": "ratelimited", "info": "Wait"}})
    with pytest.raises(TryLater, match="Wait"):
        walk("mediawiki", site.url())
    original, failure = (
        {"query": {"pages": {"1": {"imageinfo": [{"url": "/a.jpg"}]}}}},
        {"error": {"code": "urlparamnormal"}},
    )
    site["*"] = lambda request: answer(failure if "iiurlwidth" in request.query else original)
    assert walk("mediawiki", site.url()).visits[0].sightings == [Sighting(site.url("/a.jpg"))]


def test_mediawiki_goes_on_from_a_cursor_of_the_first_release():
    cursor = "http://wiki.test/w/api.php?list=allimages"
    body = {"continue": {"aicontinue": "B"}, "query": {"allimages": [{"url": "/a.jpg"}]}}
    page = load_source("mediawiki", Settings()).parse(cursor, Capture(cursor, json.dumps(body).encode()))
    assert (page.visits[0].url, page.cursors) == ("http://wiki.test/a.jpg", [f"{cursor}&aicontinue=B"])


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


@pytest.mark.parametrize("seed", ["/", "/tags/dunes"])
def test_mastodon_tells_a_closed_feed_from_one_without_media(web, walk, seed):
    site = web()
    site["*"] = answer([])
    with pytest.raises(InputRefused, match="switched off"):
        walk("mastodon", site.url(seed))
    site["*"] = answer({"error": "This method requires an authenticated user"}, 422)
    with pytest.raises(InputRefused, match="only to users who sign in"):
        walk("mastodon", site.url(seed))
    site["*"] = lambda request: answer([] if "only_media" in request.query else [{"id": "1"}])
    assert walk("mastodon", site.url(seed)).visits == []


def test_mastodon_names_an_account_that_does_not_exist(web, walk):
    with pytest.raises(InputRefused, match="no Mastodon account 'absent'"):
        walk("mastodon", web().url("/@absent"))


@pytest.mark.parametrize("name", ["wordpress", "mediawiki", "mastodon"])
@given(text=odd_text, page=odd_text.map("/a".__add__) | st.none())
def test_odd_text_in_an_answer_never_loses_its_picture(name, text, page):
    url, notes = "http://site.test/a.jpg", {"Artist": {"value": text}}
    info = {"url": url, "descriptionurl": page, "mime": "image/jpeg", "extmetadata": notes}
    media = {"type": "image", "url": url, "description": text}
    body = {
        "wordpress": [{"link": page, "source_url": url, "alt_text": text, "title": {"rendered": text}}],
        "mediawiki": {"query": {"pages": {"1": {"title": text, "imageinfo": [info]}}}},
        "mastodon": [
            {"id": "1", "url": page, "account": {"acct": text}, "content": text, "media_attachments": [media]}
        ],
    }[name]
    source = load_source(name, Settings())
    (cursor,) = source.first("http://site.test/")

    (visit,) = source.parse(cursor, Capture(cursor, json.dumps(body).encode())).visits

    assert [sighting.url for sighting in visit.sightings] == [url]


def test_flickr_slices_by_date_past_the_limit_of_a_search_and_stores_no_key(web, walk, monkeypatch):
    monkeypatch.setattr(flickr, "PAGE_SIZE", 5)
    monkeypatch.setattr(flickr, "MAX_RESULTS_PER_SEARCH", 10)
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
    with pytest.raises(InputRefused, match="Choose one of: bluesky, commoncrawl, flickr"):
        load_source("flicker", Settings())
    with pytest.raises(InputRefused, match="no option 'colour'"):
        load_source("warc", Settings(), {"colour": "red"})
