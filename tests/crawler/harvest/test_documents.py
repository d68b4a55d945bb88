import gzip
import io

import pytest
from PIL import Image
from pypdf import PdfWriter
from pypdf.generic import DecodedStreamObject, DictionaryObject, NameObject, NumberObject

from backends.jobs.sightings import Sighting
from backends.web.captures import Capture
from crawler.harvest import documents, harvest, pdf
from tests.support.pictures import encoded, jpeg, photo

SITE = "http://site.test"
SITEMAP = f"""
<?xml version="1.0"?><!-- made by a plug-in -->
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:i="http://www.google.com/schemas/sitemap-image/1.1"
        xmlns:v="http://www.google.com/schemas/sitemap-video/1.1">
  <url><loc> {SITE}/dunes </loc>
    <i:image><i:loc>http://cdn.test/a.jpg</i:loc><i:caption>Dunes</i:caption></i:image>
    <v:video><v:thumbnail_loc>{SITE}/b.jpg</v:thumbnail_loc><v:content_loc>{SITE}/b.mp4</v:content_loc></v:video></url>
  <url><loc>{SITE}/plain</loc></url>
  <url><loc>http://bystander.test/</loc><i:image><i:loc>{SITE}/c.jpg</i:loc></i:image></url>
</urlset>"""


def harvested(body, content_type="application/xml", path="/file"):
    body = body.encode() if isinstance(body, str) else body
    return harvest(Capture(SITE + path, body, headers=[("Content-Type", content_type)]))


@pytest.mark.parametrize("body", [SITEMAP, gzip.compress(SITEMAP.encode()), SITEMAP.encode("utf-8-sig")], ids=type)
def test_a_sitemap_speaks_only_for_its_own_sites_pages(body):
    found = harvested(body, "application/octet-stream")

    assert found.links == [f"{SITE}/dunes", f"{SITE}/plain", "http://bystander.test/"]
    assert found.elsewhere == {
        f"{SITE}/dunes": [
            Sighting("http://cdn.test/a.jpg", caption="Dunes"),
            Sighting(f"{SITE}/b.jpg"),
            Sighting(f"{SITE}/b.mp4", "video"),
        ]
    }
    assert found.sightings == [Sighting(f"{SITE}/c.jpg")]


def test_sitemap_indexes_and_plain_text_sitemaps():
    index = f"<sitemapindex><sitemap><loc>{SITE}/1.xml.gz</loc></sitemap></sitemapindex>"

    assert harvested(index).listings == [f"{SITE}/1.xml.gz"]
    assert harvested(f"{SITE}/a\r\n\r\n{SITE}/b", "text/plain").links == [f"{SITE}/a", f"{SITE}/b"]


def test_a_cut_off_sitemap_gives_what_it_has():
    assert harvested(SITEMAP[: SITEMAP.index("http://bystander")]).links == [f"{SITE}/dunes", f"{SITE}/plain"]


def test_entities_read_no_files(tmp_path):
    (secret := tmp_path / "secret").write_text("secret")
    found = harvested(
        f'<!DOCTYPE urlset [<!ENTITY x SYSTEM "{secret.as_uri()}">]><urlset><url><loc>{SITE}/a&x;</loc></url></urlset>'
    )

    assert found.links == [f"{SITE}/a"]


def test_refuses_a_compression_bomb(monkeypatch):
    monkeypatch.setattr(documents, "MAX_UNPACKED_BYTES", 100)

    assert harvested(gzip.compress(SITEMAP.encode())).skipped == {"unreadable_gzip": 1}


def test_rss():
    found = harvested(
        f"""<rss xmlns:media="http://search.yahoo.com/mrss/"><channel><image><url>{SITE}/logo.png</url></image>
        <item><link>{SITE}/posts/1</link><enclosure url="/talk.mp3" type="audio/mpeg"/>
          <enclosure url="/a" type="video/mp4"/>
          <media:group><media:content url="/b" medium="image"><media:credit>Studio</media:credit></media:content>
          </media:group><description>&lt;img src="c.jpg" alt="Dunes"&gt;</description>
          <content:encoded><![CDATA[<p><img src="/d.jpg"></p>]]></content:encoded></item></channel></rss>"""
    )

    assert found.elsewhere == {
        f"{SITE}/posts/1": [
            Sighting(f"{SITE}/a", "video"),
            Sighting(f"{SITE}/b", credit="Studio"),
            Sighting(f"{SITE}/posts/c.jpg", alt="Dunes"),
            Sighting(f"{SITE}/d.jpg"),
        ]
    }


