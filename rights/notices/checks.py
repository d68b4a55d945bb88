"""Compares a notice's text with the facts of its case. Pure."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from backends.clock import DAY
from backends.domains.hosts import host_of, site_of
from backends.domains.parties import party_of
from backends.domains.public_suffixes import suffix_list
from backends.redis_store.keys import digest
from rights.accounts.owner_details import LegalDetails
from rights.cases.model import Case
from rights.contacts.model import Contact, Contacts
from rights.notices.letters import BLANKS
from rights.notices.listing import ListedUse, NoticeListing
from rights.notices.model import DraftFacts, Kind
from rights.rules.domains import covers

OLD_SIGHTING_DAYS = 14
# Mail programs also make links of "www.name.tld", "name.tld/path" and "name.tld".
_LINK = re.compile(
    r"""(?:[a-z][a-z0-9+]{1,15}://|www\.)[^\s<>"]+"""
    r"""|(?<![\w@.-])(?:[\w-]{1,63}\.){1,8}[a-z]{2,24}(?:[/?:][^\s<>"]*|(?![\w@-]|\.\w))""",
    re.IGNORECASE,
)
_TRAILING_PUNCTUATION = ".,;:!?)]'”’"
_FILE_NAME = re.compile(r"[^/]*\.(?:mov|zip|ai|ps)", re.IGNORECASE)  # These are public suffixes too.


def links_in(text: str, known: Collection[str] = ()) -> list[str]:
    """Return the links in a text, without trailing punctuation unless a link in `known` has it."""
    links = (link if link in known else link.rstrip(_TRAILING_PUNCTUATION) for link in _LINK.findall(text))
    return list(filter(_is_link, dict.fromkeys(links)))


def _is_link(text: str) -> bool:
    if "://" in text or text.lower().startswith("www."):
        return True
    return bool(suffix_list()(host_of(text)).suffix) and not _FILE_NAME.fullmatch(text)


def named_uses(text: str, listing: NoticeListing) -> list[ListedUse]:
    """Return the listed uses that the text still names, since a person may have taken some out."""
    links = set(links_in(text, set(listing.pages)))
    return [use for use in listing.uses if use.url in links]


def basis_of(listing: NoticeListing, details: LegalDetails) -> DraftFacts:
    """Return the current facts, against which an edited text is later checked for staleness."""
    printed = details.model_dump(exclude={"tax_number", "payment_instructions"})
    titles = {work_id: work.title for work_id, work in listing.works.items()}
    return DraftFacts(urls=[*listing.pages, *listing.files], titles=titles, details=digest(*printed.values()))


def carried_over(text: str, old: DraftFacts, new: DraftFacts) -> DraftFacts:
    """Return the basis of a text that is saved again. Old facts that it still names remain stale."""
    urls = sorted(set(links_in(text, set(old.urls))) & set(old.urls) - set(new.urls))
    titles = {work_id: title for work_id, title in old.titles.items() if _names_work(text, title, new)}
    return DraftFacts(urls=[*new.urls, *urls], titles=titles | new.titles, details=new.details)


def changes_since(text: str, old: DraftFacts, new: DraftFacts) -> list[str]:
    """Return why an edited text no longer fits the case."""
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


def _names_work(text: str, title: str, current: DraftFacts) -> bool:
    return f'"{title}"' in text and title not in current.titles.values()


def problems_in(subject: str, text: str, listing: NoticeListing, other_links: Iterable[str]) -> list[str]:
    """Return what must be corrected before a notice is sent.

    `other_links` are those that `unlisted_links` found, less any that have been called stale already.
    """
    problems = []
    if blanks := [blank for blank in BLANKS.values() if blank in text or blank in subject]:
        problems.append(f"It still has {', '.join(blanks)}. Enter your details for notices.")
    if not named_uses(text, listing):
        problems.append("It names none of the pages that infringe.")
    parties = {party_of(use.address.page_url).key for use in listing.uses}
    if unproven := [link for link in other_links if party_of(link).key in parties]:
        problems.append(f"It names what is not known to infringe and to be up: {_some(unproven)}.")
    return problems


def unlisted_links(text: str, listing: NoticeListing, contacts: Contacts, allowed_sites: Collection[str]) -> list[str]:
    """Return the links that are not the case's own, its site or a section of it, or on an allowed site."""
    sources = (url for contact in contacts.all for url in (contact.url, contact.source_url))
    known = {*listing.pages, *listing.files, *listing.originals.values(), *sources}
    sections = {site_of(use.address.page_url) for use in listing.uses}
    for use in listing.uses:
        segments = _bare(use.address.page_url).split("/")
        sections |= {"/".join(segments[:length]) for length in range(1, min(len(segments), 5))}
        sections |= {host_of(use.address.page_url), party_of(use.address.page_url).key}

    def is_allowed(link: str) -> bool:
        # Browsers and URL parsers disagree on which host a link with a backslash has.
        return "\\" not in link and any(covers(site, link) for site in allowed_sites)

    return [
        link for link in links_in(text, known) if not (link in known or _bare(link) in sections or is_allowed(link))
    ]


def _bare(url: str) -> str:
    return re.sub(r"^(?:\w+://)?(?:www\.)?", "", url.lower()).rstrip("/")


def warnings_about(case: Case, kind: Kind, text: str, listing: NoticeListing, now: float) -> Iterator[str]:
    """Return what the signer should know about the case before signing."""
    uses = named_uses(text, listing)
    if kind in ("dmca", "search"):
        yield "Consider fair use first. Knowingly misrepresenting a use can make you liable (17 U.S.C. § 512(f))."
    if kind == "dsa":
        yield "Consider whether an exception applies, such as quotation, parody or reporting of current events."
    if case.state == "offered" or case.money_outstanding:
        yield "An offer or an invoice is open in this case."
    if len(parties := sorted({party_of(use.address.page_url).key for use in uses})) > 1:
        yield f"It names several sites, and its recipient may answer for only one: {_some(parties)}."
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
