"""The blobs of a finding: its captures, and the page's latest text for judging credits."""

import hashlib
import secrets
import zlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from backends.blobs import BlobStore
from backends.clock import iso
from backends.errors import NotFound
from backends.redis_store.keys import digest
from backends.web.captures import Capture
from rights.evidence.model import Evidence
from rights.rules.domains import host_of
from rights.storage.ids import blob_folder, owner_of

if TYPE_CHECKING:  # The findings package imports this module.
    from rights.findings.model import Copy, Finding, Observation

WARC = "capture.warc.gz"
COPY_PREVIEW = "copy.jpg"
ALIGNED_PREVIEW = "aligned.jpg"
WORK_FRAME = "frame.jpg"
SCREENSHOT = "screenshot.png"
TEXTS = "texts"  # A folder beside the captures, with the text of each address.


class EvidenceStore:
    """Stores and reads the captures and page texts of findings in the blob store."""

    def __init__(self, blobs: BlobStore) -> None:
        self._blobs = blobs

    def capture(self, finding: "Finding", observation: "Observation", copy: "Copy") -> Evidence:
        """Store a capture under a new random id, so that concurrent workers never overwrite each other."""
        from rights.evidence.warc import write_warc  # Slow to import, and reading findings never needs it.

        previews = {
            COPY_PREVIEW: observation.copy_preview,
            ALIGNED_PREVIEW: observation.aligned_preview,
            WORK_FRAME: observation.work_frame,
        }
        details = {
            "work_id": finding.work_id,
            "page_url": finding.page_url,
            "provenance": observation.provenance,
            "page_title": observation.page_title,
            "alt": observation.alt,
            "caption": observation.caption,
            "credit": observation.credit,
            "page": _source(observation.page) if observation.page else None,
            "media": _source(observation.media),
            "previews": {name: hashlib.sha256(data).hexdigest() for name, data in previews.items() if data},
            **copy.model_dump(exclude={"confirmed_by_person", "evidence_id", "label", "context"}),
        }
        warc = write_warc(observation.page, observation.media, observation.screenshot, details)
        offered = {WARC: warc, **previews, SCREENSHOT: observation.screenshot}
        files = {name: data for name, data in offered.items() if data}
        evidence = Evidence(
            id=secrets.token_hex(6),
            image_url=copy.image_url,
            captured_at=observation.media.fetched_at,
            verdict=finding.verdict,
            media_sha256=copy.media_sha256,
            warc_sha256=hashlib.sha256(warc).hexdigest(),
            files=list(files),
        )
        for name, data in files.items():
            self._blobs.put(f"{_folder(finding.id)}{evidence.id}/{name}", data)
        return evidence

    def read(self, finding: "Finding", name: str, evidence_id: str | None = None) -> bytes:
        """Return one file of a capture, by default that of the first copy. `name` may be untrusted."""
        wanted = evidence_id or finding.copies[0].evidence_id
        if not any(evidence.id == wanted and name in evidence.files for evidence in finding.evidence):
            raise NotFound("This finding has no such file.")
        return self._blobs.get(f"{_folder(finding.id)}{wanted}/{name}")

    def discard(self, finding_id: str, evidence_id: str | None = None) -> None:
        """Delete one capture of a finding, or all of the finding's blobs."""
        self._blobs.delete_under(_folder(finding_id) + (f"{evidence_id}/" if evidence_id else ""))

    def copy_capture(self, evidence: Evidence, from_id: str, to_id: str) -> None:
        for name in evidence.files:
            # Another writer may have moved it already. This one's commit then fails, and it starts over.
            with suppress(NotFound):
                data = self._blobs.get(f"{_folder(from_id)}{evidence.id}/{name}")
                self._blobs.put(f"{_folder(to_id)}{evidence.id}/{name}", data)

    def put_page_text(self, finding: "Finding", text: str) -> None:
        self._blobs.put(_text_name(finding), zlib.compress(text.encode(errors="replace"), 1))

    def page_text(self, finding: "Finding") -> str:
        """Return the stored text of an address's page, or "" if it was never read or is lost."""
        # The second name is from when a finding had one address.
        for name in (_text_name(finding), f"{_folder(finding.id)}text"):
            with suppress(NotFound, zlib.error):
                return zlib.decompress(self._blobs.get(name)).decode()
        return ""


def _text_name(address: "Finding") -> str:
    return f"{_folder(address.id)}{TEXTS}/{digest(address.page_url)}"


def _folder(finding_id: str) -> str:
    return blob_folder(owner_of(finding_id), "findings", finding_id)


def _source(capture: Capture) -> dict[str, Any]:
    return {
        "url": capture.url[:4000],
        "host": host_of(capture.url) if capture.url.lower().startswith("http") else "",
        "address": capture.address,
        "status": capture.status,
        "media_type": capture.media_type,
        "fetched_at": iso(capture.fetched_at),
        "bytes": len(capture.body),
        "sha256": hashlib.sha256(capture.body).hexdigest(),
    }
