import io
import random

import pypdf
import pypdfium2
import pytest
from PIL import Image

from rights.pdf import Document, UnreadablePicture
from tests.support.pdfs import pdf_contains, pdf_pages, pdf_text

NAMES = [
    "Ελένη Παπαδοπούλου",
    "Анна Щербакова",
    "王小明摄影 臺灣",
    "山田たろう・カメラ",
    "김민준 사진",
    "محمد عبد الله",
    "فاطمة الزهراء",
    "שרה כהן",
    "प्रिया शर्मा",
    "สมชาย น้ำใจดี",
    "Nguyễn Łukasz İşık ₹ € 📷",
]


def everywhere(text):
    return Document(text).heading(text).paragraph(text).fields([(text, text)]).table([text], [[text]]).render()


def glyph_boxes(pdf):
    for page in pypdfium2.PdfDocument(pdf):
        text = page.get_textpage()
        yield from (text.get_charbox(index) for index in range(text.count_chars()))


@pytest.mark.parametrize("name", NAMES)
def test_a_name_in_any_script_can_be_extracted_again(name):
    assert pdf_contains(Document("Invoice").paragraph(name).render(), name)


def test_right_to_left_text_starts_at_the_right_margin():
    page = pypdfium2.PdfDocument(Document("").paragraph("שרה").render())[0]
    text = page.get_textpage()
    lefts = {text.get_text_range(index, 1): text.get_charbox(index)[0] for index in range(text.count_chars())}
    assert lefts["ש"] > lefts["ר"] > lefts["ה"] > page.get_width() * 0.8


@pytest.mark.parametrize(
    "text", ['#read("content.json")', "*a* _b_ $c$ `d` @e <f>", '] #panic() [ \\u{41} "q" -- // x', "<b>&amp;</b>"]
)
def test_markup_stays_text(text):
    assert "".join(pdf_text(everywhere(text)).split()).count("".join(text.split())) == 8


def test_a_character_that_cannot_be_printed_is_spelled_out():
    assert pdf_contains(everywhere("aཀ\x00\u202e\ud800z"), "a[U+0F40][U+0000][U+202E][U+D800]z")


def test_line_breaks_are_kept():
    assert "one\ntwo\nthree" in pdf_text(Document("T").paragraph("one\r\ntwo\n\nthree").render())


def test_a_long_address_wraps_inside_the_margins_and_gains_no_character():
    url = "https://example.com/" + "W0mQ" * 150 + "?a=b"
    document = Document("T").paragraph(url).fields([("c", url)])
    pdf = document.page_break().table(["a", "b"], [["", url]], widths=[4, 1]).render()
    assert max(right for _, _, right, _ in glyph_boxes(pdf)) < 540
    assert "".join(pdf_text(pdf).split()).count(url) == 3


def test_a_long_table_repeats_its_header_on_numbered_pages():
    rows = [[f"row {number}.", "1.00"] for number in range(90)]
    pages = pdf_pages(Document("T").table(["Item", "Fee"], rows, total=["Total", "90.00"]).render())
    assert len(pages) == 3
    assert all("Item Fee" in page and f"Page {number} of 3" in page for number, page in enumerate(pages, 1))
    assert all(row[0] in "".join(pages) for row in rows) and "Total 90.00" in pages[-1]


def test_a_cell_that_is_taller_than_a_page_loses_nothing():
    tall = "\n".join(f"line {number}." for number in range(120))
    for document in Document("T").table(["a"], [[tall]]), Document("T").fields([("a", tall)]):
        pdf = document.render()
        assert pdf_text(pdf).count("line ") == 120
        assert min(bottom for _, bottom, _, _ in glyph_boxes(pdf)) > 0


def test_a_row_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="2 columns"):
        Document("T").table(["a", "b"], [["only one"]])


def test_a_picture_is_upright_smaller_and_without_its_metadata():
    exif = Image.Exif()
    exif[0x0112], exif[0x010E] = 6, "a private remark"
    saved = io.BytesIO()
    Image.new("RGB", (3200, 1600), "teal").save(saved, "JPEG", exif=exif)
    pdf = Document("T").picture(saved.getvalue(), "The work").render()
    assert [picture.image.size for picture in pypdf.PdfReader(io.BytesIO(pdf)).pages[0].images] == [(800, 1600)]
    assert b"private remark" not in pdf and pdf_contains(pdf, "The work")
    with pytest.raises(UnreadablePicture):
        Document("T").picture(b"not a picture")


def test_any_text_renders():
    chance = random.Random(1)
    for _ in range(15):
        text = "".join(chr(chance.randrange(chance.choice([128, 0x1000, 0x3000, 0x1FFFF]))) for _ in range(80))
        assert pdf_contains(everywhere(f"{text}\nend"), "end")
    assert len(pdf_pages(everywhere(""))) == 1
