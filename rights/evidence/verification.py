"""Checks an exported ZIP against its manifest, its captures and its timestamps. It needs no other record."""

import hashlib
import json
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

from backends.errors import InputRefused, TooLarge
from rights.evidence.package import CASE_RECORD, MANIFEST, RECORD, TOKEN_SUFFIX, WACZ, capture_folder
from rights.evidence.store import SCREENSHOT, WARC
from rights.evidence.token_checks import RecordedFiles, TokenCheck, check_tokens
from rights.evidence.tokens import MAX_TOKEN_BYTES
from rights.evidence.wacz import ARCHIVE_FOLDER
from rights.evidence.warc import examine_warc

MAX_UNPACKED_BYTES = 32 << 30
_MAX_LISTING_BYTES = 64 << 20
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)
_RECORD_ERRORS = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
_LINE = re.compile(r"([0-9a-f]{64}) [ *](.+)")
_CAPTURE_FOLDER = re.compile(r"(?:findings/[^/]+/)?captures/[^/]+/")
_MANIFEST_TOKEN = MANIFEST + TOKEN_SUFFIX


@dataclass(frozen=True)
class Verification:
    """The result of verifying an export. It is intact if it has no `faults`."""

    finding_id: str | None
    files: int
    # The manifest has the digest of every other file, so this one value, noted elsewhere at export, verifies them all.
    manifest_sha256: str
    faults: list[str]
    case_id: str | None = None
    timestamps: list[TokenCheck] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # Why a stranger cannot rely on it, even if it has no fault.
    remarks: list[str] = field(default_factory=list)

    @property
    def is_trusted(self) -> bool:
        """Whether a trusted authority's timestamps cover every capture, every original and the manifest."""
        return bool(self.timestamps) and not (self.faults or self.doubts)

    def public(self) -> dict[str, Any]:
        return {"intact": not self.faults, "trusted": self.is_trusted} | asdict(self)


def verify_export(file: IO[bytes], ca: Path | None = None) -> Verification:
    """Verify an exported ZIP.

    `ca` holds the root certificates to trust, by default the public ones. A certificate in the ZIP is never trusted.
    """
    try:
        archive = zipfile.ZipFile(file)
    except _ZIP_ERRORS:
        raise InputRefused("This is not a whole ZIP file. Export the finding again.") from None
    with archive:
        names = Counter(_file_names(archive))
        if MANIFEST not in names:
            raise InputRefused(f"This ZIP has no {MANIFEST} at its top, so it is not an export as Copyhound wrote it.")
        digests = {name: _digest(archive, name) for name in names}
        listed = {found[2]: found[1] for found in map(_LINE.fullmatch, _text(archive, MANIFEST).splitlines()) if found}
        faults = [f"{name} is in the ZIP {count} times" for name, count in names.items() if count > 1]
        faults += [
            f"{name} is not in the manifest" for name in sorted(names.keys() - listed - {MANIFEST, _MANIFEST_TOKEN})
        ]
        for name, digest in listed.items():
            if digests.get(name) != digest:
                faults.append(f"{name} {'has changed' if name in names else 'is missing'}")
        records = _RecordChecker(archive, digests)
        finding_id, case_id = records.check()
        tokens = {name: _read(archive, name, MAX_TOKEN_BYTES) for name in names if name.endswith(TOKEN_SUFFIX)}
        result = check_tokens(tokens, digests, records.claims, ca)
        faults += records.faults + result.faults
        return Verification(
            finding_id, len(listed), digests[MANIFEST], faults, case_id, result.checks, result.doubts, result.remarks
        )


