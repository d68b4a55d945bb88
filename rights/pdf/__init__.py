"""PDF documents made of plain text, tables and pictures."""

from rights.pdf.document import Document, PaperSize, UnreadablePicture

__all__ = ["Document", "PaperSize", "UnreadablePicture"]
