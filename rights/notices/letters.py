"""Fills a template with a case's facts. Pure.

A template is plain text in which `{{ name }}` stands for a value. It has no other syntax, so it cannot run anything.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from importlib.resources import files

from backends.errors import InputRefused
from rights.accounts.owner_details import LegalDetails
from rights.catalog.works import Work
from rights.notices.listing import ListedUse, NoticeListing
from rights.notices.model import DAYS_TO_ANSWER, Kind
from rights.texts import one_line, printable

MAX_TEMPLATE_LENGTH = 8000
MAX_SUBJECT_LENGTH = 200
_MAX_REPEATS = 10
PLACEHOLDERS = {
    "material": "Every work, with its pages and files",
    "site": "The site or account",
    "rights_holder": "The legal name, or else the owner's name",
    "signer": "The person who signs",
    "capacity": "The signer's role, and for whom they sign",
    "postal_address": "The postal address",
    "email": "The email address",
    "phone": "The telephone number",
    "days": "The days that the other side has to answer",
}
# What stands in a letter for a detail that it needs and that the owner has not entered.
BLANKS = {"signer": "[FULL NAME]", "postal_address": "[POSTAL ADDRESS]", "email": "[EMAIL ADDRESS]"}
_PLACEHOLDER = re.compile(r"\{\{[ \xa0]*([a-z_]{1,40})[ \xa0]*\}\}")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]{0,20}m")  # In text that was copied from a terminal.


def default_template(kind: Kind) -> str:
    return files("rights.notices").joinpath("templates", "cases", f"{kind}.txt").read_text(encoding="utf-8")


def plain_text(text: str) -> str:
    """Return typed text with one kind of line break and no control characters."""
    lines = _COLOUR_CODE.sub("", text).splitlines()
    return "\n".join(printable(line).rstrip() for line in lines).strip("\n") + "\n"


def checked_template(text: str) -> str:
    if len(text) > MAX_TEMPLATE_LENGTH:
        raise InputRefused(f"A template can be at most {MAX_TEMPLATE_LENGTH:,} characters long.")
    subject, _, body = (text := plain_text(text)).partition("\n")
    if not re.fullmatch(r"Subject: *\S.*", subject):
        raise InputRefused("The first line of a template must be the subject, as in “Subject: Copyright notice”.")
    names = Counter(_PLACEHOLDER.findall(text))
    stray = re.search(r"\{[{%].{0,40}", _PLACEHOLDER.sub("", text))
    if unknown := stray[0] if stray else next((name for name in names if name not in PLACEHOLDERS), ""):
        known = ", ".join("{{ " + name + " }}" for name in PLACEHOLDERS)
        raise InputRefused(f"{unknown!r} is not a placeholder. A template can have only these: {known}.")
    if names["material"] != 1 or "material" not in _PLACEHOLDER.findall(body):
        raise InputRefused("A template needs {{ material }} once, below the subject. It lists the works and pages.")
    if max(names.values()) > _MAX_REPEATS:
        raise InputRefused(f"A template can use one placeholder at most {_MAX_REPEATS} times.")
    return text


def fill(template: str, site: str, owner_name: str, details: LegalDetails, listing: NoticeListing) -> tuple[str, str]:
    """Fill a template, and return the subject and the text. A line whose values are all empty is left out."""
    holder = details.legal_name or owner_name
    for_whom = "" if holder == details.signer else f"for {holder}"
    values = {name: getattr(details, name) or blank for name, blank in BLANKS.items()} | {
        "material": material(listing),
        "site": one_line(site, 150),
        "rights_holder": holder,
        "capacity": ", ".join(filter(None, (details.signer_role, for_whom))),
        "phone": details.phone,
        "days": str(DAYS_TO_ANSWER),
    }

    def filled(line: str) -> str:
        return _PLACEHOLDER.sub(lambda found: values[found[1]], line)

    subject, *lines = template.split("\n")
    text = "\n".join(result for line in lines if (result := filled(line)).strip() or not line)
    return one_line(filled(subject.removeprefix("Subject:")), MAX_SUBJECT_LENGTH), plain_text(text)


def material(listing: NoticeListing) -> str:
    by_work = _grouped(listing.uses, lambda use: use.address.work_id)
    return "\n\n".join(
        "\n".join(_lines_about(number, listing.works[work_id], listing.originals.get(work_id, ""), uses))
        for number, (work_id, uses) in enumerate(by_work.items(), 1)
    )


def _grouped(uses: list[ListedUse], key: Callable[[ListedUse], str]) -> dict[str, list[ListedUse]]:
    groups = defaultdict(list)
    for use in uses:
        groups[key(use)].append(use)
    return groups


def _lines_about(number: int, work: Work, original: str, uses: list[ListedUse]) -> Iterator[str]:
    creator = f" by {one_line(work.creator, 200)}" if work.creator else ""
    yield f'{number}. The {"video" if work.kind == "video" else "picture"} "{one_line(work.title, 200)}"{creator}'
    if work.notice:
        yield f"   Copyright notice: {one_line(work.notice, 200)}"
    if original:
        yield f"   The original can be seen at {original}"
    for breach, alike in _grouped(uses, lambda use: use.breach).items():
        if breach:
            yield f"   {one_line(breach, 600)}."
        yield from _addresses("Page", [use.url for use in alike if not use.is_dropped])
        yield from _addresses("File", [url for use in alike for url in use.files])
        yield from _addresses(
            "File", [use.url for use in alike if use.is_dropped], ", no longer shown but still served"
        )


def _addresses(noun: str, urls: list[str], remark: str = "") -> Iterator[str]:
    if distinct := list(dict.fromkeys(urls)):
        yield f"   {noun}{'s' * (len(distinct) > 1)}{remark}:"
        yield from (f"     {url}" for url in distinct)