class _RecordChecker:
    """Checks an export's records against its WARCs, which exposes a file that was changed along with the manifest."""

    def __init__(self, archive: zipfile.ZipFile, digests: dict[str, str]) -> None:
        self._archive = archive
        self._digests = digests
        self._unclaimed: dict[str, dict[str, str]] = {}  # The files of each capture's folder, with their digests.
        for name, digest in digests.items():
            if folder := _CAPTURE_FOLDER.match(name):
                self._unclaimed.setdefault(folder[0], {})[name[folder.end() :]] = digest
        self.claims = RecordedFiles()
        self.faults: list[str] = []

    def check(self) -> tuple[str | None, str | None]:
        """Run the checks. Returns the finding's id and the case's id, of which at most one is set."""
        finding_id = case_id = None
        if CASE_RECORD in self._digests:
            case_id = self._check_case()
        else:
            finding_id = self._check_finding("")
        if not self.faults:
            self.faults += [f"{folder} belongs to no finding of this export" for folder in self._unclaimed]
            self._check_wacz()
        return finding_id, case_id

    def _check_case(self) -> str | None:
        try:
            record = json.loads(_text(self._archive, CASE_RECORD))
            case_id, finding_ids = str(record["case"]["id"]), dict.fromkeys(map(str, record["findings"]))
        except _RECORD_ERRORS:
            self.faults.append(f"{CASE_RECORD} cannot be read")
            return None
        for finding_id in finding_ids:
            self._check_finding(f"findings/{finding_id}/")
        return case_id

    def _check_finding(self, folder: str) -> str | None:
        try:
            record = json.loads(_text(self._archive, folder + RECORD))
            finding, withheld = record["finding"], set(record.get("withheld", ()))
            pages = {address["page_url"] for address in finding.get("addresses") or [finding]}
            if finding["page_url"] not in pages:
                self.faults.append(f"{folder}{RECORD} names a page that is not among the finding's addresses")
            self.claims.listed |= {str(each["file"]): str(each["stamped_at"]) for each in record.get("timestamps", ())}
            if original := record.get("original"):
                self.claims.add(str(original), str(record["work"]["sha256"]), record["work"]["registered_at"])
                if original not in withheld and original not in self._digests:
                    self.faults.append(f"{original} is not in the ZIP")
            for capture in finding["evidence"]:
                place = folder + capture_folder(capture["id"])
                self.claims.add(place + WARC, str(capture["warc_sha256"]), capture["captured_at"], is_capture=True)
                files = self._unclaimed.pop(place, {})
                if WARC in files or place + WARC not in withheld:
                    self._check_capture(place, files, capture, pages)
            return str(finding["id"])
        except _RECORD_ERRORS:
            self.faults.append(f"{folder}{RECORD} cannot be read")
            return None

    def _check_capture(self, folder: str, files: dict[str, str], recorded: dict[str, Any], pages: set[str]) -> None:
        if files.get(WARC) != recorded["warc_sha256"]:
            self.faults.append(f"{folder}{WARC} is not the file that was captured")
            return
        with self._archive.open(folder + WARC) as file:
            warc = examine_warc(file)
        self.faults += [f"{folder}{WARC}: {problem}" for problem in warc.faults]
        if warc.faults:
            return
        details, media_sha256 = warc.details, warc.responses[-1]
        agreements = {
            "file": (recorded["media_sha256"], recorded["image_url"]) == (media_sha256, details["image_url"]),
            "time": recorded["captured_at"] == details["media"]["fetched_at"],
            "page": details["page_url"] in pages,
        }
        self.faults += [
            f"{folder}{WARC} has another {fact} than {RECORD} gives"
            for fact, agrees in agreements.items()
            if not agrees
        ]
        # Captures of earlier releases do not list their previews.
        expected = details.get("previews", {}) | {"page.txt": warc.responses[0]}
        for name, digest in files.items():
            wanted = media_sha256 if name.startswith("served.") else expected.get(name, digest)
            if digest != wanted or (name == SCREENSHOT and digest not in warc.payloads):
                self.faults.append(f"{folder}{name} is not what the WARC holds")

    def _check_wacz(self) -> None:
        if WACZ not in self._digests:
            return
        captured = {digest for name, digest in self._digests.items() if name.endswith(f"/{WARC}")}
        try:
            with self._archive.open(WACZ) as file, zipfile.ZipFile(file) as wacz:
                held = {_digest(wacz, name) for name in _file_names(wacz) if name.startswith(ARCHIVE_FOLDER)}
        except _ZIP_ERRORS:
            held = None
        if held != captured:
            self.faults.append(f"{WACZ} does not hold the same captures")


def _file_names(archive: zipfile.ZipFile) -> list[str]:
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise TooLarge(f"This ZIP unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB, which no export does.")
    return [member.filename for member in members]


def _digest(archive: zipfile.ZipFile, name: str) -> str:
    """Return the SHA-256 of a member of the ZIP, or "" if it is damaged."""
    digest = hashlib.sha256()
    try:
        with archive.open(name) as member:
            while chunk := member.read(1 << 20):
                digest.update(chunk)
    except _ZIP_ERRORS:
        return ""
    return digest.hexdigest()


def _text(archive: zipfile.ZipFile, name: str) -> str:
    return _read(archive, name, _MAX_LISTING_BYTES).decode("utf-8-sig", errors="replace")


def _read(archive: zipfile.ZipFile, name: str, max_bytes: int) -> bytes:
    try:
        with archive.open(name) as member:
            return member.read(max_bytes)
    except (KeyError, *_ZIP_ERRORS):
        return b""
