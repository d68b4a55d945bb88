import pytest

from backends.blobs import open_blobs
from backends.errors import InputRefused, NotFound, Unavailable
from tests.support.s3 import S3Server, seaweedfs


@pytest.fixture(params=["folder", "moto", "seaweedfs"])
def blobs(request, tmp_path):
    if request.param == "folder":
        yield open_blobs(str(tmp_path / "blobs"))
        return
    with S3Server() if request.param == "moto" else seaweedfs(tmp_path / "seaweedfs") as server:
        yield open_blobs(server.url)


def test_every_store_keeps_lists_and_deletes_alike(blobs, tmp_path):
    (tmp_path / "in").write_bytes(b"two")
    blobs.put("a/1", b"one")
    blobs.put_file("a/b/2", tmp_path / "in")
    blobs.put("ab/3", b"", durable=False)
    blobs.get_file("a/b/2", tmp_path / "out")
    assert (blobs.get("a/1"), (tmp_path / "out").read_bytes()) == (b"one", b"two")
    assert sorted(blobs.names("a/")) == ["a/1", "a/b/2"]
    assert sorted(blobs.names("a")) == ["a/1", "a/b/2", "ab/3"]
    assert [blobs.folders(prefix) for prefix in ("", "a/", "c/")] == [{"a", "ab"}, {"b"}, set()]
    blobs.delete_under("a/")
    blobs.delete("a/1")
    assert (list(blobs.names()), blobs.exists("a/1"), blobs.exists("ab/3")) == (["ab/3"], False, True)
    with pytest.raises(NotFound):
        blobs.get("a/1")
    with pytest.raises(NotFound):
        blobs.get_file("a/1", tmp_path / "out")
    for name in ("../out", "/out", "", "a/../../out"):
        with pytest.raises(InputRefused):
            blobs.put(name, b"")


def test_a_folder_that_cannot_be_written_means_try_again(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(Unavailable, match="Cannot write"):
        open_blobs(str(tmp_path / "file")).put("a/1", b"one")
