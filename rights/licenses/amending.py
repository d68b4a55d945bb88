"""Changes a license's terms by the names and in the words of a table."""

import re
from collections.abc import Mapping
from typing import Any

from backends.connections import Backends
from backends.errors import InputRefused
from rights.accounts.owners import Owners
from rights.findings import Findings
from rights.licenses.formats.cells import listed
from rights.licenses.formats.exporting import cells_of, conditions_cell
from rights.licenses.formats.rows import COLUMNS, HEADINGS, read_rows, rows_of_objects
from rights.licenses.history import add_aliases
from rights.licenses.importing import aliases_for
from rights.licenses.model import UNKNOWN_SITE, License
from rights.licenses.store import Licenses
from rights.licenses.stored_portfolio import StoredPortfolio
from rights.rules.domains import normalise_domain, normalise_site
from rights.storage.transactions import owner_transaction

# Giving one of these columns also clears those that say the same in another way.
_REPLACES = {
    "work": ("collection",),
    "collection": ("work",),
    "domain": ("url_prefix",),
    "url_prefix": ("domain",),
    "duration": ("ends",),
    "license": ("conforms_to",),
    "purpose": ("offline_only",),
    "conditions": ("conditions_to_check",),
}
_AMOUNT = re.compile(r"-?(?P<before>\D*)[\d.,' -]+(?P<after>\D*?)(?P<basis>(/|\b(per|flat)\b).*)?")
_SUBJECT = "The change"


def amend_license(
    backends: Backends,
    license_id: str,
    changes: Mapping[str, Any],
    owner_id: str | None = None,
    by: str = "",
    note: str = "",
) -> tuple[License, int]:
    """Change some terms of a license. Returns the license and how many findings changed verdict.

    An empty value clears a term, and terms that are not named stay.
    """
    store = Licenses(backends)
    owner = Owners(backends).get(store.get(license_id, owner_id).owner_id)
    with owner_transaction(backends, owner.id) as connection:
        old, portfolio = store.get(license_id), StoredPortfolio(backends, owner)
        cells = _changed(old, cells_of(old, portfolio), changes)
        try:
            reading = read_rows(rows_of_objects([cells], _SUBJECT), _SUBJECT, portfolio, None)
        except InputRefused as error:
            cause = str(error).removeprefix(f"{_SUBJECT}, license 1: ").removesuffix(" Nothing was imported.")
            raise InputRefused(f"The license was not changed: {cause}") from None
        [terms] = reading.terms
        if terms.is_credit_note != old.is_credit_note:
            raise InputRefused("Only a credit note has a fee below zero, and it is a record of its own. Add it as one.")
        if cells.get("fee_basis") and old.fee is None and terms.fee is None:
            raise InputRefused("The license has no fee. Give one with its basis.")
        new = old.model_copy(update=dict(terms) | {"ended_on": reading.ended_on.get(terms)})
        if new != old:
            store.replace_many(owner.id, [new], by, note)
            add_aliases(connection, aliases_for([(old, new)]))
    return new, Findings(backends).rejudge(owner.id)


def _changed(old: License, cells: dict[str, str], changes: Mapping[str, Any]) -> dict[str, Any]:
    given = {}
    for name, value in changes.items():
        if not (column := HEADINGS.column(name)):
            raise InputRefused(f"A license has no {name[:60]!r}. It has: {', '.join(COLUMNS)}.")
        given[column] = name, value
    if not given:
        raise InputRefused("Name at least one term to change.")
    _refuse_ambiguity({column: value for column, (_, value) in given.items() if value})
    dropped = {"title", *given, *(other for column in given if given[column][1] for other in _REPLACES.get(column, ()))}
    dropped |= {"conditions_to_check"} if "conditions" in given else set()
    if "fee" in given and (found := _AMOUNT.fullmatch(str(given["fee"][1] or ""))):
        dropped |= {"currency"} if found["before"].strip() or found["after"].strip() else set()
        dropped |= {"fee_basis"} if found["basis"] else set()
    outdated = [f"{column}: " for column in ("territory", "purpose") if column in given]
    outdated += [UNKNOWN_SITE] if given.keys() & {"domain", "url_prefix"} else []
    cells["conditions_to_check"] = conditions_cell(each for each in old.unchecked if not each.startswith((*outdated,)))
    return {column: cell for column, cell in cells.items() if column not in dropped} | dict(given.values())


def _refuse_ambiguity(given: Mapping[str, Any]) -> None:
    """Refuse ambiguous changes. An import would choose one meaning and warn, but an amendment has no warnings."""
    if given.get("work", "*") != "*" and "collection" in given:
        raise InputRefused("A license is for works or for a collection. Give one of them, and add another license.")
    typed = given.get("domain", "")
    for site in () if "url_prefix" in given else listed(" ".join(typed) if isinstance(typed, list) else str(typed)):
        if "/" in site and normalise_site(site) != (domain := normalise_domain(site)):
            raise InputRefused(f"For only {site[:200]}, give it as `url_prefix`. For the whole site, give {domain}.")
