"""From a match to a finding, with a real store: credits are judged fairly, and nothing loses the match."""

import gzip
import hashlib
import io
import itertools
import json
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import Unavailable
from backends.jobs.ledger import Job
from backends.jobs.serialization import pack
from backends.jobs.sightings import PageVisit, Sighting
from backends.web.captures import Capture
from matcher.decoding import decode
from matcher.inspections import CatalogVersion, Inspection
from matcher.matches import Match
from rights.evidence import warc
from rights.evidence.export import write_export
from rights.evidence.store import WARC, EvidenceStore
from rights.evidence.verification import verify_export
from rights.findings import Findings
from rights.notices import KINDS, draft
from rights.reports import report
from tests.support.damage import damaged, odd_text
from tests.support.findings import MATCH, Studio, small_jpeg
from workers.cache.result_cache import ResultCache
from workers.stages import identification, recording
from workers.stages.batches import MAX_CRASHES, Batch, BatchItem
from workers.stages.identification import IdentifyHandler
from workers.stages.recording import Recorder

CREDIT = "© Zoë Studio"
PICTURE = "https://example.org/copy.jpg"
HTML = [("Content-Type", "text/html; charset=utf-8")]
ARTICLE = "<p>" + "Words about the harbour. " * 20
numbers = itertools.count()


@pytest.fixture
def studio(backends):
    return Studio(backends)


def match_of(work):
    return Match(entry=work.id, confidence="confirmed", **MATCH)


def batch_of(body, headers=HTML, url=None, sighting=None, request_headers=(), **visit):
    url = url or f"https://example.org/{next(numbers)}"
    body = body.encode() if isinstance(body, str) else body
    page = None if body is None else Capture(url, body, 200, headers, request_headers=list(request_headers))
    packed = PageVisit("crawl", url, [], page, **visit)
    item = BatchItem(sighting or Sighting(PICTURE), sha256=hashlib.sha256(small_jpeg()).hexdigest())
    return Batch("crawl", url, packed.seen_at, 0, None, packed.to_bytes(), 0, "lineage", [item])


def record(studio, batch, media=None, works=None):
    works = works or [studio.work]
    shown = {work.id: decode(small_jpeg()).frames[0] for work in works}
    media = media or Capture(PICTURE, small_jpeg())
    Recorder(studio.backends).record(batch, batch.items[0], media, list(map(match_of, works)), shown)
    (finding,) = studio.findings.on_page(batch.page_url)
    return finding


