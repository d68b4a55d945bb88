"""One finding as one ZIP: the captures, the original, their timestamps, reports and a manifest."""

import hashlib
import json
import mimetypes
import re
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from backends.clock import iso
from backends.connections import Backends
from backends.errors import Conflict, NotFound
from rights.catalog.works import Work, Works
from rights.evidence import other_side
from rights.evidence.instructions import instructions_for
from rights.evidence.model import Evidence
from rights.evidence.package import (
    INSTRUCTIONS,
    MANIFEST,
    PDF_REPORT,
    RECORD,
    WACZ,
    Audience,
    EvidencePackage,
    capture_folder,
)
from rights.evidence.pdf_report import finding_pdf
from rights.evidence.report import Dossier, Exhibit, render_dossier
from rights.evidence.store import ALIGNED_PREVIEW, COPY_PREVIEW, SCREENSHOT, WARC, WORK_FRAME, EvidenceStore
from rights.evidence.timestamps import Timestamps
from rights.evidence.wacz import WaczWriter
from rights.evidence.warc import read_warc
from rights.findings.model import Finding
from rights.licenses import Licenses

__all__ = [
    *("MANIFEST", "RECORD", "Exporter", "capture_folder"),
    *("compared_file", "dossier_of", "exporting", "finding_report", "write_export"),
]

_RIGHTS = ("title", "collection", "creator", "notice", "credit", "license_url")
_PAGE = "page.txt"  # Under this name, a double click shows the source of the page and runs none of its scripts.


def compared_file(backends: Backends, finding: Finding) -> Work:
    """Return the file that the copy was compared with, carrying the title and rights of its work."""
    work = Works(backends).get(finding.work_id)
    file = Works(backends).get_many([finding.file_id]).get(finding.file_id, work)
    return file.model_copy(update={name: getattr(work, name) for name in _RIGHTS})


def write_export(backends: Backends, finding: Finding, file: IO[bytes], audience: Audience = "lawyer") -> str:
    """Write a finding's evidence ZIP to `file`. Returns the SHA-256 of its manifest, which identifies the export."""
    with exporting(backends, file, [finding], audience) as exporter:
        dossier = exporter.add_finding(finding, "", "work/")
        exporter.add_html_report(dossier, "")
        return exporter.finish(f"Evidence {finding.id}", finding_pdf(dossier, exporter.exported_at))


def finding_report(backends: Backends, finding: Finding, audience: Audience = "lawyer") -> bytes:
    """Return the PDF that the finding's ZIP holds."""
    return finding_pdf(dossier_of(backends, finding, audience), iso(time.time()))


@contextmanager
def exporting(
    backends: Backends, file: IO[bytes], findings: Sequence[Finding], audience: Audience
) -> Iterator["Exporter"]:
    """Yield an `Exporter` that writes a ZIP to `file`, and clean up its temporary files afterwards."""
    with (
        zipfile.ZipFile(file, "w") as archive,
        tempfile.TemporaryDirectory(prefix="copyhound-") as folder,
        Path(folder, WACZ).open("wb") as wacz_file,
        closing(WaczWriter(wacz_file)) as wacz,
    ):
        yield Exporter(backends, EvidencePackage(archive), wacz, Path(folder), findings, audience)


class Exporter:
    """Writes findings into a package. Call `finish` last."""

    def __init__(
        self,
        backends: Backends,
        package: EvidencePackage,
        wacz: WaczWriter,
        scratch: Path,
        findings: Sequence[Finding],
        audience: Audience,
    ) -> None:
        self._backends = backends
        self._wacz = wacz
        self._scratch = scratch
        self._audience = audience
        self._timestamps = Timestamps(backends)
        subjects = [finding.file_id for finding in findings]
        subjects += [capture.warc_sha256 for finding in findings for capture in finding.evidence]
        self._can_seal = self._timestamps.is_configured and self._timestamps.stamp_now(subjects)
        self.package = package
        self.exported_at = iso(time.time())

    def add_finding(self, finding: Finding, folder: str, work_folder: str) -> Dossier:
        """Add the captures and the record under `folder`, and the original under `work_folder` unless it is there."""
        dossier = dossier_of(self._backends, finding, self._audience, folder, work_folder, self._add_capture)
        work, names = dossier.work, [exhibit.folder + WARC for exhibit in dossier.exhibits]
        if dossier.original:
            self.package.add_token(dossier.original, work.sha256, dossier.registration)
            if self._audience == "lawyer" and dossier.original not in self.package.digests:
                self._backends.blobs.get_file(work.original_blob, self._scratch / "original")
                self.package.add_file(dossier.original, self._scratch / "original")
            names.append(dossier.original)
        record = {
            "exported_at": self.exported_at,
            "audience": self._audience,
            **self._records(finding, work),
            "original": dossier.original,
            "withheld": [name for name in names if name not in self.package.digests],
            "timestamps": [self.package.stamped[name].public() for name in names if name in self.package.stamped],
        }
        self.package.add(folder + RECORD, json.dumps(record, indent=1).encode())
        return dossier

    def add_html_report(self, dossier: Dossier, folder: str) -> None:
        self.package.add(f"{folder}report.html", render_dossier(dossier, self.exported_at).encode(errors="replace"))

    def finish(self, title: str, pdf: bytes) -> str:
        """Add what covers the whole package, and return the manifest's SHA-256."""
        self.package.add(PDF_REPORT, pdf)
        if not self._wacz.is_empty:
            self._wacz.finish(title, self.exported_at)
            self.package.add_file(WACZ, self._scratch / WACZ)
        self.package.add(INSTRUCTIONS, instructions_for(self.package).encode())
        sha256 = self.package.add_manifest()
        # This timestamp also covers the reports and records, which are generated for each export.
        self.package.add_token(MANIFEST, sha256, self._timestamps.request(sha256) if self._can_seal else None)
        return sha256

    def _records(self, finding: Finding, work: Work) -> dict[str, Any]:
        if self._audience == "other_side":
            return other_side.shared_records(finding, work)
        records: dict[str, Any] = {"finding": finding.detailed(), "work": work.public()}
        with suppress(NotFound):
            records["license"] = Licenses(self._backends).get(finding.license_id or "").model_dump(mode="json")
        return records

    def _add_capture(self, exhibit: Exhibit, files: dict[str, bytes]) -> None:
        for name, data in files.items():
            self.package.add(exhibit.folder + name, data)
        self.package.add_token(exhibit.folder + WARC, exhibit.evidence.warc_sha256, exhibit.stamp)
        if WARC in files:
            self._wacz.add(exhibit.evidence.id, files[WARC], exhibit.details.get("page_title", ""))


