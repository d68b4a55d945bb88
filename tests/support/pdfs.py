"""Reads PDFs back with PDFium, the viewer in Chrome."""

import pypdfium2


def pdf_pages(pdf):
    """Return the text of each page."""
    return [page.get_textpage().get_text_range().replace("\r\n", "\n") for page in pypdfium2.PdfDocument(pdf)]


def pdf_text(pdf):
    return "\n".join(pdf_pages(pdf))


def pdf_contains(pdf, text):
    """Return whether the text is in the PDF, wherever its lines wrap."""
    # PDFium reports a hyphen at the end of a line as U+FFFE.
    return "".join(text.split()) in "".join(pdf_text(pdf).replace("\ufffe", "-").split())
