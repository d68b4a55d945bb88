import base64
import gzip
import hashlib
import io
import json
import re

import pypdf
import pytest
from PIL import Image
from warcio.archiveiterator import ArchiveIterator

from backends.errors import Conflict
from backends.startup import connect
from rights.cases.store import Cases
from rights.evidence import wayback
from rights.evidence.case_export import write_case_export
from rights.evidence.export import write_export
from rights.evidence.package import CASE_RECORD, PDF_REPORT, WACZ
from rights.evidence.verification import verify_export
from rights.findings import Findings
from tests.support.commands import invoke
from tests.support.exports import named, original_jpeg, register, rehashed, unzipped, zipped
from tests.support.findings import Studio, small_jpeg
from tests.support.pdfs import pdf_contains, pdf_text
from tests.support.programs import run_program
from tests.support.web import Reply

OWNER, TITLE = "Ателье 王小明", '#read("x") <b>محمد</b>'


@pytest.fixture
def studio(backends):
    studio = Studio(backends, OWNER)
    private = dict.fromkeys(("collection", "external_id", "caption", "path", "keywords"), "SECRET-detail")
    studio.work = register(backends, studio.owner, TITLE, file_name="SECRET-name.jpg", **private)
    return studio


def case_of(studio, finding):
    return Cases(studio.backends).of_findings([finding.id])[finding.id]


def exported(studio, case, audience="lawyer"):
    write_case_export(studio.backends, case, buffer := io.BytesIO(), audience)
    return unzipped(buffer)


def everything_in(name, data):
    """The file, and all that can be unpacked, decoded or extracted from it."""
    yield data
    if name.endswith(".wacz"):
        for inner in unzipped(data).items():
            yield from everything_in(*inner)
    elif name.endswith(".gz"):
        yield gzip.decompress(data)
        yield from (record.content_stream().read() for record in ArchiveIterator(io.BytesIO(data)))
    elif name.endswith(".html"):
        yield from map(base64.b64decode, re.findall(rb'base64,([^"]+)', data))
    elif name.endswith(".pdf"):
        yield "".join(pdf_text(data).split()).encode()
        yield from (picture.data for page in pypdf.PdfReader(io.BytesIO(data)).pages for picture in page.images)


def contents(files):
    return [part for name, data in files.items() for part in (name.encode(), *everything_in(name, data))]


def widest_picture(parts):
    return max(Image.open(io.BytesIO(part)).width for part in parts if part.startswith(b"\xff\xd8"))


@pytest.mark.both_databases
def test_a_case_is_one_zip_that_verifies_and_names_what_is_taken_out(studio):
    findings = [studio.see(f"https://blog.example.org/{number}") for number in range(3)]
    studio.findings.review(findings[2].id, "dismissed")
    case = case_of(studio, findings[0])
    files = exported(studio, case)
    result = verify_export(zipped(files))
    assert (result.case_id, result.faults) == (case.id, [])
    assert set(json.loads(files[CASE_RECORD])["findings"]) == {finding.id for finding in findings[:2]}
    assert [name for name in files if "original" in name] == [f"works/{studio.work.id}/original.jpg"]
    for text in (OWNER, '#read("x")', "محمد", findings[1].page_url, findings[1].evidence[0].warc_sha256):
        assert pdf_contains(files[PDF_REPORT], text)
    fewer = rehashed({name: data for name, data in files.items() if findings[0].id not in name})
    assert verify_export(zipped(fewer)).faults == [f"findings/{findings[0].id}/finding.json cannot be read"]


def test_the_wacz_indexes_every_response(studio):
    finding = studio.see("https://www.Example.org/pöst?b=2&a=1")
    wacz = unzipped(exported(studio, case_of(studio, finding))[WACZ])
    lines = [line.split(" ", 2) for line in wacz["indexes/index.cdxj"].decode().splitlines()]
    assert [key for key, _, _ in lines] == ["net,example,cdn)/a.jpg", "org,example)/p%c3%b6st?a=1&b=2"]
    for (_, _, text), body in zip(lines, (small_jpeg(), b"<p>Some words"), strict=True):
        entry = json.loads(text)
        member = wacz[f"archive/{entry['filename']}"][int(entry["offset"]) :][: int(entry["length"])]
        assert gzip.decompress(member).endswith(body + b"\r\n\r\n")
    for resource in json.loads(wacz["datapackage.json"])["resources"]:
        assert resource["hash"] == f"sha256:{hashlib.sha256(wacz[resource['path']]).hexdigest()}"


def test_the_wacz_passes_wacz_validate(studio, tmp_path):
    studio.see("https://blog.example.org/unfetched", page=None)
    (path := tmp_path / WACZ).write_bytes(exported(studio, case_of(studio, studio.see(screenshot=b"\x89PNG")))[WACZ])
    assert b"Validation succeeded" in run_program("wacz", "validate", "-f", path)


