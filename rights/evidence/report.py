"""The report inside an export: one HTML file with its pictures in it, no script and nothing to fetch."""

import base64
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment

from backends.clock import iso
from rights.catalog.works import Work
from rights.discovery.model import found_by_in_words
from rights.evidence.model import Evidence
from rights.evidence.package import Audience
from rights.evidence.store import ALIGNED_PREVIEW, COPY_PREVIEW, SCREENSHOT, WORK_FRAME
from rights.evidence.timestamps import StoredTimestamp
from rights.findings.model import ArchiveDate, Finding
from rights.templating import html_templates
from rights.texts import stretch

_STANDINGS = {
    "up": "Up when last seen",
    "blocked": "Blocked, and not known to be removed",
    "placeholder": "Replaced by a placeholder at the latest visit",
    "file_served": "Gone from the page, but the file is still served",
    "gone": "Gone",
    "unknown": "Not seen on the live web",
}


@dataclass(frozen=True)
class Exhibit:
    """One capture as a report shows it, with its folder in the export, its WARC metadata and its pictures."""

    evidence: Evidence
    folder: str
    details: dict[str, Any]
    pictures: dict[str, bytes]
    stamp: StoredTimestamp | None = None
    is_withheld: bool = False  # The copy is the original itself, so the other side does not get its bytes.


@dataclass(frozen=True)
class Dossier:
    """Everything that the reports need about one finding."""

    finding: Finding
    work: Work
    preview: bytes | None
    original: str | None  # Its name in the export, even if it is withheld.
    exhibits: list[Exhibit]
    registration: StoredTimestamp | None = None
    audience: Audience = "lawyer"

    @property
    def shown(self) -> Exhibit | None:
        """The exhibit of the copy whose verdict applies."""
        return next((exhibit for exhibit in self.exhibits if exhibit.evidence == self.finding.shown_evidence), None)

    @property
    def has_pictures(self) -> bool:
        return bool(self.preview or (self.shown and self.shown.pictures))


def render_report(
    finding: Finding, work: Work, preview: bytes | None, original: str | None, exhibits: list[Exhibit], exported_at: str
) -> str:
    return render_dossier(Dossier(finding, work, preview, original, exhibits), exported_at)


def render_dossier(dossier: Dossier, exported_at: str) -> str:
    finding, shown = dossier.finding, dossier.shown
    pictures = shown.pictures if shown else {}
    return (
        _templates()
        .get_template("report.html")
        .render(
            finding=finding,
            is_private=dossier.audience == "lawyer",
            found_by=found_by_in_words(finding.found_by),
            standing=standing_in_words(finding),
            archive_facts=archive_facts(finding),
            work=dossier.work,
            original=dossier.original,
            registration=dossier.registration,
            exhibits=dossier.exhibits,
            shown=shown.details if shown else None,
            work_picture=_inline(pictures.get(WORK_FRAME, dossier.preview), "image/jpeg"),
            copy_picture=_inline(pictures.get(COPY_PREVIEW), "image/jpeg"),
            aligned_picture=_inline(pictures.get(ALIGNED_PREVIEW), "image/jpeg"),
            screenshot=_inline(pictures.get(SCREENSHOT), "image/png"),
            exported_at=exported_at,
        )
    )


def stamp_in_words(stamp: StoredTimestamp | None) -> str:
    return f"{when(stamp.stamped_at)}, by {stamp.authority}" if stamp else "None"


def standing_in_words(finding: Finding, briefly: bool = False) -> str:
    """Describe whether the copy is still up. Unless `briefly` is set, the checks that show it are listed too."""
    text = _STANDINGS[finding.availability]
    if briefly:
        return text
    lines = [text if finding.gone_since is None else f"{text}. Found on {when(finding.gone_since)}"]
    lines += [f"{check.url} answers HTTP {check.http_status}" for check in finding.obstacles if check.http_status]
    lines += [f"{check.url} was still served on {when(check.checked_at)}" for check in finding.still_served]
    return "\n".join(lines)


def archive_facts(finding: Finding) -> list[tuple[str, str]]:
    """Return a label and a sentence for each of the Wayback Machine's answers about the finding's files."""
    return [
        ("Wayback Machine", f"{archive_date_in_words(each)}: {each.archive_url or each.url}")
        for each in finding.dated_files
    ]


def archive_date_in_words(answer: ArchiveDate) -> str:
    if answer.archived_at is None:
        return "It has no capture of this file, which does not show that the file is new"
    if answer.is_same_file:
        return f"The same file was at this address on {when(answer.archived_at)}"
    return f"A file was at this address on {when(answer.archived_at)}. Its bytes differ, so compare the pictures"


def _inline(picture: bytes | None, media_type: str) -> str | None:
    return f"data:{media_type};base64,{base64.b64encode(picture).decode()}" if picture else None


def when(moment: float | str) -> str:
    """Format a Unix time or an ISO 8601 time as "2030-01-31 12:00:00 UTC"."""
    return (moment if isinstance(moment, str) else iso(moment)).replace("T", " ").replace("Z", " UTC")


@cache
def _templates() -> Environment:
    filters: dict[str, Any] = {"when": when, "stretch": stretch, "stamp": stamp_in_words}
    return html_templates("rights.evidence", filters | {"words": lambda name: name.replace("_", " ")})
