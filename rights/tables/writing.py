"""CSV that a spreadsheet opens as it is."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from backends.texts import encodable
from rights.tables.cells import safe_cell

_NEGATIVE_NUMBER = re.compile(r"-[0-9]+\.[0-9]+")
_CHUNK_CHARACTERS = 2**16


def csv_chunks(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Iterator[bytes]:
    """Yield a CSV file in chunks, with formulas escaped. It starts with the UTF-8 byte order mark for Excel."""
    text = io.StringIO()
    text.write("\ufeff")
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows:
        writer.writerow([_cell(row.get(column)) for column in columns])
        if text.tell() > _CHUNK_CHARACTERS:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _cell(value: object) -> str:
    if isinstance(value, list | tuple):
        value = "; ".join(map(str, value))
    text = "" if value is None else encodable(str(value))
    return text if _NEGATIVE_NUMBER.fullmatch(text) else safe_cell(text)