CREDITS = {
    "after 300 unclosed divs": ("licensed", lambda: batch_of("<div>" * 300 + CREDIT)),
    "after 5,000 unclosed tags": ("licensed", lambda: batch_of("<font>" * 5000 + CREDIT)),
    "after an 11 MB script": ("licensed", lambda: batch_of(f"<script>{'x' * 11_000_000}</script>{CREDIT}")),
    "after an 11 MB attribute": ("licensed", lambda: batch_of(f"<img src='data:{'x' * 11_000_000}'>{CREDIT}")),
    "after an 11 MB comment": ("licensed", lambda: batch_of(f"<p>a<!--{'x' * 11_000_000}-->{CREDIT}")),
    "after the end of the document": ("licensed", lambda: batch_of(f"<html><p>a</p></html><p>{CREDIT}")),
    "with control characters": ("licensed", lambda: batch_of("<p>©\x0bZo\0ë&#11;Stu\x01dio")),
    "in a shadow tree": ("licensed", lambda: batch_of(f"<p><template shadowrootmode=open>{CREDIT}</template>")),
    "beside a frame": ("licensed", lambda: batch_of(f"<iframe src=/a></iframe>{CREDIT}")),
    "in UTF-16": ("licensed", lambda: batch_of(f"<p>{CREDIT}".encode("utf-16"))),
    "past the limit on nesting": ("needs_review", lambda: batch_of("a" + "<div>" * 20_000 + CREDIT)),
    "on a page that was not fetched": ("needs_review", lambda: batch_of(None)),
    "perhaps in a frame": ("needs_review", lambda: batch_of(f"{ARTICLE}<iframe src=/credits></iframe>")),
    "perhaps in an object": ("needs_review", lambda: batch_of(f"{ARTICLE}<object data=/credit.svg></object>")),
    "perhaps in a PDF": ("needs_review", lambda: batch_of(b"%PDF-1.7")),
    "perhaps in a gzip file": ("needs_review", lambda: batch_of(gzip.compress(CREDIT.encode()))),
    "on a picture with no type": ("needs_review", lambda: batch_of(small_jpeg(), [])),
    "perhaps from a script": ("needs_review", lambda: batch_of("<title>App</title><script src=/a.js></script>")),
    "in script data": ("needs_review", lambda: batch_of(f"{ARTICLE}<script>x = {json.dumps(CREDIT)}</script>")),
    "written by a script": ("needs_review", lambda: batch_of("<script>w('&copy; <b>Zoë' + '<\\/b> Studio')</script>")),
    "in a tooltip": ("needs_review", lambda: batch_of(f"{ARTICLE}<i title='{CREDIT}'>")),
    "in a style": ("needs_review", lambda: batch_of(f"{ARTICLE}<style>p:after{{content:'\\00a9 Zoë Studio'}}")),
    "in a template": ("needs_review", lambda: batch_of(f"{ARTICLE}<template><p>{CREDIT}</template>")),
    "in Latin-1 called UTF-8": ("needs_review", lambda: batch_of(f"<p>{CREDIT}".encode("cp1252"))),
    "in UTF-8 called Latin-1": (
        "needs_review",
        lambda: batch_of(f"<p>{CREDIT}", [("Content-Type", "text/html; charset=latin1")]),
    ),
    "past a dropped connection": ("needs_review", lambda: batch_of(f"<html><body>{ARTICLE}")),
    "past a short body": ("needs_review", lambda: batch_of(ARTICLE, [*HTML, ("Content-Length", "9000")])),
    "past an archive's cut": ("needs_review", lambda: batch_of(ARTICLE, [*HTML, ("WARC-Truncated", "length")])),
    "on a page partly read": ("needs_review", lambda: batch_of(ARTICLE, request_headers=[("Accept", "*/*")])),
    "absent": ("infringing", lambda: batch_of(ARTICLE, request_headers=[("Accept", "*/*")], complete=True)),
    "absent from a page with no words": ("infringing", lambda: batch_of("<img src=copy.jpg>")),
    "absent from a deep page": ("infringing", lambda: batch_of("<div>" * 3000 + "Words")),
    "absent from a page with scripts": ("infringing", lambda: batch_of(f"{ARTICLE}<script src=/a.js></script>")),
    "absent beside a tracker": ("infringing", lambda: batch_of("<p>a<iframe src=/t width=0></iframe>")),
    "only in a comment": ("infringing", lambda: batch_of(f"<p>a<!-- {CREDIT} -->")),
}


@pytest.mark.parametrize("case", CREDITS)
def test_a_credit_is_called_missing_only_if_the_whole_page_was_read(studio, case):
    verdict, make = CREDITS[case]
    finding = record(studio, make())

    studio.grant(credit=CREDIT)  # Judged from what was stored.

    assert studio.findings.get(finding.id).verdict == verdict


def test_a_gap_in_the_text_is_named_and_lasts_until_the_page_is_read_whole(studio):
    studio.grant(credit=CREDIT)
    url = "https://example.org/post"
    assert record(studio, batch_of(ARTICLE, url=url)).verdict == "infringing"
    assert "has a frame" in record(studio, batch_of(f"{ARTICLE}<iframe src=a></iframe>", url=url)).reason
    assert "has a frame" in record(studio, batch_of(None, url=url)).reason
    assert record(studio, batch_of(ARTICLE, url=url)).verdict == "infringing"


def texts_in(value):
    if isinstance(value, dict | list):
        return [text for item in (value.values() if isinstance(value, dict) else value) for text in texts_in(item)]
    return [value] if isinstance(value, str) else []


def test_damaged_pages_give_findings_that_can_be_stored_exported_and_written_about(studio):
    good = b"<html><title>A</title><img src=copy.jpg alt=b><p>Pasted\x0bfrom Word&#11;</p><script>c</script></html>"
    names = odd_text | st.sampled_from(["Content-Type", "Content-Length", "\0Transfer-Encoding", "Content-Encoding"])
    headers = st.lists(st.tuples(names, odd_text | st.sampled_from(["chunked", "text/html; charset=\0"])), max_size=3)

    @given(st.just(good) | damaged(good), odd_text, odd_text, headers)
    def check(body, text, other, odd_headers):
        sighting = Sighting(PICTURE + other, "picture", text, other, text)
        url = f"https://example.org/{next(numbers)}{text}"
        batch = batch_of(body, odd_headers + HTML, url, sighting, odd_headers, title=text + other)
        media = Capture(f"https://example.org{other}/a", small_jpeg(), 200, odd_headers, text)

        finding = record(studio, batch, media)

        assert finding.verdict == "infringing" and "not_captured" not in finding.match
        for stored in texts_in(finding.model_dump()):
            assert b"\0" not in stored.encode()
        write_export(studio.backends, finding, export := io.BytesIO())
        assert verify_export(export).faults == []
        contents = warc.read_warc(studio_file(studio, finding))
        assert (contents.page, contents.media) == (body, small_jpeg())
        for kind in KINDS:
            assert draft(kind, finding, studio.work, studio.owner).replace("\n", "").isprintable()

    check()
    assert b"example.org" in report(studio.backends, "site").csv()


