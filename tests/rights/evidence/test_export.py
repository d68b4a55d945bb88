import io
import json
from pathlib import Path

import lxml.html
import pytest
from hypothesis import given
from hypothesis import strategies as st
from warcio.archiveiterator import ArchiveIterator
from warcio.cli import main as warcio

from backends.errors import Conflict, InputRefused, NotFound
from backends.web.captures import Capture
from rights.evidence.export import MANIFEST, write_export
from rights.evidence.store import COPY_PREVIEW, WARC, EvidenceStore
from rights.evidence.verification import verify_export
from rights.evidence.warc import check_warc, read_warc, write_warc
from tests.support.exports import manifest_of, named, unzipped, zipped
from tests.support.findings import MATCH, Studio, add_work, small_jpeg

HOSTILE = '"><script>alert(1)</script><img src=//evil.example>\u202e'
PAGE = Capture(
    "https://blog.example.org/pöst",
    b"<script>steal()</script>\r\n\r\n\xff",
    headers=[("Content-Type", "text/html"), ("Content-Encoding", "gzip"), ("Transfer-Encoding", "chunked")],
    address="192.0.2.1",
    fetched_at=1_900_000_000,
    request_headers=[("User-Agent", "Copyhound"), ("Authorization", "Bearer secret")],
)


@pytest.fixture
def studio(backends):
    return Studio(backends)


def exported(studio, finding):
    write_export(studio.backends, finding, buffer := io.BytesIO())
    return unzipped(buffer)


def test_the_warc_holds_the_bytes_as_served_and_passes_warcio_check(studio, tmp_path):
    files = exported(studio, studio.see(page=PAGE, screenshot=b"\x89PNG"))
    (path := tmp_path / WARC).write_bytes(files[named(files, WARC)])
    with pytest.raises(SystemExit) as ended:
        warcio(["check", str(path)])
    assert ended.value.code == 0
    with path.open("rb") as file:
        records = [(record, record.content_stream().read()) for record in ArchiveIterator(file)]
    assert [one.rec_type for one, _ in records] == [
        "warcinfo",
        "response",
        "request",
        "response",
        "resource",
        "metadata",
    ]
    page, body = records[1]
    assert (body, records[3][1]) == (PAGE.body, small_jpeg())
    assert [page.rec_headers[name] for name in ("WARC-Target-URI", "WARC-IP-Address", "WARC-Date")] == [
        "https://blog.example.org/p%C3%B6st",
        "192.0.2.1",
        "2030-03-17T17:46:40Z",
    ]
    assert page.http_headers["X-Archive-Orig-Content-Encoding"] == "gzip"
    assert "secret" not in str(records[2][0].http_headers)


@given(st.text(), st.lists(st.tuples(st.text(), st.text()), max_size=3), st.binary(), st.integers(100, 999))
def test_whatever_a_server_sends_reads_back_unchanged(path, headers, body, status):
    page = Capture(f"http://example.org/{path}", body, status, headers, request_headers=headers)
    warc = write_warc(page, Capture("data:image/png;base64,AAAA", body + b"!"), None, {"path": path})
    contents = read_warc(warc)
    assert (contents.page, contents.media, contents.details) == (body, body + b"!", {"path": path})
    assert check_warc(io.BytesIO(warc))[0] == []


def test_an_export_is_complete_and_verifies(studio):
    license = studio.grant(credit="Studio")
    finding = studio.see(page=PAGE, metadata_stripped=True)
    files = exported(studio, finding)
    assert files[MANIFEST] == manifest_of(files)
    assert files["work/original.jpg"] == files[named(files, "served.jpg")] == small_jpeg()
    assert files[named(files, "page.txt")] == PAGE.body
    assert json.loads(files["finding.json"])["license"]["id"] == license.id
    report = lxml.html.fromstring(files["report.html"].decode())
    for fact in ("blog.example.org at 192.0.2.1", "cdn.example.net at 192.0.2.2", "Not in the copy", finding.reason):
        assert fact in report.text_content()
    assert report.xpath("//img[@alt='The copy aligned to the work']")
    result = verify_export(zipped(files))
    assert (result.finding_id, result.faults) == (finding.id, [])


