"""An owner's works as a table with a row for each current file, which is also a manifest."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

from backends.connections import Backends
from backends.database.statements import batches
from rights.accounts.owners import Owners
from rights.catalog.manifests import EXPORTED_FACTS
from rights.catalog.works import DETAILS, Works
from rights.tables import safe_cell

COLUMNS = (*EXPORTED_FACTS[:2], "file", *DETAILS, *EXPORTED_FACTS[2:])


def catalog_rows(backends: Backends, owner_id: str | None) -> Iterator[dict[str, Any]]:
    """Yield a row with `COLUMNS` for each file that has not been replaced. With no owner, yield every owner's."""
    works, names = Works(backends), {owner.id: owner.name for owner in Owners(backends).all()}
    for some in batches(works.all(owner_id)):
        for work in works.described(some):
            for file in (file for file in work["versions"] if not file["replaced_at"]):
                location = "/".join(filter(None, (file["path"], file["file_name"] or file["id"])))
                of_work = {
                    "work_id": work["id"],
                    "archived_at": work["archived_at"],
                    "owner": names.get(work["owner_id"]),
                }
                row = file | of_work | {"file": location}
                yield {name: row[name] for name in COLUMNS}


def catalog_csv(rows: Iterable[dict[str, Any]]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(COLUMNS)
    for row in rows:
        keywords = "; ".join(row["keywords"])
        if len(row["keywords"]) == 1 and set(keywords) & set(",|"):
            keywords += ";"  # Otherwise it would be read as several.
        cells = (row | {"keywords": keywords}).values()
        writer.writerow(safe_cell("" if cell is None else str(cell)) for cell in cells)
    return text.getvalue()
