"""From a finding to a case: review, licenses, evidence, notices, reports and events."""

import base64
import io
import json
import subprocess
import sys
import zipfile

from tests.support.api import ok, refused, zipped
from tests.support.findings import add_work, small_jpeg
from tests.support.pictures import jpeg


def test_filters_totals_and_groups(api, studio):
    stolen = studio.see(seen_at=studio.clock.now - 2)
    doubtful = studio.see("https://forum.example/1", confidence="possible", seen_at=studio.clock.now - 1)
    own = studio.see("https://studio.example/", work=add_work(studio.backends, studio.owner, "Own"))
    studio.findings.mark_removed(own.id, studio.clock.now + 1)
    for query, expected in {
        "": [own, doubtful, stolen],
        "verdict=infringing&verdict=needs_review&state=new": [doubtful, stolen],
        "confidence=possible": [doubtful],
        "present=false": [own],
        "site=https://www.example.org/x": [stolen],
        f"work_id={own.work_id}": [own],
    }.items():
        assert [found["id"] for found in ok(api.get(f"/findings?{query}"))["items"]] == [one.id for one in expected]
        assert ok(api.get(f"/findings/totals?{query}"))["count"] == len(expected)
    assert ok(api.get("/findings/groups?by=work"))["items"][0] == {
        "key": studio.work.id,
        "count": 2,
        "verdicts": {"infringing": 1, "needs_review": 1},
    }


def test_review_notice_and_allowing_the_site(api, studio):
    finding, other = studio.see(confidence="possible"), studio.see("https://forum.example/")
    path = f"/findings/{finding.id}"
    assert "needs review" in refused(api.get(f"{path}/notice"), 409)
    reviewed = ok(api.patch(path, json={"state": "confirmed", "note": "Mine"}))
    assert (reviewed["verdict"], reviewed["history"][1]["by"], reviewed["history"][1]["note"]) == (
        "infringing",
        "Studio",
        "Mine",
    )
    for kind, words in {"dmca": "512(c)(3)", "dsa": "Article 16", "offer": "offer you a license"}.items():
        assert words in ok(api.get(f"{path}/notice", params={"kind": kind}))["text"]
    assert ok(api.post(f"{path}/allow"))["verdict"] == "licensed"

    refused(api.post("/findings/review", json={"ids": [other.id, "fnd_wrong"], "state": "dismissed"}), 404)
    assert ok(api.get(f"/findings/{other.id}"))["state"] == "new"
    ok(api.post("/findings/review", json={"ids": [other.id], "state": "dismissed"}))
    assert studio.see("https://forum.example/", crawl_id="crawl-2").state == "dismissed"

    events = ok(api.get("/events"))
    assert [event["previous"].get("verdict") for event in events["items"]] == [
        None,
        None,
        "needs_review",
        "infringing",
        None,
    ]
    assert ok(api.get("/events", params={"cursor": events["next_cursor"]})) == events | {"items": []}


def test_a_license_changes_verdicts_as_it_comes_and_goes(api, studio):
    path = f"/findings/{studio.see().id}"
    terms = {
        "work": "Harbour",
        "licensee": "=Daily",
        "domain": "https://www.example.org/",
        "fee": "12,50 EUR",
        "reference": "L-12",
    }
    added = ok(api.post("/licenses", json=terms), 201)
    [license] = added["items"]
    assert (added["findings_changed"], license["sites"], ok(api.get(path))["verdict"]) == (
        1,
        ["example.org"],
        "licensed",
    )
    assert ok(api.post("/licenses", json=terms), 201)["added"] == 0
    assert ok(api.get("/reports?by=licensee"))["items"][0]["fees_due"] == "12.50"
    assert api.get("/reports?by=licensee&format=csv").text.splitlines()[1] == "Studio,'=Daily,1,0,1,0,0,0,1,12.50,EUR"

    for format in ("odrl", "rel"):
        exported = api.get("/licenses/export", params={"format": format}).content
        again = ok(api.post("/licenses/import", files={"file": ("licenses", exported)}))
        assert (again["added"], again["items"]) == (0, [license])

    assert ok(api.post(f"/licenses/{license['id']}/end", json={"on": "2025-03-01"}))["status"] == "ended"
    assert ok(api.get(path))["reason"] == "License L-12 for example.org ended on 2025-03-01"
    ok(api.delete(f"/licenses/{license['id']}"), 204)
    assert ok(api.get(path))["reason"].startswith("No license")


