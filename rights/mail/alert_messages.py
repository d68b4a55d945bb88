"""The wording of an alert, as plain text and as HTML with its thumbnails attached."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from email.message import EmailMessage
from enum import IntEnum
from functools import cache
from io import BytesIO

from jinja2 import Template

from backends.connections import Backends
from backends.errors import NotFound
from rights.accounts.owners import Owners
from rights.cases.store import Cases
from rights.catalog.works import Works
from rights.evidence.store import COPY_PREVIEW, EvidenceStore
from rights.findings import Findings
from rights.mail.addresses import EmailAddress
from rights.mail.composing import console_link, subscription_message, unsubscribe_link
from rights.templating import html_templates
from rights.texts import one_line

MAX_SECTIONS, MAX_WORKS_A_SECTION, MAX_ILLUSTRATED = 20, 5, 12
THUMBNAIL_SIDE = 240


class Severity(IntEnum):
    """An address hears of a work and a party again only if this rises."""

    POSSIBLE = 1
    TO_REVIEW = 2
    UNLICENSED = 3
    RETURNED = 4


# What is said of one work: a heading for the subject, and a sentence. Only a certain match is called a copy.
_WORDS = {
    Severity.POSSIBLE: (
        "Possible match for",
        "A picture there looks similar. It may not be your work: please compare.",
    ),
    Severity.TO_REVIEW: (
        "Please review a use of",
        "Your work is there, and only you can tell whether that is allowed.",
    ),
    Severity.UNLICENSED: ("New copy of", "A confirmed copy, which no license on record covers."),
    Severity.RETURNED: ("Back again: a copy of", "This copy had been removed, and is back."),
}


@dataclass
class News:
    """One work at one party."""

    work_id: str
    party: str
    severities: dict[str, Severity] = field(default_factory=dict)  # By the id of each finding.

    def add(self, finding_id: str, severity: Severity) -> None:
        self.severities[finding_id] = max(severity, self.severities.get(finding_id, severity))

    @property
    def severity(self) -> Severity:
        return max(self.severities.values())

    @property
    def finding_ids(self) -> list[str]:
        """Those that `severity` is true of, so that a possible match never counts as a page with a copy."""
        worst = self.severity
        return [finding_id for finding_id, severity in self.severities.items() if severity == worst]

    @property
    def example_id(self) -> str:
        return self.finding_ids[0]


@dataclass
class _Item:
    title: str
    place: str
    sentence: str
    pictures: dict[str, str] = field(default_factory=dict)  # The Content-ID of each, by its caption.


@dataclass
class _Section:
    name: str
    link: str
    items: list[_Item]
    more: str


def alert_message(backends: Backends, recipient: EmailAddress, news: Sequence[News]) -> EmailMessage:
    """A section for each case, the most serious first. What does not fit is counted, and is in the console."""
    cases, groups = Cases(backends).of_findings(each.example_id for each in news), defaultdict[str, list[News]](list)
    for each in sorted(news, key=lambda each: (-each.severity, -len(each.severities), each.party)):
        case = cases.get(each.example_id)
        groups[f"/cases/{case.id}" if case else f"/findings/{each.example_id}"].append(each)
    pictures: dict[str, bytes] = {}
    sections = [_section(backends, path, group, pictures) for path, group in list(groups.items())[:MAX_SECTIONS]]
    subject = _subject(recipient, news, sections[0].items[0].title)
    values = {
        "heading": subject,
        "owner": Owners(backends).get(recipient.owner_id).name,
        "sections": sections,
        "more": _more(len(groups) - len(sections), "case"),
        "inbox": console_link(backends, "/cases"),
        "unsubscribe": unsubscribe_link(backends, recipient),
    }
    lines = [f"Copyhound has news for {values['owner']}."]
    for section in sections:
        said = (f"- “{item.title}”, {item.place}. {item.sentence}" for item in section.items)
        lines += ["", section.name, *said, *filter(None, [section.more]), f"Review: {section.link}"]
    lines += ["", f"{values['more']} Everything that was found: {values['inbox']}".strip()]
    message = subscription_message(backends, recipient, subject, "\n".join(lines))
    message.add_alternative(_template().render(values), subtype="html")
    for page in (part for part in message.iter_parts() if part.get_content_subtype() == "html"):
        for content_id, data in pictures.items():
            page.add_related(data, "image", "jpeg", cid=f"<{content_id}>", disposition="inline")
    return message


def _section(backends: Backends, path: str, group: list[News], pictures: dict[str, bytes]) -> _Section:
    items = [_item(backends, each, pictures) for each in group[:MAX_WORKS_A_SECTION]]
    name = one_line(", ".join(dict.fromkeys(each.party for each in group)), 120)
    return _Section(name, console_link(backends, path), items, _more(len(group) - len(items), "work"))


def _item(backends: Backends, news: News, pictures: dict[str, bytes]) -> _Item:
    example = Findings(backends).get(news.example_id)
    place = f"on {_counted(len(news.finding_ids), 'page')}"
    sentence = _WORDS[news.severity][1]
    if example.provenance == "archive":
        sentence += " It was seen in a web archive, and may no longer be on the site."
    item = _Item(one_line(example.title, 100), place, sentence)
    sources: dict[str, Callable[[], bytes]] = {
        "Your work": lambda: backends.blobs.get(Works(backends).file(example.file_id).preview_blob),
        "On their page": lambda: EvidenceStore(backends.blobs).read(example, COPY_PREVIEW),
    }
    for caption, read in sources.items() if len(pictures) < 2 * MAX_ILLUSTRATED else ():
        if data := _thumbnail(read):
            item.pictures[caption] = content_id = f"{secrets.token_hex(8)}@copyhound"
            pictures[content_id] = data
    return item


def _thumbnail(read: Callable[[], bytes]) -> bytes | None:
    """None for a preview that is missing or damaged. A work that is only a hash has none."""
    from PIL import Image

    try:
        image = Image.open(BytesIO(read()), formats=["JPEG"])
        image.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
        image.save(out := BytesIO(), "JPEG", quality=75)
    except (NotFound, OSError):
        return None
    return out.getvalue()


def _subject(recipient: EmailAddress, news: Sequence[News], first_title: str) -> str:
    sites = len({each.party for each in news})
    prefix = f"{recipient.digest.capitalize()} digest: " if recipient.digest else ""
    if len(news) == 1:
        return f"{prefix}{_WORDS[news[0].severity][0]} “{first_title}” on {one_line(news[0].party, 60)}"
    counts = {
        ("copy", "copies"): sum(each.severity >= Severity.UNLICENSED for each in news),
        ("use to review", "uses to review"): sum(each.severity == Severity.TO_REVIEW for each in news),
        ("possible match", "possible matches"): sum(each.severity == Severity.POSSIBLE for each in news),
    }
    found = ", ".join(_counted(count, *nouns) for nouns, count in counts.items() if count)
    return f"{prefix}{found} on {_counted(sites, 'site') if sites > 1 else one_line(news[0].party, 60)}"


def _counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def _more(count: int, noun: str) -> str:
    return f"And {_counted(count, f'more {noun}')}." if count else ""


@cache
def _template() -> Template:
    return html_templates("rights.mail", {}).get_template("alert.html")
