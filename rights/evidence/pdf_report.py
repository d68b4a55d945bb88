"""The evidence as a PDF that a lawyer can read, print and file."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import TYPE_CHECKING, Any

from rights.cases.model import Case, CaseEntry
from rights.evidence.package import INSTRUCTIONS
from rights.evidence.report import Dossier, Exhibit, archive_facts, stamp_in_words, standing_in_words, when
from rights.evidence.store import ALIGNED_PREVIEW, COPY_PREVIEW, SCREENSHOT, WORK_FRAME
from rights.findings.model import HistoryEntry
from rights.texts import times_in_words

if TYPE_CHECKING:
    from rights.pdf import Document

Facts = Iterable[tuple[str, object]]

_METHOD = (
    "Copyhound fetched each page and file as an anonymous visitor, unless a capture names a web archive or the owner "
    "as its source. It kept the bytes as they were served, with the server's headers, IP address and the time, in a "
    "WARC file (ISO 28500). It compared each file with the registered work, and each use with the licenses that the "
    "owner has recorded. All times are in UTC, and the pictures in this report are reduced.\n\n"
    "A timestamp is an authority's signature over a file's SHA-256 digest and the time (RFC 3161). It proves that the "
    "file existed, unchanged, by then. Other times come from the clock of the machine that made the capture. A "
    "registration shows that the owner held the file. It is no proof of authorship, and no registration with a "
    "copyright office.\n\n"
    f"The files that this report names are in the evidence ZIP, where {INSTRUCTIONS} gives the commands that check "
    "them with standard tools. A verdict is no legal opinion, and does not weigh exceptions such as fair use."
)


def finding_pdf(dossier: Dossier, exported_at: str) -> bytes:
    finding = dossier.finding
    document = _begin(f"“{dossier.work.title}” on {finding.site}", finding.id, dossier, exported_at)
    _add_work(document, dossier, "The work")
    _add_use(document, dossier, "The use")
    return _end(document)


def case_pdf(case: Case, dossiers: Sequence[Dossier], timeline: Sequence[CaseEntry], exported_at: str) -> bytes:
    """Return a case's PDF report. In `dossiers`, those of the same work must be adjacent."""
    document = _begin(f"Evidence concerning {case.site}", case.id, dossiers[0], exported_at)
    rows = [
        [
            str(number),
            dossier.work.title,
            dossier.finding.page_url,
            when(dossier.finding.first_seen)[:10],
            f"{_words(dossier.finding.verdict)}. {standing_in_words(dossier.finding, briefly=True)}",
        ]
        for number, dossier in enumerate(dossiers, 1)
    ]
    document.heading("Summary").table(["Use", "Work", "Page", "First seen", "Standing"], rows, widths=[3, 8, 14, 5, 7])
    for _, group in groupby(enumerate(dossiers, 1), lambda numbered: numbered[1].work.id):
        for place, (number, dossier) in enumerate(group):
            if not place:
                _add_work(document, dossier, f"The work “{dossier.work.title}”")
            _add_use(document, dossier, f"Use {number}")
    _add_history(document, "Timeline of the case", timeline, level=1)
    return _end(document)


def _begin(title: str, reference: str, dossier: Dossier, exported_at: str) -> "Document":
    from rights.pdf import Document  # Loads the typesetter, which reading a finding never needs.

    is_private = dossier.audience == "lawyer"
    document = Document(title, footer=f"{reference}{', confidential' if is_private else ''}")
    copy = "Confidential: it includes the owner's private notes" if is_private else "For the other party"
    facts = {"Rights holder": dossier.finding.owner, "Reference": reference, "Made": when(exported_at)}
    return document.fields((facts | {"This copy": copy}).items())


def _end(document: "Document") -> bytes:
    return document.heading("How this evidence was made").paragraph(_METHOD, small=True).render()


def _add_work(document: "Document", dossier: Dossier, heading: str) -> None:
    work = dossier.work
    facts = {
        "Title": work.title,
        "Creator": work.creator,
        "Copyright notice": work.notice,
        "Published terms": work.license_url,
        "Size": work.width and f"{work.width} × {work.height} pixels",
        "Registered": when(work.registered_at),
        "Timestamp": dossier.original and stamp_in_words(dossier.registration),
        "Original": dossier.original and (dossier.original if dossier.audience == "lawyer" else "Kept by the owner"),
        "Its SHA-256": dossier.original and work.sha256,
    }
    document.heading(heading).fields(_given(facts.items()))


