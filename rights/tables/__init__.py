"""Reads CSV, TSV and XLSX tables as people save them, in any common encoding, separator and layout."""

from rights.tables.cells import safe_cell
from rights.tables.reader import Row, Table, read_table

__all__ = ["Row", "Table", "read_table", "safe_cell"]
