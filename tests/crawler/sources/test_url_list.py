import gzip

import pytest

from backends.errors import InputRefused

URLS = ["http://site.test/a,b;c", "https://site.test/caf%C3%A9.jpg"]
LIST = "# To check\nhttp://site.test/a,b;c\n\n  https://site.test/café.jpg\nhttp://site.test/a,b;c#again"
TABLE = 'name,url\n"One, two","http://site.test/a,b;c"\nThree,https://site.test/café.jpg\n'


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a list #1.txt", LIST.encode()),
        ("bom.txt", LIST.replace("\n", "\r\n").encode("utf-8-sig")),
        ("mac.txt", LIST.replace("\n", "\r").encode("utf-16")),
        ("list.gz", gzip.compress(LIST.encode())),
        ("table.csv", TABLE.encode("cp1252")),
        ("table.csv", TABLE.replace("name,", "name;").replace('",', '";').replace("e,h", "e;h").encode()),
        ("column.csv", b'url\n"http://site.test/a,b;c"\nsite.test/caf%C3%A9.jpg'),
    ],
    ids=lambda value: str(value)[:12],
)
def test_reads_lists_as_people_save_them(tmp_path, walk, name, data):
    (tmp_path / name).write_bytes(data)

    (answer,) = walk("urls", (tmp_path / name).as_uri()).answers

    assert (answer.pages, answer.skipped) == (URLS, {})


def test_counts_the_lines_it_cannot_use(web, walk):
    site = web()
    site["/list.txt"] = "http://site.test/\nfile:///pictures\nnot a URL"

    (answer,) = walk("urls", site.url("/list.txt")).answers

    assert (answer.pages, answer.skipped) == (["http://site.test/"], {"no_url": 2})


@pytest.mark.parametrize("data", [b"", b"PK\3\4\0\0", b"<html>\nhttp://site.test/", b"\x1f\x8b\x08damaged file"])
def test_refuses_what_is_no_list(tmp_path, walk, data):
    (tmp_path / "list.txt").write_bytes(data)

    with pytest.raises(InputRefused, match=r"list\.txt is"):
        walk("urls", (tmp_path / "list.txt").as_uri())


def test_refuses_a_missing_file(tmp_path, web, walk):
    with pytest.raises(InputRefused, match="is not a file"):
        walk("urls", (tmp_path / "absent").as_uri())
    with pytest.raises(InputRefused, match="HTTP 404"):
        walk("urls", web().url("/absent"))