def _add_use(document: "Document", dossier: Dossier, heading: str) -> None:
    finding, match = dossier.finding, dossier.finding.match
    document.heading(heading)
    _add_pictures(document, dossier)
    method = "by its hash alone" if match.get("basis") == "hash" else "by comparing pixels"
    person = ", and checked by a person" if finding.copies[0].confirmed_by_person else ""
    facts = [
        ("Page", finding.page_url),
        ("Page's title", finding.page_title),
        *(("Also at", address["page_url"]) for address in finding.public_addresses()[1:]),
        *(("File", copy.image_url) for copy in finding.copies),
        ("Caption", finding.caption),
        ("Verdict", f"{_words(finding.verdict)}. {finding.reason}."),
        ("Match", f"{_words(finding.confidence)}, {method}{person}. {match.get('reason', '')}"),
        ("Share of the work", "work_coverage" in match and f"{match['work_coverage']:.0%}"),
        ("Edits found", ", ".join(match.get("edits", ())).replace("_", " ")),
        ("Times", times_in_words(match.get("times", ()))),
        ("Owner's metadata", finding.copies[0].metadata_stripped and "Not in the copy, though the original has it"),
        ("First seen", when(finding.first_seen)),
        ("Last seen", when(finding.last_seen)),
        ("Standing", standing_in_words(finding)),
        *archive_facts(finding),
    ]
    document.fields(_given(facts))
    for exhibit in dossier.exhibits:
        document.heading(f"Capture of {when(exhibit.evidence.captured_at)}", 2).fields(_given(_capture_facts(exhibit)))
    if dossier.audience == "lawyer":
        _add_history(document, "History", finding.history, level=2)


def _add_pictures(document: "Document", dossier: Dossier) -> None:
    from rights.pdf import UnreadablePicture

    pictures = dossier.shown.pictures if dossier.shown else {}
    captioned = [
        (pictures.get(WORK_FRAME, dossier.preview), "The work"),
        (pictures.get(COPY_PREVIEW), "The copy as it was found"),
        (pictures.get(ALIGNED_PREVIEW), "The copy, aligned with the work"),
    ]
    with suppress(UnreadablePicture):
        document.pictures([(picture, caption) for picture, caption in captioned if picture], max_height_mm=60)
        if SCREENSHOT in pictures:
            document.picture(pictures[SCREENSHOT], "The page in a browser", max_height_mm=130)


def _capture_facts(exhibit: Exhibit) -> Facts:
    details = exhibit.details
    source = {"archive": "A web archive", "supplied": "Supplied by the owner, who gave its address and date"}
    yield "Source", source.get(details.get("provenance", "live"))
    yield "Archived at", details.get("provenance") == "archive" and details["match"].get("read_from")
    yield "Page", details["page"] and _served(details["page"])
    yield "Copy", _served(details["media"])
    yield "Not captured", ", ".join(details["match"].get("not_captured", ()))
    yield "Files", exhibit.folder
    yield "Withheld", exhibit.is_withheld and "The copy is the owner's original file, byte for byte, so it is left out"
    yield "WARC's SHA-256", exhibit.evidence.warc_sha256
    yield "Timestamp", stamp_in_words(exhibit.stamp)


def _served(source: dict[str, Any]) -> str:
    server = f", HTTP {source['status']} from {source['address']}" if source["address"] else ""
    return f"{source['url']}\n{source['bytes']:,} bytes{server}\nSHA-256 {source['sha256']}"


def _add_history(document: "Document", heading: str, entries: Sequence[HistoryEntry | CaseEntry], level: Any) -> None:
    rows = [[when(entry.at), "\n".join(filter(None, (entry.text, entry.note))), entry.by] for entry in entries]
    if rows:
        document.heading(heading, level).table(["When", "What", "By"], rows, widths=[5, 11, 4])


def _given(facts: Facts) -> list[tuple[str, str]]:
    return [(label, str(value)) for label, value in facts if value]


def _words(name: str) -> str:
    return name.replace("_", " ").capitalize()