def studio_file(studio, finding):
    return EvidenceStore(studio.backends.blobs).read(finding, WARC)


def test_a_control_character_between_words_keeps_them_apart(studio):
    assert record(studio, batch_of("", title="Pasted\x0bfrom\0 Word")).page_title == "Pasted from Word"


def fail(*_):
    raise ValueError("a fault")


@pytest.mark.parametrize(
    ("step", "lacking"),
    [
        ("preview_jpeg", ["preview", "aligned preview"]),
        ("aligned", ["aligned preview"]),
        ("_metadata_stripped", ["metadata"]),
    ],
)
def test_a_failed_part_of_the_evidence_is_named_and_the_finding_kept(studio, monkeypatch, step, lacking):
    monkeypatch.setattr(recording, step, fail)
    finding = record(studio, batch_of(ARTICLE))
    assert (finding.verdict, finding.match["not_captured"]) == ("infringing", lacking)
    assert lacking[0].capitalize() in report_of(studio, finding)


def report_of(studio, finding):
    write_export(studio.backends, finding, export := io.BytesIO())
    return zipfile.ZipFile(export).read("report.html").decode()


def test_text_that_cannot_be_read_accuses_nobody(studio, monkeypatch):
    studio.grant(credit=CREDIT)
    monkeypatch.setattr(recording, "read_page_text", fail)
    assert record(studio, batch_of(ARTICLE)).verdict == "needs_review"


def test_a_page_that_cannot_be_archived_still_gives_its_finding(studio, monkeypatch):
    write = warc.write_warc
    monkeypatch.setattr(warc, "write_warc", lambda page, *rest: fail() if page else write(page, *rest))
    shown = report_of(studio, record(studio, batch_of(ARTICLE)))
    assert "Page, response headers" in shown and "Not fetched" not in shown


def test_an_outage_is_waited_out_and_leaves_no_gap_in_the_evidence(studio, monkeypatch):
    def away(*_):
        raise Unavailable("The store is away.")

    monkeypatch.setattr(recording, "_metadata_stripped", away)
    with pytest.raises(Unavailable):
        record(studio, batch_of(ARTICLE))


def test_one_works_fault_does_not_lose_anothers_finding(studio, monkeypatch):
    other, store = Studio(studio.backends, "Other").work, Findings.record
    monkeypatch.setattr(
        Findings, "record", lambda self, seen: (store if seen.work_id == other.id else fail)(self, seen)
    )
    with pytest.raises(ValueError, match="a fault"):
        record(studio, batch_of(ARTICLE), works=[studio.work, other])
    assert [finding.work_id for finding in studio.findings.all()] == [other.id]


def identify(studio, batch, crashes=0, is_inspected=True):
    if is_inspected:
        inspections = {batch.items[0].sha256: Inspection("ok", [match_of(studio.work)])}
        ResultCache(studio.backends).put_inspections(inspections, CatalogVersion(studio.backends)())
    return IdentifyHandler(studio.backends)(Job("identify:1", pack(batch), "crawl", crashes, ""))


def test_a_match_is_recorded_when_its_picture_cannot_be_decoded_again(studio, monkeypatch):
    monkeypatch.setattr(identification, "decode", fail)
    done = identify(studio, batch_of(ARTICLE, sighting=Sighting(PICTURE, data=small_jpeg())))
    assert [outcome.status for outcome in done.outcomes] == ["matched"]
    assert [finding.match["not_captured"] for finding in studio.findings.all()] == [["preview"]]


@pytest.mark.parametrize(("is_inspected", "failure"), [(True, ""), (False, "set_aside")])
def test_other_pages_share_a_failure_only_if_it_is_the_pictures(studio, is_inspected, failure):
    done = identify(studio, batch_of(ARTICLE), MAX_CRASHES, is_inspected)
    assert [outcome.status for outcome in done.outcomes] == ["set_aside"]
    assert ResultCache(studio.backends).urls([PICTURE])[PICTURE].failure == failure