@pytest.mark.parametrize("served", [small_jpeg(), original_jpeg()], ids=["a copy", "the original itself"])
def test_the_other_side_gets_nothing_private_in_any_file(studio, served):
    studio.grant(licensee="SECRET-customer", sites=("elsewhere.example",))
    finding = studio.see(body=served, copy_preview=served, work_frame=original_jpeg(), found_by="SECRET-provider")
    finding = studio.findings.review(finding.id, "confirmed", "SECRET-note", by="SECRET-person")
    studio.see("https://blog.example.org/SECRET-unproven", confidence="possible")
    case = Cases(studio.backends).add_entry(case_of(studio, finding).id, "note", "SECRET-text", "SECRET-by", "SECRET")

    private = contents(exported(studio, case))
    assert original_jpeg() in private and widest_picture(private) == 640
    assert all(any(word in part for part in private) for word in (b"SECRET-note", b"SECRET-text", b"SECRET-name"))

    write_export(studio.backends, finding, of_finding := io.BytesIO(), "other_side")
    for files in (exported(studio, case, "other_side"), unzipped(of_finding)):
        shared = contents(files)
        assert not [part for part in shared if b"SECRET" in part or original_jpeg() in part]
        assert widest_picture(shared) <= 320
        assert files[named(files, "page.txt")] and pdf_contains(files[PDF_REPORT], studio.work.sha256)
        assert (WACZ in files) == (served != original_jpeg())
        assert verify_export(zipped(files)).faults == []


def test_the_other_side_is_not_sent_a_case_in_which_nothing_infringes(studio):
    with pytest.raises(Conflict, match="No finding of this case infringes"):
        exported(studio, case_of(studio, studio.see(confidence="possible")), "other_side")


def test_the_commands_write_a_zip_or_the_report_alone(studio, settings, tmp_path):
    finding = studio.findings.review(studio.see().id, note="SECRET-note")
    case = case_of(studio, finding)
    [written] = invoke(settings, "cases", "export", case.id, "-o", tmp_path, "--json").lines
    [checked] = invoke(settings, "findings", "verify", written["file"], "--json").lines
    assert (checked["intact"], checked["trusted"], checked["case_id"]) == (True, False, case.id)
    assert checked["manifest_sha256"] == written["manifest_sha256"]
    for command, subject in (("cases", case), ("findings", finding)):
        for flags in ([], ["--other-side"]):
            invoke(settings, command, "export", subject.id, "-o", tmp_path / "a.PDF", *flags)
            assert pdf_contains((tmp_path / "a.PDF").read_bytes(), "SECRET") == (not flags)


def test_the_wayback_index_dates_a_file_only_when_asked(studio, settings, web, monkeypatch, tmp_path):
    monkeypatch.setattr(wayback, "INDEX_DELAY_SECONDS", 0)
    archive, same = web(), base64.b32encode(hashlib.sha1(small_jpeg()).digest()).decode()
    settings = settings.model_copy(update={"wayback_url": archive.url("")})
    names = ["urlkey", "timestamp", "original", "mimetype", "statuscode", "digest", "length"]
    error_page, earlier = ["k", "20150101000000", "u", "text/html", "200", "A", "1"], ["k", "20170101000000", "u"]
    answers = {
        "same": [names, error_page, [*earlier, "image/jpeg", "200", "B", "1"]]
        + [["k", time, "u", "image/jpeg", "200", same, "1"] for time in ("20190304050607", "20210101000000")],
        "other": [names, error_page, [*earlier, "image/jpeg", "200", "B", "1"]],
        "none": [],
    }
    archive["/cdx/search/cdx"] = lambda request: json.dumps(answers[request.query["url"].rpartition("/")[2]])
    for name in answers:
        finding = studio.see(f"https://blog.example.org/{name}", image_url=f"https://cdn.example.net/{name}")
    studio.see("https://blog.example.org/hotlink", image_url="https://studio.example/own.jpg")
    case = case_of(studio, finding)
    invoke(settings, "cases", "export", case.id, "-o", tmp_path)
    assert not archive.requests

    dates = invoke(settings, "cases", "wayback", case.id, "--json").lines
    assert {each["url"].rpartition("/")[2]: (each["archived_at"], each["is_same_file"]) for each in dates} == {
        "same": ("2019-03-04T05:06:07Z", True),
        "other": ("2017-01-01T00:00:00Z", False),
        "none": (None, False),
    }
    assert pdf_contains(exported(studio, case)[PDF_REPORT], "The same file was at this address on 2019-03-04")
    assert Findings(studio.backends).get(finding.id).first_seen == finding.first_seen

    with connect(settings) as backends:
        for failure in (Reply(status=503), Reply("<html>Offline"), Reply(""), Reply('{"error": 1}'), Reply(status=429)):
            archive["/cdx/search/cdx"] = failure
            with pytest.raises(wayback.ArchiveFailed):
                wayback.look_up_archive_dates(backends, [finding])
