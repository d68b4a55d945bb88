"""The ZIP of an export: the names of its files, and how they are written with their digests and timestamps."""

import hashlib
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from backends.clock import iso
from rights.evidence.timestamps import StoredTimestamp

# "lawyer" gets everything. "other_side" gets no private note and no original.
Audience = Literal["lawyer", "other_side"]

MANIFEST = "manifest.sha256"
RECORD = "finding.json"
CASE_RECORD = "case.json"
WACZ = "evidence.wacz"
PDF_REPORT = "report.pdf"
INSTRUCTIONS = "VERIFY.txt"
TOKEN_SUFFIX = ".tsr"  # A file's token has the file's name, and this after it.


def capture_folder(evidence_id: str) -> str:
    return f"captures/{evidence_id}/"


@dataclass(frozen=True)
class StampedFile:
    """A file of an export, with its digest and timestamp."""

    name: str
    sha256: str
    stamp: StoredTimestamp

    def public(self) -> dict[str, Any]:
        stamp = {"stamped_at": iso(self.stamp.stamped_at), "authority": self.stamp.authority}
        return {"file": self.name, "sha256": self.sha256, "token": self.name + TOKEN_SUFFIX} | stamp


class EvidencePackage:
    """Writes files into an export's ZIP, and tracks their SHA-256 digests and timestamps."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.digests: dict[str, str] = {}
        self.stamped: dict[str, StampedFile] = {}

    def add(self, name: str, data: bytes) -> None:
        is_text = name.endswith((".txt", ".json", ".html", MANIFEST))
        self._archive.writestr(name, data, zipfile.ZIP_DEFLATED if is_text else zipfile.ZIP_STORED)
        self.digests[name] = hashlib.sha256(data).hexdigest()

    def add_file(self, name: str, path: Path) -> None:
        self._archive.write(path, name)
        with path.open("rb") as file:
            self.digests[name] = hashlib.file_digest(file, "sha256").hexdigest()

    def add_token(self, name: str, sha256: str, stamp: StoredTimestamp | None) -> None:
        """Add the token, if there is one, of a file that is in the package or is withheld from it."""
        if stamp and name not in self.stamped:
            self.add(name + TOKEN_SUFFIX, stamp.token)
            self.stamped[name] = StampedFile(name, sha256, stamp)

    def add_manifest(self) -> str:
        """List every file that was added so far, and return the list's own SHA-256."""
        self.add(MANIFEST, "".join(f"{digest}  {name}\n" for name, digest in self.digests.items()).encode())
        return self.digests[MANIFEST]
