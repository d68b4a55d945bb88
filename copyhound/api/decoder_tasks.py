"""What the API's decoder processes do with uploads. Arguments and results are pickled."""

from collections import Counter
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

from backends.connections import Backends
from backends.jobs.time_limits import note_progress
from copyhound.api.decoders import DecoderContext
from copyhound.api.records import LicenseImport
from copyhound.discovery import supplied
from copyhound.operations import hash_lists
from copyhound.operations.checking import Checker
from copyhound.operations.own_parts import mark_own_part
from copyhound.operations.rejecting import reject_picture
from copyhound.operations.twins import find_twins_of
from copyhound.operations.works import NewFile, Registrar, Registration, rebuild_signature
from rights.accounts.owners import Owner
from rights.catalog import manifests
from rights.catalog.works import CropBox, Work
from rights.evidence.verification import verify_export
from rights.licenses import granting


def check(
    context: DecoderContext, owner_id: str | None, content: Path | str, name: str, method: str = ""
) -> dict[str, Any]:
    return _checker(context, owner_id).check(content, name, method).public()


@lru_cache(maxsize=1)
def _checker(context: DecoderContext, owner_id: str | None) -> Checker:
    """Return a checker, cached for the upload's next file because it loads the hash lists."""
    return Checker(context.backends, context.search, owner_id)


def register(context: DecoderContext, owner: Owner, new: NewFile) -> Registration:
    return Registrar(context.backends, owner, context.search).add_one(new)


def rebuild(context: DecoderContext, file: Work) -> Registration:
    return rebuild_signature(context.backends, file)


def find_twins(context: DecoderContext, file: Work) -> bool:
    return find_twins_of(context.backends, context.search, file)


def mark_part(context: DecoderContext, file_id: str, part: CropBox | None, owner_id: str | None) -> dict[str, Any]:
    return mark_own_part(context.backends, file_id, part, owner_id).public()


def reject(
    context: DecoderContext, finding_id: str, by: str, note: str, owner_id: str | None, sha256: str | None
) -> dict[str, Any]:
    return reject_picture(context.backends, finding_id, by, note, owner_id, sha256).public()


def read_manifest(_: DecoderContext, data: bytes, file_name: str, encoding: str | None) -> manifests.Manifest:
    return manifests.read_manifest(data, file_name, encoding)


def import_licenses(context: DecoderContext, /, owner: Owner, data: bytes, file_name: str, **options: Any) -> str:
    """Import licenses and return the response as JSON text, which is too slow to build in the API's process."""
    imported = granting.import_licenses(context.backends, owner, data, file_name, **options)
    return LicenseImport.model_validate(license_report(context.backends, owner, imported)).model_dump_json()


def license_report(backends: Backends, owner: Owner, imported: granting.LicenseImportResult) -> dict[str, Any]:
    return {
        "items": granting.described(backends, owner, imported.licenses),
        "added": len(imported.new_ids),
        "amended": len(imported.amended_ids),
        "warnings": [note.replace("--fee-basis flat", "the fee basis flat") for note in imported.warnings],
        "findings_changed": imported.findings_changed,
        "ended": sorted(imported.ended_ids),
    } | (imported.preview.public() if imported.preview else {})


def import_hashes(
    context: DecoderContext,
    owner_id: str,
    data: bytes,
    file_name: str,
    *,
    method: str,
    encoding: str | None,
    collection: str,
    for_operator: bool,
    dry_run: bool = False,
) -> dict[str, Any]:
    listed = hash_lists.read_hash_list(data, file_name, method, encoding)
    counts = Counter[str]()
    if dry_run:
        found = hash_lists.preview_hash_list(context.backends, owner_id, listed, collection)
        return {"warnings": listed.warnings} | found.public()
    for imported in hash_lists.import_hash_list(context.backends, owner_id, listed, collection):
        note_progress()
        counts[imported.status] += 1
    # Those warnings count every owner's works.
    weak = hash_lists.weak_methods(context.backends, listed) if for_operator else []
    return {**counts, "warnings": listed.warnings + weak}


def export_hashes(context: DecoderContext, works: list[Work], method: str) -> list[hash_lists.Exported]:
    return list(hash_lists.export_hash_list(context.backends, works, method, fork=False))


def supply_evidence(
    context: DecoderContext, owner_id: str, url: str, data: bytes, file_name: str, seen_on: date | None
) -> dict[str, Any]:
    return supplied.supply_evidence(context.backends, owner_id, url, data, file_name, seen_on, context.search).public()


def verify_evidence(context: DecoderContext, path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return verify_export(file, context.backends.settings.timestamp_ca).public()
