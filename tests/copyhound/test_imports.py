"""Portfolio imports and bulk changes, without a crawler."""

import time

import pytest
from PIL import ImageOps

from backends.jobs.sightings import Sighting
from copyhound.imports import control
from copyhound.imports.sizes import address_key
from copyhound.imports.titles import title_of
from copyhound.operations.orphans import find_orphans
from copyhound.operations.owners import remove_owner
from copyhound.operations.works import Registrar, remove_work
from crawler.control.crawls import CrawlSpec
from crawler.urls.scope import Scope
from rights.catalog.imports import FILE_RETENTION_SECONDS, Imports
from rights.catalog.works import Works
from tests.support.api import ok, refused
from tests.support.commands import invoke
from tests.support.findings import add_work
from tests.support.imports import imported, register_accepted
from tests.support.pictures import burst_frame, encoded, jpeg, photo
from tests.support.records import traces_of


def sized(seed, size):
    return encoded(ImageOps.fit(photo(seed, (900, 600)), size))


def titles(studio, archived=False):
    found = Works(studio.backends).page(studio.owner.id, archived=archived).items
    return sorted(work.title for work in found if work.id != studio.work.id)


def statuses(backends, of):
    pictures = control.described_pictures(backends, of, Imports(backends).picture_ids(of))
    return [each["status"] for each in pictures]


@pytest.mark.both_databases
@pytest.mark.parametrize("preview", [False, True])
def test_the_sizes_of_a_picture_become_one_work_under_its_largest_file(backends, studio, preview):
    files = {
        "/thumbs/dune-300x300.jpg": (sized(1, (300, 300)), {"alt": "Dune at dawn"}),
        "/card/5f2a.jpg": sized(1, (720, 378)),
        "/dune.jpg": (sized(1, (900, 600)), {"alt": "IMG_0042"}),
    }
    of = imported(backends, studio.owner, files, preview)
    if preview:
        assert (titles(studio), statuses(backends, of), control.accept(backends, of)) == ([], ["found"], 1)
        register_accepted(backends, of)
    [work] = Works(backends).named(studio.owner.id, "Dune at dawn")
    assert (titles(studio), work.file_name, len(Works(backends).files(work.id))) == (["Dune at dawn"], "dune.jpg", 3)
    assert statuses(backends, of) == ["added"] and not list(backends.blobs.names(of.folder))


def test_frames_of_a_burst_stay_apart(backends, studio):
    files = {f"/run-{number}.jpg": encoded(burst_frame(5, number)) for number in range(2)}
    assert statuses(backends, imported(backends, studio.owner, files, preview=True)) == ["found"] * 2


@pytest.mark.both_databases
def test_what_was_deleted_or_left_out_stays_out_in_any_size(backends, studio):
    first = imported(backends, studio.owner, {"/a.jpg": sized(1, (600, 400)), "/b.jpg": sized(2, (600, 400))}, True)
    control.choose(backends, first, Imports(backends).picture_ids(first)[1:], wanted=False)
    control.accept(backends, first)
    register_accepted(backends, first)
    remove_work(backends, Works(backends).named(studio.owner.id, "a")[0].id)
    files = {
        "/a.jpg": sized(1, (600, 400)),
        "/a-400x400.jpg": sized(1, (400, 400)),
        "/moved/7f3c.jpg": sized(1, (750, 500)),
        "/b.jpg": sized(2, (600, 400)),
        "/a-large.jpg": (sized(3, (600, 400)), {"alt": "Another picture"}),
    }
    second = imported(backends, studio.owner, files)
    assert titles(studio) == ["Another picture"]
    assert statuses(backends, second) == ["deleted", "left_out", "left_out", "added"]


@pytest.mark.both_databases
def test_undo_takes_back_only_what_the_import_added(backends, server, studio):
    api, registrar, works = server.client_of(studio.owner), Registrar(backends, studio.owner), Works(backends)
    registrar.add(jpeg(1), "uploaded.jpg")
    master = registrar.add(sized(4, (900, 600)), "master.jpg").work
    files = {"/old.jpg": jpeg(1), "/new.jpg": jpeg(2), "/copied.jpg": jpeg(3), "/web.jpg": sized(4, (600, 400))}
    of = imported(backends, studio.owner, files)
    finding = studio.see(work=works.named(studio.owner.id, "copied")[0])
    assert (titles(studio), len(works.files(master.id))) == (["copied", "master", "new", "uploaded"], 2)

    for dry_run in (True, False):
        assert len(titles(studio)) == 4
        answer = ok(api.post(f"/imports/{of.id}/undo", params={"dry_run": dry_run}))
        assert (len(answer["deleted"]), answer["archived"], answer["kept"]) == (1, [finding.work_id], [master.id])
    assert (titles(studio), titles(studio, archived=True)) == (["master", "uploaded"], ["copied"])
    assert len(works.files(master.id)) == 1 and studio.findings.get(finding.id).evidence
    refused(api.post(f"/imports/{of.id}/accept"), 409)

    imported(backends, studio.owner, {"/new.jpg": jpeg(2)})
    assert ok(api.post(f"/imports/{of.id}/undo"))["deleted"] == []
    assert "new" in titles(studio)


