"""Compares a notice's text with the facts of its case. Pure."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from backends.clock import DAY
from backends.hosts import site_of
from backends.keys import digest
from rights.cases.model import Case
from rights.contacts.model import Contact, Contacts
from rights.notices.letters import BLANKS
from rights.notices.listing import ListedUse, Listing
from rights.notices.model import Basis, Kind
from rights.owner_details import Details

OLD_SIGHTING_DAYS = 14
# Mail programs also make links of "www.name.tld" and "name.tld/path", and of bare names under common suffixes.
_LINK = re.compile(
    r"""(?:[a-z][a-z0-9+]{1,15}://|www\.)[^\s<>"]+|(?<![\w@.-])(?:[\w-]{1,63}\.){1,8}"""
    r"""(?:[a-z]{2,24}/[^\s<>"]*|(?:com|net|org|info|biz|io|xyz|top|shop|online|site|ru|cn)(?![\w@-]))""",
    re.IGNORECASE,
)
_TRAILING_PUNCTUATION = ".,;:!?)]'”’"


def links_in(text: str, known: Collection[str] = ()) -> list[str]:
    """A link loses the punctuation that follows it in a sentence, unless it is known with it."""
    links = (link if link in known else link.rstrip(_TRAILING_PUNCTUATION) for link in _LINK.findall(text))
    return list(dict.fromkeys(links))


def named_uses(text: str, listing: Listing) -> list[ListedUse]:
    """A person may have taken some pages out of the text."""
    links = set(links_in(text, set(listing.pages)))
    return [use for use in listing.uses if use.url in links]


def basis_of(listing: Listing, details: Details) -> Basis:
    printed = details.model_dump(exclude={"tax_number", "payment_instructions"})
    titles = {work_id: work.title for work_id, work in listing.works.items()}
    return Basis(urls=[*listing.pages, *listing.files], titles=titles, details=digest(*printed.values()))


def carried_over(text: str, old: Basis, new: Basis) -> Basis:
    """The basis of a text that is saved again. What it still names of the old facts remains stale."""
    urls = sorted(set(links_in(text, set(old.urls))) & set(old.urls) - set(new.urls))
    titles = {work_id: title for work_id, title in old.titles.items() if _names_work(text, title, new)}
    return Basis(urls=[*new.urls, *urls], titles=titles | new.titles, details=new.details)


def changes_since(text: str, old: Basis, new: Basis) -> list[str]:
    """Why an edited text no longer fits the case."""
    old_urls, new_urls = set(old.urls), set(new.urls)
    links = links_in(text, old_urls | new_urls)
    gone = [link for link in links if link in old_urls and link not in new_urls]
    gone += [f'"{title}"' for title in old.titles.values() if _names_work(text, title, new)]
    added = sorted(new_urls - old_urls - set(links))
    added += [f'"{title}"' for work_id, title in new.titles.items() if work_id not in old.titles and title not in text]
    changes = {
        f"Your edit names what is no longer infringing or no longer up: {_some(gone)}.": gone,
        f"Since your edit, more was found: {_some(added)}.": added,
        "Since your edit, your details have changed.": old.details != new.details,
    }
    return [change for change, applies in changes.items() if applies]


def _names_work(text: str, title: str, current: Basis) -> bool:
    return f'"{title}"' in text and title not in current.titles.values()


def problems_in(subject: str, text: str, listing: Listing, contacts: Contacts, reported: Collection[str]) -> list[str]:
    """`reported` are addresses that have been called stale already."""
    problems = []
    if blanks := [blank for blank in BLANKS.values() if blank in text or blank in subject]:
        problems.append(f"It still has {', '.join(blanks)}. Enter your details for notices.")
    if not named_uses(text, listing):
        problems.append("It names none of the pages that infringe.")
    known = known_links(listing, contacts)
    sites = {site_of(url) for url in (*listing.pages, *listing.files)}
    unproven = [
        link
        for link in links_in(f"{subject}\n{text}", known)
        if link not in known and link not in reported and site_of(link) in sites and not _leads_to_known(link, listing)
    ]
    if unproven:
        problems.append(f"It names what is not known to infringe and to be up: {_some(unproven)}.")
    return problems


def known_links(listing: Listing, contacts: Contacts) -> set[str]:
    sources = (url for contact in contacts.all for url in (contact.url, contact.source_url))
    return {*listing.pages, *listing.files, *listing.originals.values(), *sources}


def _leads_to_known(link: str, listing: Listing) -> bool:
    """Whether the link only names a site, an account or a section that has a listed page."""
    prefix = _bare(link)
    if "/" not in prefix:
        return True
    return any(_bare(page) == prefix or _bare(page).startswith(f"{prefix}/") for page in listing.pages)


def _bare(url: str) -> str:
    return re.sub(r"^(?:\w+://)?(?:www\.)?", "", url.lower()).rstrip("/")


def warnings_about(case: Case, kind: Kind, text: str, listing: Listing, now: float) -> Iterator[str]:
    """What the signer should know about the case before signing."""
    uses = named_uses(text, listing)
    if kind in ("dmca", "search"):
        yield "Consider fair use first. Knowingly misrepresenting a use can make you liable (17 U.S.C. § 512(f))."
    if kind == "dsa":
        yield "Consider whether an exception applies, such as quotation, parody or reporting of current events."
    if case.state == "offered" or case.money_outstanding:
        yield "An offer or an invoice is open in this case."
    if case.doubtful:
        yield f"It leaves out {case.doubtful:,} finding(s) that need review, such as matches that are only possible."
    if case.archived:
        yield f"It leaves out {case.archived:,} finding(s) that were seen only in a web archive."
    long_ago, named = now - OLD_SIGHTING_DAYS * DAY, {use.url for use in uses}
    remarks: dict[str, Iterable[ListedUse]] = {
        "Your edit leaves out": (use for use in listing.uses if use.url not in named),
        "A license bears on this use, so check its terms": (use for use in uses if use.breach and kind != "credit"),
        "Only the credit is missing, so consider asking for that first": (
            use for use in uses if use.missing_credit and kind != "credit"
        ),
        "The caption names an agency, so ask whether it sold a license": (use for use in uses if use.address.agency),
        "The page embeds a file that you or a licensee serve. Courts differ on that, and the file is not named": (
            use for use in uses if use.is_embedded
        ),
        "You supplied the evidence, so check yourself that the copy is still up": (
            use for use in uses if use.is_supplied
        ),
        "The site blocks Copyhound, so check yourself that the copy is still up": (
            use for use in uses if use.address.availability == "blocked"
        ),
        f"Not seen for over {OLD_SIGHTING_DAYS} days, so check the case again first": (
            use for use in uses if use.address.last_seen < long_ago and not (use.is_supplied or use.is_dropped)
        ),
    }
    for remark, concerned in remarks.items():
        if pages := list(dict.fromkeys(use.url for use in concerned)):
            yield f"{remark}: {_some(pages)}"


def warnings_about_recipient(contact: Contact | None, contacts: Contacts) -> Iterator[str]:
    if contact and contact.note and contact.role != "search":
        yield contact.note
    for lookup in contacts.failures if not contact or contact.role != "site" else ():
        yield f"The lookup of {lookup.subject} failed, so there may be a better contact. {lookup.detail}"


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:3]) + (f" and {len(items) - 3:,} more" if len(items) > 3 else "")
