"""The operations on licenses. Each returns once the findings that it affects have been judged again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import chain
from typing import Any, Literal

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from backends.jobs.time_limits import BULK_STEP_SECONDS, note_progress
from rights.accounts.owners import Owner
from rights.findings import Findings
from rights.findings.model import Finding
from rights.findings.previews import VerdictPreview, preview
from rights.licenses.formats.exporting import licenses_as_csv
from rights.licenses.formats.grants import ParsedLicenses
from rights.licenses.formats.portfolio import Portfolio
from rights.licenses.formats.reading import first_notes, read_licenses
from rights.licenses.formats.rows import RowOptions
from rights.licenses.formats.writing import ExportFormat, write_licenses
from rights.licenses.history import add_aliases, find_aliases
from rights.licenses.importing import ImportPlan, alias_of, aliases_for, plan_import
from rights.licenses.model import UNKNOWN_SITE, License, Terms
from rights.licenses.scopes import site_for
from rights.licenses.store import Licenses
from rights.licenses.stored_portfolio import StoredPortfolio
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.tables.dates import DateOrder
from rights.texts import folded


@dataclass(frozen=True)
class LicenseImportResult:
    """The result of a license import. `licenses` has every license in the file, whether new or already stored."""

    licenses: list[License]
    new_ids: set[str]
    warnings: list[str]
    findings_changed: int
    amended_ids: set[str] = field(default_factory=set)
    ended_ids: set[str] = field(default_factory=set)  # Stored licenses that were ended early, and stay so.
    preview: VerdictPreview | None = None  # Of a dry run.


def import_licenses(
    backends: Backends,
    owner: Owner,
    data: bytes,
    file_name: str,
    dry_run: bool = False,
    *,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    fee_basis: str | None = None,
    sync: bool = False,
    by: str = "",
    with_collections: bool = False,
) -> LicenseImportResult:
    """Add every license in a file, or none. Those that the owner already has are not added again.

    `fee_basis` applies to fees that state none. With `sync`, a row amends the license that has its reference.
    With `with_collections`, a row that names both works and a collection grants both.
    """
    store, portfolio = Licenses(backends), StoredPortfolio(backends, owner)

    def is_stored(terms: Terms) -> bool:
        return not _plan(backends, owner, portfolio, ParsedLicenses([terms]), sync=False)[0].new

    options = RowOptions(fee_basis, is_stored, with_collections)
    reading = read_licenses(data, file_name, portfolio, encoding, date_order, options)
    note_progress(BULK_STEP_SECONDS)  # Storing and judging again take as long as the owner's records require.

    def apply() -> tuple[ImportPlan, dict[str, License]]:
        with owner_transaction(backends, owner.id) as connection:
            plan, stored = _plan(backends, owner, portfolio, reading, sync)
            store.add_many(owner.id, plan.new)
            store.replace_many(owner.id, plan.amended, by, f"From {file_name}")
            replaced = ((stored[new.id], new) for new in plan.amended if new.id not in plan.corrected_ids)
            add_aliases(connection, plan.aliases | aliases_for(replaced))
        return plan, stored

    (plan, stored), previewed = preview(backends, owner.id, apply) if dry_run else (apply(), None)
    exported_as_ended = {terms.fingerprint for terms in reading.ended_on}
    ended = [
        license
        for license in plan.licenses.values()
        if license.ended_on
        and license.ended_on < (license.ends or date.max)
        and license.fingerprint not in exported_as_ended
    ]
    others = [license for license in stored.values() if license.id not in plan.licenses]
    notes = chain(
        map(_stays_ended, ended),
        plan.notes,
        () if sync else _still_in_force(others, plan.new),
        _amendments(plan, stored),
    )
    return LicenseImportResult(
        list(plan.licenses.values()),
        {license.id for license in plan.new},
        reading.warnings + first_notes(notes),
        0 if dry_run else Findings(backends).rejudge(owner.id),
        {license.id for license in plan.amended},
        {license.id for license in ended},
        previewed,
    )


def _stays_ended(license: License) -> str:
    name = license.reference or license.licensee or ", ".join(license.sites) or "any site"
    return (
        f"The license for {name} was ended, with {license.ended_on} as its last day, and stays so. "
        f"To put it back in force, reopen it ({license.id})."
    )


def _plan(
    backends: Backends, owner: Owner, portfolio: StoredPortfolio, reading: ParsedLicenses, sync: bool
) -> tuple[ImportPlan, dict[str, License]]:
    """Return the plan, and the stored licenses that have to do with the file. No others are read."""
    store = Licenses(backends)
    if not store.any_for(owner.id):
        return plan_import(owner.id, reading, []), {}
    # Most rows of a ledger that is imported again are stored under the id that follows from their terms.
    id_of = {terms: record_id("lic", owner.id, terms.fingerprint) for terms in reading.terms}
    stored = store.get_many(id_of.values())
    others = {terms for terms, id in id_of.items() if id not in stored or not stored[id].has(terms)}
    reading.reread_rows(others)
    stated = [*others, *(before for before, _ in reading.reread)]
    aliases = find_aliases(backends, {alias_of(owner.id, terms) for terms in stated})
    file_ids = portfolio.with_versions(work_id for terms in stated for work_id in terms.work_ids)
    references = {terms.reference for terms in (reading.terms if sync else others)} - reading.license_types
    for license in (
        *store.like(owner.id, stated, file_ids),
        *store.with_references(owner.id, references),
        *store.get_many({*aliases.values(), *reading.ids.values()} - stored.keys()).values(),
    ):
        if license.owner_id == owner.id:
            stored[license.id] = license
    portfolio.load(work_id for license in stored.values() for work_id in license.work_ids)
    return plan_import(owner.id, reading, list(stored.values()), aliases, portfolio.works_of, sync), stored


def _amendments(plan: ImportPlan, stored: Mapping[str, License]) -> Iterator[str]:
    for license in plan.amended:
        changed = ", ".join(name for name, value in license if value != getattr(stored[license.id], name))
        if license.id in plan.corrected_ids:
            conditions = "; ".join(license.unchecked) or "none"
            yield (
                f"More of license {license.id} is read now than when it was added ({changed}). "
                f"Conditions to check: {conditions}."
            )
        else:
            yield f"License {license.name} ({license.id}) is amended: {changed}."


def allow_site(backends: Backends, finding: Finding, all_works: bool = False) -> License:
    """License the finding's work, or all the owner's, to the finding's party with no conditions.

    Fees that are due under other licenses stay due.
    """
    license = put_in_force(backends, finding.owner_id, _allowance_terms(finding, all_works))
    Findings(backends).rejudge(finding.owner_id)
    return license


def allowance_for(backends: Backends, finding: Finding, all_works: bool) -> tuple[License, License | None]:
    """Return the license that `allow_site` makes, and the same as it is stored now, if it is."""
    return _license_with(backends, finding.owner_id, _allowance_terms(finding, all_works))


def put_in_force(backends: Backends, owner_id: str, terms: Terms) -> License:
    """Add a license with these terms, or revive one that was ended. The caller has the findings judged again."""
    store = Licenses(backends)
    with owner_transaction(backends, owner_id):
        license, stored = _license_with(backends, owner_id, terms)
        store.add_many(owner_id, [license])
        if stored and stored.ended_on:
            store.end(license.id, None)
    return license


def _allowance_terms(finding: Finding, all_works: bool) -> Terms:
    site = site_for(finding.page_url)[:2000]
    return Terms(work_ids=() if all_works else (finding.work_id,), licensee=site, sites=(site,))


def _license_with(backends: Backends, owner_id: str, terms: Terms) -> tuple[License, License | None]:
    license = License.of(owner_id, terms)
    # A license that was amended keeps the id that its first terms would get.
    while (stored := Licenses(backends).get_many([license.id]).get(license.id)) and not stored.has(terms):
        license = license.model_copy(update={"id": record_id("lic", owner_id, license.id)})
    return license, stored


def is_allowance(license: License) -> bool:
    """Return whether it is one that `allow_site` makes, as opposed to one that somebody bought."""
    return license.has(Terms(work_ids=license.work_ids, licensee=license.licensee, sites=(license.licensee,)))


def end_license(
    backends: Backends, license_id: str, on: date | None = None, owner_id: str | None = None, by: str = ""
) -> tuple[License, int]:
    """Make `on` the last day of use. By default the license ends at once, so its last day is yesterday.

    Returns the license and how many findings changed.
    """
    license = Licenses(backends).end(license_id, on or _today() - timedelta(days=1), owner_id, by)
    return license, Findings(backends).rejudge(license.owner_id)


def reopen_license(
    backends: Backends, license_id: str, owner_id: str | None = None, by: str = ""
) -> tuple[License, int]:
    """Take an early end back. Returns the license and how many findings changed."""
    license = Licenses(backends).get(license_id, owner_id)
    if license.ends and not license.ended_on and license.ends < _today():
        raise InputRefused(f"The license was not ended early: it ran out on {license.ends}. Amend its last day.")
    license = Licenses(backends).end(license_id, None, owner_id, by)
    return license, Findings(backends).rejudge(license.owner_id)


def mark_condition(
    backends: Backends,
    license_id: str,
    condition: str,
    is_met: bool = True,
    owner_id: str | None = None,
    by: str = "",
    note: str = "",
) -> tuple[License, int]:
    """Record that a condition for a person to check is met for every use under the license, or take that back.

    `condition` is its text, or a part that only it has. Returns the license and how many findings changed.
    """
    store = Licenses(backends)
    with owner_transaction(backends, store.get(license_id, owner_id).owner_id):
        license = store.get(license_id)
        named = [each for each in license.unchecked if folded(each) == folded(condition)]
        named = named or [each for each in license.unchecked if folded(condition) in folded(each)]
        if len(named) != 1:
            known = "; ".join(license.unchecked) or "none"
            raise NotFound(f"{condition[:80]!r} does not name one of the license's conditions. It has: {known}.")
        if is_met and not license.sites and (license.preset or named[0].startswith(UNKNOWN_SITE)):
            raise InputRefused("That would allow the use on every site. Name the licensee's site in a license instead.")
        met = {*license.conditions_met, *named} if is_met else {*license.conditions_met} - {*named}
        license = license.model_copy(update={"conditions_met": tuple(sorted(met))})
        store.replace_many(license.owner_id, [license], by, note)
    return license, Findings(backends).rejudge(license.owner_id)


def remove_license(backends: Backends, license_id: str, owner_id: str | None = None) -> tuple[License, int]:
    license = Licenses(backends).remove(license_id, owner_id)
    return license, Findings(backends).rejudge(license.owner_id)


def export_licenses(backends: Backends, owner: Owner, format: ExportFormat | Literal["csv"]) -> str:
    licenses = Licenses(backends).for_owner(owner.id)
    portfolio = _portfolio_for(backends, owner, licenses)
    if format == "csv":
        return b"".join(licenses_as_csv(licenses, portfolio)).decode()
    return write_licenses(licenses, portfolio, format)


def described(backends: Backends, owner: Owner, licenses: Sequence[License]) -> list[dict[str, Any]]:
    """Return licenses as the command line and the API show them."""
    portfolio, today = _portfolio_for(backends, owner, licenses), _today()
    return [
        {"id": license.id, "owner": owner.name, "works": portfolio.describe(license), "status": license.status(today)}
        | license.model_dump(mode="json")
        for license in licenses
    ]


def portfolio_of(backends: Backends, owner: Owner) -> Portfolio:
    return StoredPortfolio(backends, owner)


def _portfolio_for(backends: Backends, owner: Owner, licenses: Iterable[License]) -> Portfolio:
    portfolio = StoredPortfolio(backends, owner)
    portfolio.load(work_id for license in licenses for work_id in license.work_ids)
    return portfolio


def _still_in_force(others: Iterable[License], new: Sequence[License]) -> Iterator[str]:
    """Yield a warning for each stored license that a new one resembles, since importing replaces none."""
    subjects, references, today = {one.subject for one in new}, {one.reference for one in new}, _today()
    for old in others:
        if old.reference and old.reference in references:
            yield f"License {old.id} has the same reference, {old.reference!r}, and stays. To amend it, sync the file."
        elif old.subject in subjects and old.status(today) == "active":
            yield f"License {old.id} for the same works and sites stays in force. If it is replaced, remove it."


def _today() -> date:
    return datetime.now(UTC).date()