def test_a_preview_outlasts_lost_jobs_and_leaves_nothing_behind(backends, studio):
    forgotten = imported(backends, studio.owner, {"/a.jpg": jpeg(1)}, preview=True)
    accepted = imported(backends, studio.owner, {"/b.jpg": jpeg(2)}, preview=True)
    Imports(backends).change_files(accepted, status="queued")
    assert not find_orphans(backends).in_words()
    control.tend_imports(backends, time.time() + FILE_RETENTION_SECONDS + 1)
    assert statuses(backends, forgotten) == ["expired"] and not list(backends.blobs.names(forgotten.folder))
    assert backends.ledger.pending("") == 1 and list(backends.blobs.names(accepted.folder))
    remove_owner(backends, studio.owner.id)
    register_accepted(backends, accepted)
    assert traces_of(backends, studio.owner.id) == []


def test_a_cut_file_is_registered_with_a_warning_on_every_way_in(backends, server, studio, tmp_path):
    whole = jpeg(1, (900, 600))
    (path := tmp_path / "cut.jpg").write_bytes(cut := whole[: len(whole) // 3])
    of = imported(backends, studio.owner, {"/cut.jpg": cut})
    api = server.client_of(studio.owner)
    assert "cut short" in ok(api.get(f"/imports/{of.id}/pictures"))["items"][0]["detail"]
    assert "cut short" in ok(api.post("/works", files={"files": ("cut.jpg", cut)}))["items"][0]["warning"]
    assert "cut short" in invoke(backends.settings, "works", "add", path, "--owner", "Studio").stderr


@pytest.mark.both_databases
def test_bulk_changes_say_what_they_will_do_and_lose_no_finding(backends, studio):
    def command(*words, status=0):
        return invoke(backends.settings, "works", *words, "--json", status=status).lines

    sold, plain, named = (
        add_work(backends, studio.owner, f"Dune {name}", collection="Stock", keywords=["Sand", "old"]) for name in "abc"
    )
    studio.grant(collection="Stock", licensee="Client")
    studio.grant(work_ids=(named.id,), sites=("other.example",))
    finding, dunes = studio.see(work=sold), ("--owner", "Studio", "--search", "dune")
    edit = ("bulk-edit", *dunes, "--collection", "", "--add-keyword", "sand", "--remove-keyword", "OLD")
    [group] = command(*edit, "--dry-run")[0]["verdict_changes"]["groups"]
    assert (group["licensee"], group["after"]) == ("Client", "infringing")
    assert studio.findings.get(finding.id).verdict == "licensed"
    assert command(*edit) == [{"changed": 3}] and studio.findings.get(finding.id).verdict == "infringing"
    assert Works(backends).get(plain.id).keywords == ["Sand"]

    command("bulk-delete", plain.id, "wrk_unknown", status=1)
    command("bulk-delete", "--owner", "Studio", "--search", " ", status=1)
    for options in (["--dry-run"], []):
        [done] = command("bulk-delete", *dunes, *options)
        assert (done["deleted"], set(done["archived"])) == ([plain.id], {sold.id, named.id})
    assert (titles(studio), titles(studio, archived=True)) == ([], ["Dune a", "Dune c"])
    assert Works(backends).was_deleted(plain.id)


@pytest.mark.parametrize(
    ("words", "title"),
    [
        ({"caption": "Dune at dawn. Photo: Ada", "credit": "Photo: Ada", "alt": "Sand"}, "Dune at dawn."),
        ({"caption": "© Ada 2030", "credit": "© Ada 2030", "alt": "Sand"}, "Sand"),
        ({"caption": "A long story " * 20, "alt": "Sand"}, "Sand"),
        ({"caption": "砂丘" * 80}, "砂丘" * 50),
        *(({"alt": alt}, "") for alt in ("DSC_0042", "image 3", "dune.JPG", "Click to enlarge", "-", "Untitled-1")),
    ],
)
def test_titles(words, title):
    assert title_of(Sighting("", **words))[0] == title


def test_addresses_of_one_pictures_sizes_share_a_key():
    same = ["/a/dune.jpg", "/a/dune-400x300.jpg.webp", "/a/thumbs/dune@2x.png", "/a/dune-scaled.jpg?w=300&q=80"]
    others = ["/a/dune.jpg", "/a/dune-2.jpg", "/b/dune.jpg", "/a/dune.jpg?id=2", "/a/1/large.jpg", "/a/2/large.jpg"]
    assert [len(set(map(address_key, urls))) for urls in (same, others)] == [1, len(others)]


@pytest.mark.parametrize(
    ("seed", "inside", "outside"),
    [
        ("/gallery/", ["/gallery", "/gallery/2/", "/gallery?page=2"], ["/", "/blog/", "/gallery-of-friends/"]),
        ("/gallery", ["/gallery/2"], ["/blog/gallery/"]),
        ("/gallery/index.html", ["/gallery/2.html"], ["/index.html"]),
        ("/gallery.php", ["/gallery.php?page=2", "/gallery/2"], ["/blog.php"]),
        ("/", ["/blog/"], []),
    ],
)
def test_keeping_to_the_start_path(seed, inside, outside):
    scope = Scope(CrawlSpec(seeds=[f"https://a.example{seed}"], keep_to_path=True))
    urls = [f"https://www.a.example{path}" for path in (*inside, *outside)] + [f"https://blog.a.example{inside[0]}"]
    expected = [None] * len(inside) + ["off_path"] * (len(outside) + 1)
    assert [scope.refusal(url, "a.example", 1) for url in urls] == expected
