import hashlib
import io
import json
import random
import subprocess
import zipfile
from contextlib import contextmanager

import pytest

from backends.errors import InputRefused
from backends.startup import connect
from rights.catalog.works import Works
from rights.evidence.export import write_export
from rights.evidence.package import INSTRUCTIONS, MANIFEST, RECORD, WACZ
from rights.evidence.store import WARC
from rights.evidence.timestamps import Timestamps
from rights.evidence.tokens import TimestampToken, trusted_roots
from rights.evidence.verification import verify_export
from rights.findings import Findings
from tests.formats.sample import FOLDER
from tests.support.commands import invoke
from tests.support.exports import named, original_jpeg, register, rehashed, unzipped, zipped
from tests.support.findings import Studio
from tests.support.timestamps import Authority
from tests.support.web import Reply

SEAL = f"{MANIFEST}.tsr"


@pytest.fixture
def authority(web, tmp_path):
    return Authority(web(), tmp_path / "authority")


@contextmanager
def studio_with(settings, **changes):
    with connect(settings.model_copy(update=changes)) as backends:
        studio = Studio(backends)
        Works(backends).remove(studio.work.id)
        studio.work = register(backends, studio.owner)
        yield studio


@pytest.fixture
def studio(settings, authority):
    with studio_with(settings, **authority.settings) as studio:
        yield studio


def exported(studio, finding, audience="lawyer"):
    write_export(studio.backends, finding, buffer := io.BytesIO(), audience)
    return unzipped(buffer)


def restamped(files, authority):
    """Every token is replaced by one of this authority, and the records are made to agree."""
    record = json.loads(files[RECORD]) | {"timestamps": []}
    tokens = {name: authority.stamp(files[name[:-4]]) for name in files if name.endswith(".tsr")}
    files = rehashed(files | tokens | {RECORD: json.dumps(record).encode()})
    return files | {SEAL: authority.stamp(files[MANIFEST])}


@pytest.mark.parametrize("audience", ["lawyer", "other_side"])
def test_an_export_is_trusted_and_the_commands_in_it_pass(studio, authority, tmp_path, audience):
    files = exported(studio, studio.see(), audience)
    result = verify_export(zipped(files), authority.root)
    assert (result.is_trusted, result.faults, result.doubts, result.remarks) == (True, [], [], [])
    assert {check.file for check in result.timestamps} == {named(files, WARC), "work/original.jpg", MANIFEST}
    assert {check.authority for check in result.timestamps} == {"Test Authority"}

    zipfile.ZipFile(zipped(files)).extractall(folder := tmp_path / "unpacked")
    lines = files[INSTRUCTIONS].decode().replace("ROOT.pem", str(authority.root)).splitlines()
    commands = [line.split() for line in lines if line.startswith(("    openssl", "    sha256sum"))]
    assert len(commands) == 4
    assert [subprocess.run(each, cwd=folder, capture_output=True).returncode for each in commands] == [0] * 4
    (folder / named(files, WARC)).write_bytes(b"rewritten")
    assert [subprocess.run(each, cwd=folder, capture_output=True).returncode for each in commands] == [1, 1, 0, 0]


def test_nothing_that_was_rewritten_and_rehashed_passes(studio, authority):
    files = exported(studio, studio.see(screenshot=b"\x89PNG"))
    for name in files.keys() - {MANIFEST, SEAL}:
        forged = rehashed(files | {name: files[name] + b" "})
        assert f"{MANIFEST} is not the file that was timestamped" in verify_export(zipped(forged)).faults
        del forged[SEAL]
        assert not verify_export(zipped(forged), authority.root).is_trusted


def test_a_fresh_seal_does_not_hide_that_the_record_differs_from_the_capture(studio, authority):
    files = exported(studio, studio.see(screenshot=b"\x89PNG"))
    other = exported(studio, studio.see("https://victim.example/", body=b"planted"))
    warc, capture = named(files, WARC), json.loads(files[RECORD])["finding"]["evidence"][0]

    def record_with(old, new):
        return {RECORD: files[RECORD].replace(old.encode(), new.encode())}

    planted = hashlib.sha256(b"planted").hexdigest()
    forgeries = [
        record_with("blog.example.org", "victim.example"),
        record_with("cdn.example.net", "victim.example"),
        record_with(f'"captured_at": "{capture["captured_at"]}', '"captured_at": "2019-01-01T00:00:00Z'),
        record_with(capture["media_sha256"], planted) | {named(files, "served.jpg"): b"planted"},
        record_with(studio.work.sha256, planted) | {"work/original.jpg": b"planted"},
        record_with(capture["warc_sha256"], hashlib.sha256(other[named(other, WARC)]).hexdigest())
        | {warc: other[named(other, WARC)]},
        {f"{warc}.tsr": files["work/original.jpg.tsr"]},
        {f"{warc}.tsr": b"no token"},
        {named(files, "copy.jpg"): b"planted"},
        {named(files, "screenshot.png"): b"planted"},
        {WACZ: other[WACZ]},
        {"captures/extra/served.jpg": b"planted"},
    ]
    for changes in forgeries:
        forged = rehashed(files | changes)
        result = verify_export(zipped(forged | {SEAL: authority.stamp(forged[MANIFEST])}), authority.root)
        assert result.faults and not result.is_trusted, changes.keys()