def test_a_license_file_is_imported_whole_or_not_at_all(api):
    def imported(text, **options):
        return api.post("/licenses/import", files={"file": ("l.csv", text.encode("cp1250"))}, data=options)

    table = "Work;Domain;Ends;Credit\n*;a.example;01/02/2030;© Jiří\n"
    assert refused(imported(table), 422).endswith("or give the encoding.")
    assert "row 2" in refused(imported(table, encoding="cp1250"), 422)
    options = {"encoding": "cp1250", "date_order": "dmy"}
    assert "row 3" in refused(imported(table + "Missing;b.example;;\n", **options), 422)
    [license] = ok(imported(table, dry_run=True, **options))["items"]
    assert (license["ends"], license["credit"], ok(api.get("/licenses"))["items"]) == ("2030-02-01", "© Jiří", [])
    ok(imported(table, **options))
    assert ok(api.get("/licenses"))["items"] == [license]
    assert "before it starts" in refused(
        api.post("/licenses", json={"work": "*", "domain": "*", "starts": "2030-01-02", "ends": "2030-01-01"}), 422
    )


def test_evidence_passes_warcio_and_its_own_verification(api, studio, tmp_path):
    path = f"/findings/{studio.see().id}"
    response = api.get(f"{path}/evidence")
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    archive.extractall(tmp_path)
    [warc] = tmp_path.glob("captures/*/*.warc.gz")
    checked = subprocess.run([sys.executable, "-m", "warcio.cli", "check", "-v", warc], capture_output=True, text=True)
    assert checked.returncode == 0 and "digest pass" in checked.stdout
    assert json.loads(archive.read("finding.json"))["finding"] == ok(api.get(path))

    def verified(content):
        return api.post("/findings/verify", files={"file": ("evidence.zip", content)})

    result = ok(verified(response.content))
    assert (result["intact"], result["manifest_sha256"]) == (True, response.headers["X-Manifest-SHA256"])
    files = {name: archive.read(name) for name in archive.namelist()}
    assert ok(verified(zipped(files | {"report.html": "Forged"})))["faults"] == ["report.html has changed"]
    refused(verified(zipped(files | {".hidden": bytes(65 * 2**20)})), 413)
    refused(verified(b"No ZIP"), 422)


def test_only_pictures_that_copyhound_encoded_are_shown(api, studio):
    path = f"/findings/{studio.see(body=b'<svg><script>1</script></svg>').id}"
    for which in ("work", "copy", "aligned"):
        response = api.get(f"{path}/pictures/{which}")
        assert (response.content, response.headers["Content-Type"]) == (small_jpeg(), "image/jpeg")
    refused(api.get(f"{path}/pictures/screenshot"), 404)
    refused(api.get(f"{path}/pictures/copy?evidence_id=../other"), 404)
    headers = api.get(f"{path}/evidence").headers
    assert headers["Content-Disposition"].startswith("attachment") and "sandbox" in headers["Content-Security-Policy"]


def test_a_match_by_hash_alone_says_so(api, studio):
    by_pixels, by_hash = (
        studio.see(),
        studio.see("https://forum.example/", confidence="possible", match={"basis": "hash"}),
    )
    assert ok(api.get(f"/findings/{by_pixels.id}"))["basis"] == "pixels"
    shown = ok(api.get(f"/findings/{by_hash.id}"))
    assert (shown["basis"], shown["verdict"]) == ("hash", "needs_review") and "a hash alone" in shown["reason"]


def test_a_video_is_shown_by_the_frame_that_was_copied(api, studio):
    frame, film = jpeg(5, (96, 72)), add_work(studio.backends, studio.owner, "Film", kind="video")
    path = f"/findings/{studio.see(work=film, work_frame=frame).id}"
    assert api.get(f"{path}/pictures/work").content == frame
    assert base64.b64encode(frame) in zipfile.ZipFile(io.BytesIO(api.get(f"{path}/evidence").content)).read(
        "report.html"
    )
