from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused
from rights.tables.cells import clean_cell, number_cell, read_amount, read_count, safe_cell
from rights.tables.dates import DateReader

SPELLINGS = (
    "2025-03-01|2025/3/1|20250301|01.03.2025|1. März 2025|1-Mar-25|Saturday, March 1st, 2025|1 de marzo de 2025"
    "|2025-03-01T23:59:59+02:00|2025-03-01 12:00 AM|45717|2025年3月1日|March 2025"
)


@pytest.mark.parametrize("cell", SPELLINGS.split("|"))
def test_spellings_of_one_day(cell):
    assert DateReader([cell]).read(cell) == date(2025, 3, 1)


def test_day_and_month_are_told_apart_by_the_file_or_the_caller_and_never_guessed():
    assert DateReader(["31/12/2025"]).read("01/02/2025") == date(2025, 2, 1)
    assert DateReader(["12/31/25"]).read("01/02/2025") == date(2025, 1, 2)
    assert DateReader([], "mdy").read("1/2/25") == date(2025, 1, 2)
    for others in ([], ["31/12/2025", "12/31/2025"]):
        with pytest.raises(InputRefused, match="ambiguous: 1 February or January 2"):
            DateReader(others).read("01/02/2025")


def test_a_period_ends_on_its_last_day():
    assert [DateReader([]).read(cell, last=True) for cell in ("2024", "02/2024")] == [
        date(2024, 12, 31),
        date(2024, 2, 29),
    ]


@pytest.mark.parametrize("cell", ["2025-02-30", "soon", "1 March", "0", "#REF!", "13/13/2025"])
def test_what_is_no_date_is_refused(cell):
    with pytest.raises(InputRefused, match="not a date"):
        DateReader([]).read(cell)


@given(st.dates(date(1970, 1, 1), date(2069, 1, 1)), st.sampled_from(["%d/%m/%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]))
def test_any_day_is_read_back(day, pattern):
    assert DateReader([], "dmy").read(day.strftime(pattern)) == day


@pytest.mark.parametrize("cell", ["1250.5", "1,250.50", "1.250,50", "1 250,5", "1'250.50", "1.2505E+03", "１２５０.５"])
def test_spellings_of_one_amount(cell):
    assert read_amount(cell) == Decimal("1250.5")


def test_three_digits_after_a_mark_are_ambiguous_only_in_a_typed_amount():
    assert read_count("1.200") == read_count("1,200") == 1200
    assert read_amount(number_cell(1.234)) == Decimal("1.234")
    with pytest.raises(InputRefused, match="Write 1234 or"):
        read_amount("1.234")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@home"])
def test_a_formula_is_written_as_text_and_read_back(text):
    assert safe_cell(text) == f"'{text}"
    assert clean_cell(safe_cell(text)) == text