def test_stripped_tokens_are_named_or_leave_it_untrusted(studio, authority, tmp_path):
    files = exported(studio, studio.see())
    bare = rehashed({name: data for name, data in files.items() if not name.endswith(".tsr")})
    assert f"{named(files, WARC)} has lost its timestamp" in verify_export(zipped(bare)).faults

    bare = rehashed(bare | {RECORD: json.dumps(json.loads(files[RECORD]) | {"timestamps": []}).encode()})
    (path := tmp_path / "bare.zip").write_bytes(zipped(bare).getvalue())
    settings = studio.backends.settings
    assert "Not trusted" in invoke(settings, "findings", "verify", path).stdout
    assert not invoke(settings, "findings", "verify", path, "--ca", authority.root, "--json", status=1).lines[0][
        "trusted"
    ]
    invoke(settings, "findings", "verify", path, "--require-trusted", status=1)
    resealed = verify_export(zipped(bare | {SEAL: authority.stamp(bare[MANIFEST])}), authority.root)
    assert f"{named(files, WARC)} has no timestamp" in resealed.doubts and not resealed.is_trusted


def test_a_self_made_authority_of_the_same_name_is_not_trusted(studio, authority, web, tmp_path):
    files, forger = exported(studio, studio.see()), Authority(web(), tmp_path / "forger")
    assert verify_export(zipped(restamped(files, authority)), authority.root).is_trusted
    forged = zipped(restamped(files | {"ROOT.pem": forger.root.read_bytes()}, forger))
    complaint = ["No trusted certificate stands behind the timestamps that name “Test Authority”"]
    assert verify_export(forged, authority.root).faults == complaint
    assert (verify_export(forged).is_trusted, verify_export(forged).doubts) == (False, complaint)
    with pytest.raises(InputRefused, match="holds no certificate"):
        verify_export(forged, tmp_path / "forger" / "serial")


def test_a_late_timestamp_proves_only_its_own_time(studio, authority):
    studio.clock.now -= 40 * 86_400
    [remark] = verify_export(zipped(exported(studio, studio.see())), authority.root).remarks
    assert "gives a date 40 days before its timestamp" in remark


def test_a_damaged_token_is_never_trusted_for_something_else(authority):
    data, roots, chance = authority.stamp(b"evidence"), trusted_roots(authority.root), random.Random(1)
    true = TimestampToken.parse(data)
    assert true.chains_to(roots) and true.sha256 == hashlib.sha256(b"evidence").hexdigest()
    for _ in range(400):
        at = chance.randrange(len(data))
        try:
            token = TimestampToken.parse(data[:at] + chance.choice([b"", bytes([data[at] ^ 1]) + data[at + 1 :]]))
        except ValueError:
            continue
        assert (token.sha256, token.stamped_at) == (true.sha256, true.stamped_at) or not token.chains_to(roots)


@pytest.mark.both_databases
def test_an_authority_that_fails_holds_nothing_up_and_is_asked_again(studio, authority):
    timestamps, finding = Timestamps(studio.backends), studio.see()
    assert not authority.site.requests
    refusal, replayed = bytes.fromhex("30053003020102"), authority.stamp(original_jpeg())
    for answer in (Reply(status=503), Reply("<html>Hello"), Reply(refusal), Reply(replayed)):
        authority.answer = answer
        timestamps.flush()
        assert timestamps.waiting() == 2 and timestamps.outage()
    asked = len(authority.site.requests)
    timestamps.stamp_due()
    assert len(authority.site.requests) == asked == 4
    result = verify_export(zipped(exported(studio, finding)), authority.root)
    assert (result.faults, result.is_trusted) == ([], False)

    authority.answer = None
    timestamps.flush()
    assert (timestamps.waiting(), timestamps.outage()) == (0, None)
    assert verify_export(zipped(exported(studio, finding)), authority.root).is_trusted


def test_evidence_of_an_earlier_release_is_stamped_once_there_is_an_authority(settings, authority):
    invoke(settings, "restore", FOLDER / "format-2.zip")
    finding = invoke(settings, "findings", "list", "--json").lines[0]
    with connect(settings.model_copy(update=authority.settings)) as backends:
        assert Timestamps(backends).waiting() >= 2
        write_export(backends, Findings(backends).get(finding["id"]), export := io.BytesIO())
    assert verify_export(export, authority.root).is_trusted


def test_a_token_that_the_configured_root_does_not_cover_is_not_kept(settings, authority, web, tmp_path):
    other_root = Authority(web(), tmp_path / "other").root
    url = authority.url.replace("//", "//name:p%40ss@")
    with studio_with(settings, timestamp_url=url, timestamp_ca=other_root) as studio:
        Timestamps(studio.backends).flush()
        assert "COPYHOUND_TIMESTAMP_CA" in Timestamps(studio.backends).outage()
    assert authority.site.requests[0].headers["Authorization"] == "Basic bmFtZTpwQHNz"


@pytest.mark.both_databases
def test_a_token_follows_its_capture_into_a_joined_finding_and_goes_with_the_work(studio):
    timestamps, canonical = Timestamps(studio.backends), "https://blog.example.org/post"
    findings = [studio.see(canonical), studio.see("https://blog.example.org/alias")]
    subjects = [studio.work.id, *(finding.evidence[0].warc_sha256 for finding in findings)]
    timestamps.flush()
    stamps = timestamps.of(subjects)
    studio.clock.now += 1
    joined = studio.see("https://blog.example.org/alias", canonical_url=canonical, crawl_id="crawl-2")
    assert len(joined.addresses) == 2 and len(stamps) == 3 and timestamps.of(subjects) == stamps
    Works(studio.backends).remove(studio.work.id)
    assert (timestamps.of(subjects), timestamps.waiting()) == ({}, 0)
