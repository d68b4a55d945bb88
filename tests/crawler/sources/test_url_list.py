import gzip

import pytest
from hypothesis import given

from backends.errors import InputRefused
from backends.settings import Settings
from backends.web.captures import Capture
from crawler.sources import load_source
from tests.support.damage import damaged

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


def parsed(data, name="list.txt"):
    url = f"http://lists.test/{name}"
    return load_source("urls", Settings()).parse(url, Capture(url, data.encode() if isinstance(data, str) else data))


A, B = "http://site.test/a", "https://site.test/b"


@pytest.mark.parametrize("name", ["list.txt", "list.csv"])
@pytest.mark.parametrize(
    "text",
    [
        f"My sites\nurl,name\n{A},Home\n{B},Shop",
        f"My sites, 2024\n\nurl;name\n{A};Home, sweet\n;\n{B};Shop",
        f"My sites,,\n#,Name,Page URL\n1,Home,{A}\n#,Name,Page URL\n2,Shop,site.test/b",
        f"sep=;\nAdresse;Titel\n{A};Start\n{B};Laden",
        f"My sites\nHome,{A}\nShop,{B}",
        f"My sites\n{A}\tHome\n{B}\tShop",
        f"My sites\n{A}, Home\n{B}, Shop",
        f"url|name\n{A}|Home\n{B}|Shop",
        f'url,name\n{A},"Home\n{B},Shop',
        f'url,name\n{A},"Two\nlines"\n{B},Shop',
        f"My sites, to check\n- {A}\n2. <{B}>",
        f'[Home]({A})\n"{B}"',
        f"{A} # home\n{B}  the shop",
        f"{A} {B}",
        f"\u200b{A}\xa0\n{B}\n\x1a",
    ],
)
def test_titles_headings_and_notes_are_no_part_of_a_url(text, name):
    page = parsed(text, name)
    assert (page.pages, page.skipped) == ([A, B], {})


@pytest.mark.parametrize("above", ["", "url\n", "My sites\n"])
def test_a_plain_list_keeps_the_commas_and_spaces_of_its_urls(above):
    urls = [f"{A}/w_9,h_9/1.jpg", f"{A}/w_9,h_9/my photo (2).jpg", f"{B}?from=x,{A}"]
    assert parsed(above + "\n".join(urls)).pages == [url.replace(" ", "%20") for url in urls]


def test_refuses_to_guess_whether_a_comma_ends_the_url():
    text = f"My sites\n{A},Home\n{B},Shop"
    with pytest.raises(InputRefused, match="may end the URL"):
        parsed(text)
    assert parsed(text, "list.csv").pages == [A, B]
    assert parsed(f"url\n{A},Home\n{B},Shop").pages == [f"{A},Home", f"{B},Shop"]


def test_every_member_of_a_gzip_file_is_read_and_a_cut_one_is_refused():
    urls = [f"{A}/{number}" for number in range(2000)]
    text = "\n".join(urls).encode()
    packed = b"".join(gzip.compress(text[at : at + 20_000]) for at in range(0, len(text), 20_000))
    assert parsed(packed).pages == urls
    for end in (len(packed) // 2, len(packed) - 1):
        with pytest.raises(InputRefused, match="cut off"):
            parsed(packed[:end])


@given(damaged(b'http://site.test/x,"One, two"\nhttp://site.test/y,Three'))
def test_damaged_rows_never_lose_the_others_in_silence(rows):
    try:
        page = parsed(f"My sites\nurl,name\n{A},Home\n".encode() + rows + f"\n{B},Shop\n".encode())
    except InputRefused:
        assert b"\0" in rows
    else:
        assert (page.pages[0], page.pages[-1]) == (A, B)
