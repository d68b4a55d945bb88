import base64
import io
import plistlib
import random
from contextlib import suppress
from datetime import date
from email.message import EmailMessage

import pytest
from PIL import Image

from backends.database.schema import leads
from backends.errors import InputRefused
from copyhound.discovery.supplied import supply_evidence
from copyhound.discovery.supplied_files import read_supplied
from copyhound.operations.works import Registrar
from rights import notices
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.discovery import Leads, NewLead
from rights.findings import Findings
from tests.support.api import zipped
from tests.support.commands import invoke
from tests.support.pictures import encoded, jpeg, photo

URL = "https://members.example/post"
COPY = encoded(photo(61), quality=70)


def markup(source, more=""):
    return (
        f'<!doctype html><title>Post</title><figure><img src="{source}"><figcaption>A view</figcaption></figure>{more}'
    )


def mhtml(saved_from=URL):
    message = EmailMessage()
    message["Snapshot-Content-Location"] = saved_from
    message.set_content(markup("https://cdn.example/a.jpg"), subtype="html", cte="quoted-printable")
    message.add_related(COPY, "image", "jpeg", headers=["Content-Location: https://cdn.example/a.jpg"])
    return message.as_bytes()


def safari():
    main = {"WebResourceURL": URL, "WebResourceData": markup("/a.jpg").encode()}
    picture = {"WebResourceURL": "https://members.example/a.jpg", "WebResourceData": COPY}
    return plistlib.dumps({"WebMainResource": main, "WebSubresources": [picture]}, fmt=plistlib.FMT_BINARY)


def screenshot():
    canvas = Image.new("RGB", (1280, 800), "white")
    canvas.paste(photo(61), (300, 200))
    return encoded(canvas, "PNG")


SAVED = {
    "mhtml": mhtml,
    "safari": safari,
    "single file": lambda: markup(f"data:image/jpeg;base64,{base64.b64encode(COPY).decode()}").encode(),
    "zip": lambda: zipped(
        {
            "Case/Café post.html": markup("./Caf%C3%A9%20post_files/a.jpg"),
            "Case/Café post_files/a.jpg": COPY,
            "Case/Café post_files/frame.html": "<p>",
            "Case/a.jpg": jpeg(62),
            "Case/originals/a.jpg": jpeg(63),
            "__MACOSX/Case/._Café post.html": "",
        }
    ),
}


@pytest.fixture
def owner(backends):
    owner = Owners(backends).add("Studio", [])
    Registrar(backends, owner).add(jpeg(61), "view.jpg")
    return owner


@pytest.mark.parametrize("kind", SAVED)
def test_a_saved_page_gives_its_own_pictures_with_their_captions(kind):
    supplied = read_supplied(SAVED[kind](), "saved", URL, 0)
    assert [(sighting.data, sighting.caption) for sighting in supplied.sightings] == [(COPY, "A view")]
    assert (supplied.title, supplied.notes) == ("Post", [])


def test_pictures_that_the_file_lacks_are_counted():
    saved = zipped({"p.html": markup("p_files/a.jpg", '<img src="https://cdn.example/b.jpg">'), "p_files/a.jpg": COPY})
    assert read_supplied(saved, "p.zip", URL, 0).notes[0].endswith("not checked: 1.")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "neither a picture nor a saved page"),
        (markup("p_files/a.jpg").encode(), "holds no pictures"),
        (mhtml("https://other.example/"), "was saved from other.example"),
        (mhtml()[:-2000], "cut short"),
        (zipped({"a.jpg": COPY}), "one saved page"),
        (zipped({"a.html": "<p>", "b.html": "<p>"}), "one saved page"),
        (SAVED["zip"]()[:-40], "damaged"),
        (b"%PDF-1.7 broken", "holds no pictures"),
    ],
    ids=range(8),
)
def test_a_file_that_shows_nothing_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputRefused, match=cause):
        read_supplied(content, "saved", URL, 0)


@pytest.mark.parametrize("kind", SAVED)
def test_a_damaged_file_is_read_or_refused(kind):
    chance, whole, read = random.Random(5), SAVED[kind](), 0
    for _ in range(60):
        data = bytearray(whole)
        data[chance.randrange(-400, 600)] = chance.randrange(256)
        with suppress(InputRefused):
            read += bool(read_supplied(bytes(data), "saved", URL, 0).sightings)
    assert read


def test_each_kind_of_file_gives_one_finding_that_names_its_evidence(backends, owner):
    Image.open(io.BytesIO(COPY)).save(pdf := io.BytesIO(), "PDF")
    for number, content in enumerate((screenshot(), pdf.getvalue(), SAVED["zip"]())):
        for _ in range(2):
            [finding] = supply_evidence(backends, owner.id, f"https://site{number}.example/p", content, "f").findings
        assert (finding.provenance, finding.verdict, len(finding.evidence)) == ("supplied", "infringing", 1)
        assert "the owner supplied the evidence" in finding.reason
        notice = notices.draft("dmca", finding, Works(backends).get(finding.work_id), owner)
        assert "supplied by the owner" in notice and "#supplied" not in notice and "as served" not in notice


def test_only_the_suppliers_own_works_get_findings(backends, owner):
    other = Owners(backends).add("Other", [])
    Registrar(backends, other).add(jpeg(64), "other.jpg")
    result = supply_evidence(backends, other.id, URL, mhtml(), "post.mhtml")
    assert (result.findings, result.pictures) == ([], 1) and "none of the owner's works" in result.notes[0]
    assert list(Findings(backends).all()) == []
    for content, day, cause in (
        (jpeg(61), None, "the registered work itself"),
        (COPY[:40], None, "could not be checked"),
        (COPY, date(2999, 1, 1), "cannot have been saved"),
    ):
        with pytest.raises(InputRefused, match=cause):
            supply_evidence(backends, owner.id, URL, content, "a.jpg", day)


@pytest.mark.both_databases
def test_supplied_evidence_settles_the_pages_unverified_lead(backends, owner):
    Leads(backends).submit(owner.id, [NewLead(url, "page", "list") for url in (URL, f"{URL}2")])
    with backends.database.write() as connection:
        connection.execute(leads.update().values(status="unverified"))
    [finding] = supply_evidence(backends, owner.id, URL, mhtml(), "post.mhtml").findings
    ends = {lead.url: (lead.status, lead.finding_id) for lead in Leads(backends).all(owner.id)}
    assert ends == {URL: ("matched", finding.id), f"{URL}2": ("unverified", None)}
    assert finding.found_by == "supplied"


def test_the_command_records_a_finding_as_of_the_given_day(settings, owner, tmp_path):
    (path := tmp_path / "post.mhtml").write_bytes(mhtml())
    options = ("--owner", "Studio", "--url", URL, "--seen-on", "2024-05-06", "--json")
    [line] = invoke(settings, "findings", "supply", path, *options).lines
    assert (line["page_url"], line["image_url"], line["last_seen"][:10]) == (
        URL,
        "https://cdn.example/a.jpg",
        "2024-05-06",
    )
    assert "(supplied)" in invoke(settings, "findings", "list").stdout
