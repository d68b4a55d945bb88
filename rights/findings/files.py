"""Keeps captures and page texts in the folder of the finding that has them, while findings are joined and split."""

from collections.abc import Sequence

from backends.redis_store.keys import digest
from rights.evidence.store import EvidenceStore
from rights.findings.model import Finding


class FindingFiles:
    """The files of some stored findings. They are copied before a commit, and the old ones are deleted after it."""

    def __init__(self, locker: EvidenceStore, stored: Sequence[Finding]) -> None:
        self._locker = locker
        self._captures = {capture.id: finding.id for finding in stored for capture in finding.evidence}
        self._addresses = [address for finding in stored for address in finding.each_address]
        self._text_homes = {(one.page_url, one.page_text_digest): one for one in self._addresses}
        self._new_texts: dict[tuple[str, str], str] = {}

    def offer_text(self, page_url: str, text: str) -> None:
        """Make a page's new text available to `page_text` before it is stored."""
        self._new_texts[page_url, digest(text)] = text

    def page_text(self, address: Finding) -> str:
        """Return the text of an address's page, whether it is new or stored."""
        name = address.page_url, address.page_text_digest
        if not address.page_text_digest:
            return ""
        return self._new_texts.get(name) or self._locker.page_text(self._text_homes.get(name, address))

    def put_in_place(self, findings: Sequence[Finding]) -> None:
        """Copy captures and page texts into the folders of the findings that now have them. Call before the commit."""
        held = {(one.id, one.page_url, one.page_text_digest) for one in self._addresses}
        for finding in findings:
            for capture in finding.evidence:
                if (home := self._captures.get(capture.id, finding.id)) != finding.id:
                    self._locker.copy_capture(capture, home, finding.id)
            for one in finding.each_address:
                if (one.id, one.page_url, one.page_text_digest) not in held and (text := self.page_text(one)):
                    self._locker.put_page_text(one, text)

    def discard_left_behind(self, findings: Sequence[Finding], joined_ids: Sequence[str]) -> None:
        """Delete captures that moved to another finding, and the folders of joined findings. Call after the commit."""
        kept = {(capture.id, finding.id) for finding in findings for capture in finding.evidence}
        written = {finding.id for finding in findings}
        for capture_id, home in self._captures.items():
            if home in written and (capture_id, home) not in kept:
                self._locker.discard(home, capture_id)
        for finding_id in joined_ids:
            self._locker.discard(finding_id)