def test_atom():
    found = harvested(
        """<feed xmlns="http://www.w3.org/2005/Atom" xml:base="/files/"><link rel="next" href="/feed?page=2"/>
        <entry><link rel="enclosure" type="image/png" href="a"/><link href="/post"/><content type="xhtml">
          <div xmlns="http://www.w3.org/1999/xhtml"><img src="b.jpg"/></div></content></entry></feed>"""
    )

    assert found.elsewhere == {f"{SITE}/post": [Sighting(f"{SITE}/files/a"), Sighting(f"{SITE}/files/b.jpg")]}
    assert found.listings == [f"{SITE}/feed?page=2"]


@pytest.mark.parametrize(
    ("body", "content_type", "path", "kinds"),
    [
        (jpeg(1, (32, 32)), "text/html", "/a", ["picture"]),
        (b"\0\0\0 ftypavif", "image/avif", "/a", ["picture"]),
        (b"<svg xmlns='http://www.w3.org/2000/svg'/>", "image/svg+xml", "/a", ["picture"]),
        (b"\0\0\0 ftypisom", "application/octet-stream", "/a.mp4", ["video"]),
        (b"#EXTM3U", "application/vnd.apple.mpegurl", "/a", ["video"]),
        (b"<html>Not found", "image/jpeg", "/a.jpg", []),
        (b"", "text/html", "/a", []),
        (b"PK\3\4", "application/zip", "/a", []),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bare_picture_or_video_is_its_own_page(body, content_type, path, kinds):
    assert harvested(body, content_type, path).sightings == [Sighting(SITE + path, kind) for kind in kinds]


def test_a_page_that_starts_with_an_icon_is_still_a_page():
    assert harvested("<svg></svg><img src=/a>", "text/html").sightings == [Sighting(f"{SITE}/a")]


def brochure():
    """A JPEG on the first page, and packed pixels inside a form that the second and third pages share."""

    def stream(data, **entries):
        made = DecodedStreamObject()
        made.set_data(data)
        made.update({NameObject(f"/{name}"): value for name, value in entries.items()})
        return writer._add_object(made.flate_encode())

    def resources(reference):
        return DictionaryObject({NameObject("/XObject"): DictionaryObject({NameObject("/X"): reference})})

    writer = PdfWriter(clone_from=io.BytesIO(encoded(photo(1, (120, 90)), "PDF", title="Brochure")))
    pixels = stream(
        photo(2, (80, 60)).tobytes(),
        Subtype=NameObject("/Image"),
        Width=NumberObject(80),
        Height=NumberObject(60),
        BitsPerComponent=NumberObject(8),
        ColorSpace=NameObject("/DeviceRGB"),
    )
    form = stream(b"/X Do", Subtype=NameObject("/Form"), Resources=resources(pixels))
    for _ in range(2):
        writer.add_blank_page(100, 100)[NameObject("/Resources")] = resources(form)
    file = io.BytesIO()
    writer.write(file)
    return file.getvalue()


def test_takes_the_pictures_out_of_a_pdf():
    found = harvested(brochure(), "application/octet-stream")

    assert [sighting.url for sighting in found.sightings] == [f"{SITE}/file#page={n}&picture=1" for n in (1, 2)]
    first, second = (Image.open(io.BytesIO(sighting.data)) for sighting in found.sightings)
    assert (first.format, first.size) == ("JPEG", (120, 90))
    assert second.tobytes() == photo(2, (80, 60)).tobytes()
    assert found.title == "Brochure"


def test_a_pdf_that_is_damaged_or_too_costly_says_so(monkeypatch):
    monkeypatch.setattr(pdf, "MAX_UNPACKED_PIXELS", 1000)

    assert harvested(brochure()).skipped == {"over_limit": 1}
    assert harvested(b"%PDF-1.7 and no more").skipped == {"unreadable_pdf": 1}
