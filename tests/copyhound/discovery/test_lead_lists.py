import io
import random
from contextlib import suppress

import openpyxl
import pytest

from backends.errors import InputRefused, TooLarge
from copyhound.discovery.lead_lists import read_lead_list
from rights.storage.ids import record_id

ROWS = [
    ["Title", "Original image URL", "Domain", "Image URL", "Page URL", "Case link"],
    ["Dune, at dawn", "https://own.example/d.jpg", "a.example", "https://a.example/d.jpg", "https://a.example/p,1", ""],
    ["Pier", "https://own.example/p.jpg", "b.example", "https://cdn.b.example/i/77", "", "https://service.example/2"],
    ["Fog", "", "c.example", "n/a", "", ""],
    ["Total: 3", "", "", "", "", ""],
]
LEADS = [("page", "https://a.example/p,1"), ("picture", "https://cdn.b.example/i/77"), ("site", "https://c.example/")]


def found(content):
    parsed = read_lead_list(content.encode() if isinstance(content, str) else content, "matches")
    return [(lead.kind, lead.url) for lead in parsed.leads]


def as_text(separator=","):
    return "".join(separator.join(f'"{cell}"' for cell in row) + "\r\n" for row in ROWS)


def as_workbook(rows, links=()):
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(row)
    for cell, target in links:
        workbook.active[cell].hyperlink = target
    workbook.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        as_text(),
        as_text(";").encode("utf-8-sig"),
        as_text("\t").encode("utf-16"),
        "Matches exported from https://service.example/\n\n" + as_text(),
        as_text().replace("Pier", "Причал").encode("cp1251"),
        as_text() + as_text(),
        as_workbook([["Image matches"], [], *ROWS]),
    ],
    ids=range(7),
)
def test_each_row_of_an_export_gives_its_page_or_else_its_picture_or_else_its_site(content):
    assert found(content) == LEADS


def test_what_was_not_read_is_named():
    parsed = read_lead_list(as_text().encode(), "matches.csv")
    assert "'Original image URL', 'Case link'" in parsed.notes[0]
    assert parsed.notes[1] == "Rows without a web address: 1 (row 5)."


def test_a_backlink_outranks_the_url_of_its_picture():
    text = (
        "image_url,domain,url,backlink\nhttps://engine.example/r/1,a.example,https://a.example/i/1,https://a.example/p"
    )
    assert found(text) == [("page", "https://a.example/p")]


def test_a_page_keeps_the_picture_and_the_work_that_its_row_names():
    work_id = record_id("wrk", "own_abcdef", "dune")
    text = f"work_id,url,image\n{work_id},https://a.example/p,https://a.example/i/1\n"
    [lead] = read_lead_list(text.encode(), "leads.csv").leads
    assert (lead.url, lead.image_url, lead.work_id) == ("https://a.example/p", "https://a.example/i/1", work_id)


def test_a_cell_that_links_to_its_address_is_read():
    links = [("B2", "https://a.example/p?x=1&y=2"), ("B3", "https://b.example/long/path")]
    workbook = as_workbook([["Title", "Found on"], ["Dune", "View"], ["Pier", "https://b.example/lo…"]], links)
    assert found(workbook) == [("page", target) for _, target in links]


def test_unknown_headings_and_none_do_not_hide_addresses():
    assert found("名前,場所\n砂丘,https://a.example/p\n") == [("page", "https://a.example/p")]
    assert found(as_workbook([["Dune", "https://a.example/p"]])) == [("page", "https://a.example/p")]


def test_pasted_text_gives_every_address():
    text = """Found this week, by page:
    - https://a.example/p?utm_source=mail#top
    https://a.example/p
    https://b.example/x.JPG
    c.example
    https://d.example/1, https://d.example/2
    My sister saw it at https://e.example/wiki/Dune_(photo).
    https://www.google.com/imgres?imgurl=https%3A%2F%2Ff.example%2Fi.jpg&imgrefurl=https%3A%2F%2Ff.example%2Fp
    ftp://g.example/file
    """
    parsed = read_lead_list(text.encode(), "pasted")
    assert sorted((lead.url[8:], lead.kind) for lead in parsed.leads) == [
        ("a.example/p", "page"),
        ("b.example/x.JPG", "picture"),
        ("c.example/", "site"),
        ("d.example/1", "page"),
        ("d.example/2", "page"),
        ("e.example/wiki/Dune_(photo)", "page"),
        ("f.example/p", "page"),
    ]
    assert parsed.unreadable == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no web address"),
        (b"Title,Page URL\nDune,none\n", "no web address"),
        (b"<!doctype html><a href='https://a.example/'>", "not a list of URLs"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04broken", "not a readable XLSX"),
        (b'Title,Page URL\n"Dune,https://a.example/\n', "never closed"),
    ],
)
def test_a_file_that_gives_no_lead_is_refused(content, cause):
    with pytest.raises(InputRefused, match=cause):
        read_lead_list(content, "matches.csv")


def test_too_many_lines_are_refused():
    with pytest.raises(TooLarge):
        read_lead_list(b"https://a.example/\n" * 200_002, "matches.txt")


def test_damaged_lists_give_web_addresses_or_a_refusal():
    chance, urls = random.Random(2), []
    for _ in range(300):
        data = bytearray(chance.choice([as_text().encode(), as_text().encode()[75:]]))
        for _ in range(4):
            data[chance.randrange(len(data))] = chance.choice(b'[]:/@",;\n\t %\xe9')
        with suppress(InputRefused):
            urls += [url for _, url in found(bytes(data))]
    assert len(urls) > 300 and all(url.startswith("https://") for url in urls)
