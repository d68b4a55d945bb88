"""Builds a PDF from headings, paragraphs, tables and pictures.

Typst does the typesetting. The content reaches `layout.typ` as JSON strings, so no text is ever read as markup.
"""

import io
import json
import tempfile
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import typst
from PIL import Image, ImageOps

from rights.pdf.fonts import font_families, load_fonts, printable

PaperSize = Literal["a4", "us-letter"]

MAX_PICTURE_SIDE_PIXELS = 1600
_LAYOUT = Path(__file__).with_name("layout.typ")


class UnreadablePicture(ValueError):
    """The bytes given for a picture could not be decoded."""


class Document:
    """A document that grows block by block. Each method returns the document, and `render` returns the PDF.

    Every page has the `footer`, or else the title, and "Page N of M" at its foot.
    """

    def __init__(self, title: str, *, footer: str | None = None, paper: PaperSize = "a4") -> None:
        self._title = title
        self._footer = title if footer is None else footer
        self._paper = paper
        self._blocks: list[dict[str, Any]] = [{"kind": "heading", "level": 1, "text": _text(title)}]
        self._pictures: dict[str, bytes] = {}

    def heading(self, text: str, level: Literal[1, 2] = 1) -> Self:
        """Add the heading of a section (level 1) or of a subsection (level 2)."""
        return self._add("heading", level=level + 1, text=_text(text))

    def paragraph(self, text: str, *, bold: bool = False, small: bool = False) -> Self:
        """Add text with its line breaks, blank lines and indentation. It may run over several pages."""
        return self._add("paragraph", text=_text(text), bold=bold, small=small)

    def fields(self, pairs: Iterable[tuple[str, str]]) -> Self:
        """Add labels, each with its value beside it."""
        rows = [[_text(label), _text(value)] for label, value in pairs]
        return self._add("fields", rows=rows) if rows else self

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        *,
        widths: Sequence[float] | None = None,
        right_aligned: Collection[int] = (),
        total: Sequence[str] | None = None,
    ) -> Self:
        """Add a table whose header repeats on every page.

        `widths` are the columns' shares of the page, `right_aligned` holds column indexes, and `total` is a last row
        in bold.
        """
        shares = list(widths or [1] * len(header))
        body = [*rows, *([] if total is None else [total])]
        if not header or any(len(row) != len(header) for row in [shares, *body]):
            raise ValueError(f"The widths and every row must have one entry for each of the {len(header)} columns.")
        if min(shares) <= 0:
            raise ValueError("A column's width must be positive.")
        return self._add(
            "table",
            header=[_text(cell) for cell in header],
            rows=[[_text(cell) for cell in row] for row in body],
            shares=[share / sum(shares) for share in shares],
            right_aligned=list(right_aligned),
            has_total=total is not None,
        )

    def picture(self, content: bytes, caption: str = "", *, max_height_mm: float = 90) -> Self:
        """Add one picture. See `pictures`."""
        return self.pictures([(content, caption)], max_height_mm=max_height_mm)

    def pictures(self, captioned: Sequence[tuple[bytes, str]], *, max_height_mm: float = 70) -> Self:
        """Add JPEG, PNG, WebP or GIF pictures side by side, each above its caption. Raises `UnreadablePicture`.

        A picture is encoded again, without its metadata and at most `MAX_PICTURE_SIDE_PIXELS` on a side.
        """
        items = []
        for content, caption in captioned:
            name = f"{len(self._pictures)}.jpg"
            self._pictures[name], aspect_ratio = _as_plain_jpeg(content)
            items.append({"file": name, "aspect_ratio": aspect_ratio, "caption": _text(caption)})
        return self._add("pictures", items=items, max_height_mm=max_height_mm) if items else self

    def page_break(self) -> Self:
        """Go on at the top of a new page, unless this page is still empty."""
        return self._add("page_break")

    def render(self) -> bytes:
        """Return the PDF, with the fonts that it uses embedded."""
        content = {
            "title": _one_line(self._title),
            "footer": _one_line(self._footer, max_length=80),
            "paper": self._paper,
            "fonts": font_families(),
            "blocks": self._blocks,
        }
        with tempfile.TemporaryDirectory(prefix="copyhound-pdf-") as name:
            folder = Path(name)
            files = {"main.typ": _LAYOUT.read_bytes(), "content.json": json.dumps(content).encode(), **self._pictures}
            for file_name, data in files.items():
                (folder / file_name).write_bytes(data)
            compiler = typst.Compiler(folder / "main.typ", root=folder, font_paths=load_fonts())
            pdf = compiler.compile(format="pdf", pdf_tags=False)
        assert isinstance(pdf, bytes)
        return pdf

    def _add(self, kind: str, **fields: Any) -> Self:
        self._blocks.append({"kind": kind, **fields})
        return self


def _one_line(text: str, max_length: int = 300) -> str:
    line = printable(" ".join(text.split()))
    return line if len(line) <= max_length else line[: max_length - 1] + "…"


def _text(text: str) -> dict[str, Any]:
    """Split text into lines, each with its own direction. Text that is all right-to-left is aligned to the right."""
    lines = [printable(line.expandtabs(4)) for line in text.splitlines()]
    directions = [_direction(line) for line in lines]
    return {
        "lines": [{"text": line, "rtl": way == "rtl"} for line, way in zip(lines, directions, strict=True)],
        "rtl": "rtl" in directions and "ltr" not in directions,
    }


def _direction(line: str) -> Literal["ltr", "rtl"] | None:
    """Return the direction of the line's first letter, or None if it has no letter."""
    for character in line:
        match unicodedata.bidirectional(character):
            case "L":
                return "ltr"
            case "R" | "AL":
                return "rtl"
    return None


def _as_plain_jpeg(content: bytes) -> tuple[bytes, float]:
    """Return the picture as an upright JPEG on white, and its width divided by its height."""
    try:
        with Image.open(io.BytesIO(content), formats=["JPEG", "PNG", "WEBP", "GIF"]) as opened:
            opened.thumbnail((MAX_PICTURE_SIDE_PIXELS, MAX_PICTURE_SIDE_PIXELS))
            upright = ImageOps.exif_transpose(opened).convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise UnreadablePicture(f"The picture could not be decoded: {error}") from error
    flat = Image.new("RGB", upright.size, "white")
    flat.paste(upright, mask=upright)
    encoded = io.BytesIO()
    flat.save(encoded, "JPEG", quality=88)
    return encoded.getvalue(), flat.width / flat.height