def dossier_of(
    backends: Backends,
    finding: Finding,
    audience: Audience,
    folder: str = "",
    work_folder: str = "work/",
    on_capture: Callable[[Exhibit, dict[str, bytes]], None] = lambda exhibit, files: None,
) -> Dossier:
    """Gather what the reports show. `on_capture` gets each capture with the files that the audience may have."""
    work, is_shared = compared_file(backends, finding), audience == "other_side"
    stamps = Timestamps(backends).of([work.id, *(capture.warc_sha256 for capture in finding.evidence)])
    originals = {file.sha256 for file in Works(backends).files(work.id)} if is_shared else set()
    exhibits, pictures = [], {}
    for capture in finding.evidence:
        details, files = _read_capture(EvidenceStore(backends.blobs), finding, capture)
        # A site that serves the very file of the work has put the original into its capture.
        is_withheld = capture.media_sha256 in originals
        if capture == finding.shown_evidence:
            pictures = {name: files[name] for name in files.keys() & {COPY_PREVIEW, ALIGNED_PREVIEW, WORK_FRAME}}
            pictures = {name: other_side.reduced(data) if is_shared else data for name, data in pictures.items()}
            pictures |= {name: files[name] for name in files.keys() & {SCREENSHOT}}
        if is_shared:
            files = {name: files[name] for name in (files.keys() & {_PAGE, SCREENSHOT} if is_withheld else files)}
            files.pop(WORK_FRAME, None)
        shown = pictures if capture == finding.shown_evidence else {}
        place, stamp = folder + capture_folder(capture.id), stamps.get(capture.warc_sha256)
        exhibits.append(Exhibit(capture, place, details, shown, stamp, is_withheld))
        on_capture(exhibits[-1], files)
    if work.kind == "hash":
        return Dossier(finding, work, None, None, exhibits, None, audience)
    preview = backends.blobs.get(work.preview_blob)
    original = f"{work_folder}original{_extension(work.media_type, work.file_name)}"
    preview = other_side.reduced(preview) if is_shared else preview
    return Dossier(finding, work, preview, original, exhibits, stamps.get(work.id), audience)


def _read_capture(
    locker: EvidenceStore, finding: Finding, evidence: Evidence
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the metadata in a capture's WARC, and the capture's files by name."""
    files = {name: locker.read(finding, name, evidence.id) for name in evidence.files}
    if hashlib.sha256(files[WARC]).hexdigest() != evidence.warc_sha256:
        raise Conflict(f"Capture {evidence.id} has changed since it was stored. Restore it from a backup.")
    contents = read_warc(files[WARC])
    files[f"served{_extension(contents.details['media']['media_type'])}"] = contents.media
    if contents.page is not None:
        files[_PAGE] = contents.page
    return contents.details, files


def _extension(media_type: str, own_file_name: str = "") -> str:
    """Return a safe file extension. A crawled server names the type, so any that could run code gets ".bin"."""
    if own_ending := re.search(r"\.[A-Za-z0-9]{1,5}$", own_file_name):
        return own_ending[0].lower()
    is_inert = media_type.startswith(("image/", "video/")) and "svg" not in media_type
    return (is_inert and (mimetypes.guess_extension(media_type) or {"image/webp": ".webp"}.get(media_type))) or ".bin"
