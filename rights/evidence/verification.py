"""Checks an exported ZIP against its own manifest and the digests taken at capture. It needs no other record."""

import hashlib
import json
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import asdict, dataclass
from typing import IO, Any

from backends.errors import InputRefused, TooLarge
from rights.evidence.export import MANIFEST, RECORD, capture_folder
from rights.evidence.locker import WARC
from rights.evidence.warc import check_warc

MAX_UNPACKED_BYTES = 32 << 30
_MAX_LISTING_BYTES = 8 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)
_LINE = re.compile(r"([0-9a-f]{64}) [ *](.+)")


@dataclass(frozen=True)
class Verification:
    finding_id: str | None
    files: int
    # The manifest fixes every other file, so this one value, noted elsewhere at export, vouches for them all.
    manifest_sha256: str
    faults: list[str]

    def public(self) -> dict[str, Any]:
        return {"intact": not self.faults} | asdict(self)


def verify_export(file: IO[bytes]) -> Verification:
    try:
        archive = zipfile.ZipFile(file)
    except _DAMAGE:
        raise InputRefused("This is not a whole ZIP file. Export the finding again.") from None
    with archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise TooLarge(f"This ZIP unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB, which no export does.")
        names = Counter(member.filename for member in members)
        if MANIFEST not in names:
            raise InputRefused(f"This ZIP has no {MANIFEST} at its top, so it is not an export as Copyhound wrote it.")
        digests = {name: _digest(archive, name) for name in names}
        listed = {found[2]: found[1] for found in map(_LINE.fullmatch, _text(archive, MANIFEST).splitlines()) if found}
        faults = [f"{name} is in the ZIP {count} times" for name, count in names.items() if count > 1]
        faults += [f"{name} is not in the manifest" for name in sorted(names.keys() - listed.keys() - {MANIFEST})]
        for name, digest in listed.items():
            if digests.get(name) != digest:
                faults.append(f"{name} {'has changed' if name in names else 'is missing'}")
        finding_id, differences = _compare_with_capture(archive, digests)
        return Verification(finding_id, len(listed), digests[MANIFEST], faults + differences)


def _compare_with_capture(archive: zipfile.ZipFile, digests: dict[str, str]) -> tuple[str | None, list[str]]:
    """A file that was changed together with the manifest still differs from what was recorded when it was captured."""
    try:
        finding = json.loads(_text(archive, RECORD))["finding"]
        captures = [(capture_folder(one["id"]), one["warc_sha256"], one["media_sha256"]) for one in finding["evidence"]]
        finding_id = str(finding["id"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None, [f"{RECORD} cannot be read"]
    faults = []
    for folder, warc_sha256, media_sha256 in captures:
        if digests.get(folder + WARC) != warc_sha256:
            faults.append(f"{folder}{WARC} is not the file that was captured")
            continue
        with archive.open(folder + WARC) as warc:
            problems, payloads = check_warc(warc)
        faults += [f"{folder}{WARC}: {problem}" for problem in problems]
        for name, digest in digests.items():
            is_served = name.startswith(f"{folder}served.")
            if (is_served and digest != media_sha256) or (name == f"{folder}page.txt" and digest not in payloads):
                faults.append(f"{name} is not what the WARC holds")
    return finding_id, faults


def _digest(archive: zipfile.ZipFile, name: str) -> str:
    """Empty if the member is damaged."""
    digest = hashlib.sha256()
    try:
        with archive.open(name) as member:
            while chunk := member.read(1 << 20):
                digest.update(chunk)
    except _DAMAGE:
        return ""
    return digest.hexdigest()


def _text(archive: zipfile.ZipFile, name: str) -> str:
    try:
        with archive.open(name) as member:
            return member.read(_MAX_LISTING_BYTES).decode("utf-8-sig", errors="replace")
    except (KeyError, *_DAMAGE):
        return ""
