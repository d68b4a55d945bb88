import io
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused, TooLarge
from rights.tables import read_table
from rights.tables.reader import MAX_BYTES

CLEAN = 'work,credit\nCafé,"© Müller, Söhne"\n'


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return [row.cells for row in read_table(data, "f", {"work": ["photo"], "credit": []}, ["work"], **options).rows]


def workbook(*sheets, merge=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r") + "\x1a",
        "sep=;\r\nWORK ; Credit (text)\r\nCafe\u0301;©\xa0Müller, Söhne\r\n;\r\n",
        "Photo\n\nAs of May, 2025\n\twork\tcredit\n\n\tCafé\t© Müller, Söhne\n\twork\tcredit\n",
        f"```csv\n{CLEAN}```\n",
        'credit,photo\n"© Müller,\nSöhne",\x1b[32mCafé\x1b[0m\n',
        workbook([["Read me"]], [["Our licenses"], [], [None, "Work", "Credit"], [None, "Café", "© Müller, Söhne"]]),
    ],
    ids=lambda _: "",
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(data):
    assert read(data) == [{"work": "Café", "credit": "© Müller, Söhne"}]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("René", "mac_roman"), ("Łukasz", "cp1250"), ("Иван", "cp1251"), ("山田太郎", "cp932"), ("Müller", "cp850")],
)
def test_another_code_page_is_refused_until_it_is_named(name, encoding):
    data = f"work\n{name}\n".encode(encoding)
    with pytest.raises(InputRefused, match=r"line 2.*--encoding"):
        read(data)
    assert read(data, encoding=encoding) == [{"work": name}]


@pytest.mark.parametrize(
    "name", ["Jiří Dvořák", "Petrović", "Michał", "Dębski", "Mráček", "Szűcs", "Erdős", "Băsescu", "Kamiński", "Plzeň"]
)
def test_one_central_european_name_is_not_taken_for_a_western_one(name):
    with pytest.raises(InputRefused, match=f"line 2.*'{name.split()[0]}' in cp1250"):
        read(f"work\n{name}\n".encode("cp1250"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["© Jiří Dvořák", "Šárka Mráčková", "Müller"]),
        ("cp1250", ["Michał Dębski", "Łódź", "Kamiński"]),
        ("cp1250", ["Szűcs Péter", "Erdős"]),
        ("cp1252", ["Søren Bjørn", "Kjær", "Muñoz", "João Simões", "Hélène à Liège", "Niccolò", "Forêt", "Cœur 5 m²"]),
    ],
)
def test_a_table_that_only_one_windows_code_page_spells_well_is_read_in_it(encoding, names):
    assert read("\n".join(["work", *names]).encode(encoding)) == [{"work": name} for name in names]


@pytest.mark.parametrize("encoding", ["klingon", "hex", "punycode", "unicode_escape", "undefined", "\0"], ids=ascii)
def test_what_is_no_encoding_of_files_is_refused(encoding):
    with pytest.raises(InputRefused, match="is not an encoding"):
        read(CLEAN, encoding=encoding)


def test_sheets_dates_numbers_and_merged_cells():
    header = ["work", "credit"]
    data = workbook([header, [12.0, datetime.fromisoformat("2025-03-01")]], [header, ["a", "x"], ["b"]], merge="B2:B3")
    assert [list(row.values()) for row in read(data)] == [["12", "2025-03-01"], ["a", "x"], ["b", "x"]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("name,credit\n", "no header row with: work.*'name'"),
        ('work,credit\na,b\nc,"d\ne,f\n', "row 3: a quote"),
        ("work,credit\n\na,Müller, Söhne\n", "row 3: it has more cells"),
        ("work,photo\na,b\n", "row 2: two columns"),
        ("work\nééééé\n".encode() + b"\xff", "line 3: a character is damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable XLSX"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (workbook([["work"], ["=A1"]]), "cell A2: the formula was never calculated"),
    ],
    ids=lambda _: "",
)
def test_a_refusal_names_place_and_cause(data, message):
    with pytest.raises(InputRefused, match=message):
        read(data)


def test_a_huge_file_is_refused():
    with pytest.raises(TooLarge):
        read(bytes(MAX_BYTES + 1))


@given(st.binary(max_size=40))
def test_any_bytes_are_read_or_refused_by_name(tail):
    try:
        rows = read(b"work,credit\n" + tail)
    except InputRefused as error:
        assert str(error).startswith("f")
    else:
        assert all(set(row) <= {"work", "credit"} for row in rows)
