"""The routes for `works rebuild` and `check --method`."""

from copyhound.api.routes import check
from copyhound.operations.hash_lists import import_hash_list, read_hash_list
from copyhound.operations.signatures import remove_signature, signed_work_ids
from copyhound.operations.works import Registrar
from rights.accounts.owners import Owners
from tests.support.api import ok, refused
from tests.support.pictures import encoded, jpeg, photo


def test_a_rebuild_goes_page_by_page_and_names_what_it_could_not_read(server, backends):
    owner, other = Owners(backends).add("Studio"), Owners(backends).add("Other")
    files = {"a.jpg": jpeg(1), "a.png": encoded(photo(1), "PNG"), "b.jpg": jpeg(2)}
    stored = {name: Registrar(backends, owner).add(content, name).version for name, content in files.items()}
    (hashed,) = import_hash_list(backends, owner.id, read_hash_list(b"pdq,title\n" + b"5a" * 32 + b",c", "a.csv"))
    theirs = Registrar(backends, other).add(jpeg(3), "theirs.jpg").work
    for work in (*stored.values(), hashed.work, theirs):
        remove_signature(backends, work.id)
    backends.blobs.delete(stored["b.jpg"].original_blob)

    api = server.client_of(owner)
    first = ok(api.post("/works/rebuild?limit=2"))
    last = ok(api.post("/works/rebuild", params={"limit": 2, "cursor": first["next_cursor"]}))
    results = [(each["file"], each["rebuilt"], bool(each["error"])) for each in first["items"] + last["items"]]
    assert results == [("c", True, False), ("b.jpg", False, True), ("a.jpg", True, False), ("a.png", True, False)]
    assert last["next_cursor"] is None
    assert signed_work_ids(backends) == {stored["a.jpg"].id, stored["a.png"].id, hashed.work.id}


def test_a_check_by_method_sees_the_callers_current_works(server, backends, monkeypatch):
    def titles(image, **form):
        (answer,) = ok(api.post("/check", files={"files": ("a.jpg", encoded(image))}, data=form))["items"]
        return [match["title"] for match in answer["matches"] + answer["possible"]]

    owner = Owners(backends).add("Studio")
    api, crop = server.client_of(owner), photo(1).crop((0, 0, 260, 220))
    Registrar(backends, Owners(backends).add("Other")).add(jpeg(1), "theirs.jpg")
    assert titles(photo(1), method="PDQ") == []
    Registrar(backends, owner).add(jpeg(1), "mine.jpg")
    assert titles(photo(1).resize((400, 300)), method="pdq") == ["mine"]
    assert (titles(crop, method="pdq"), titles(crop)) == ([], ["mine"])

    upload = {"files": ("a.jpg", jpeg(1))}
    assert "Choose from" in refused(api.post("/check", files=upload, data={"method": "md5"}), 422)
    monkeypatch.setattr(check, "MAX_PICTURES_PER_METHOD", 0)
    assert "from the command line" in refused(api.post("/check", files=upload, data={"method": "pdq"}), 422)