def test_the_report_fetches_nothing_and_crawled_text_stays_text(studio):
    media = Capture("https://example.org/a.svg", b"<svg onload='x()'/>", headers=[("Content-Type", "image/svg+xml")])
    work = add_work(studio.backends, studio.owner, HOSTILE)
    finding = studio.see(f"https://example.org/{HOSTILE}", work=work, page_title=HOSTILE, alt=HOSTILE, media=media)
    files = exported(studio, studio.findings.review(finding.id, note=HOSTILE))
    report = lxml.html.fromstring(files["report.html"].decode())
    assert report.xpath("//script | //a | //link | //iframe") == []
    assert {source[:23] for source in report.xpath("//@src")} == {"data:image/jpeg;base64,"}
    assert HOSTILE[:-1] in report.text_content() and "\u202e" not in report.text_content()
    assert [name for name in files if name.endswith((".html", ".svg"))] == ["report.html"]


def test_a_video_report_gives_the_time_ranges(studio):
    work = add_work(studio.backends, studio.owner, "Reel", kind="video", file_name="reel.MP4")
    times = [{"work_start": 59.97, "work_end": 75.5, "copy_start": 0, "copy_end": 15.5}]
    files = exported(studio, studio.see(work=work, match=MATCH | {"times": times}))
    assert "<td>1:00.0 to 1:15.5</td><td>0:00.0 to 0:15.5</td>" in files["report.html"].decode()
    assert "work/original.mp4" in files


def test_a_hash_only_work_and_an_unfetched_page_export_too(studio):
    work = add_work(studio.backends, studio.owner, "Listed", kind="hash")
    studio.backends.blobs.delete_under(work.folder)
    finding = studio.see(work=work, page=None, aligned_preview=None, match={"basis": "hash"}, width=None, height=None)
    files = exported(studio, finding)
    assert "from a hash alone" in files["report.html"].decode()
    assert verify_export(zipped(files)).faults == []


def test_any_change_to_an_export_is_named(studio):
    files = exported(studio, studio.see())
    for name in files.keys() - {MANIFEST}:
        assert f"{name} has changed" in verify_export(zipped(files | {name: files[name] + b" "})).faults
        assert f"{name} is missing" in verify_export(zipped({one: files[one] for one in files if one != name})).faults
    assert verify_export(zipped(files | {"extra": b""})).faults == ["extra is not in the manifest"]
    assert verify_export(zipped(files | {MANIFEST: b""})).faults


@pytest.mark.parametrize("ending", [WARC, "served.jpg", "page.txt"])
def test_a_capture_changed_together_with_the_manifest_is_still_named(studio, ending):
    files = exported(studio, studio.see())
    files[named(files, ending)] += b" "
    [fault] = verify_export(zipped(files | {MANIFEST: manifest_of(files)})).faults
    assert fault.startswith(named(files, ending))


def test_an_export_of_the_first_release_is_intact_but_not_trusted():
    with Path(__file__).parents[2].joinpath("formats", "first-release-evidence.zip").open("rb") as file:
        result = verify_export(file)
    assert (result.faults, result.is_trusted) == ([], False)


def test_damage_gives_a_fault_or_a_clear_refusal(studio):
    whole = zipped(exported(studio, studio.see())).getvalue()
    for data in (b"", whole[:-30], zipped({"other": b""}).getvalue()):
        with pytest.raises(InputRefused):
            verify_export(io.BytesIO(data))
    assert verify_export(io.BytesIO(whole[:500] + b"rot" + whole[503:])).faults


def test_a_capture_that_changed_in_the_store_is_not_passed_off(studio):
    finding = studio.see()
    studio.backends.blobs.put(named(studio.backends.blobs.names(), WARC), b"other")
    with pytest.raises(Conflict, match="has changed"):
        exported(studio, finding)


def test_only_a_findings_own_files_can_be_read(studio):
    locker, finding, other = EvidenceStore(studio.backends.blobs), studio.see(), studio.see("https://example.org/other")
    assert locker.read(finding, COPY_PREVIEW) == small_jpeg()
    for name, evidence_id in (("../text", None), ("screenshot.png", None), (WARC, other.evidence[0].id)):
        with pytest.raises(NotFound):
            locker.read(finding, name, evidence_id)
