"""Decides which licenses of a file are new, which are stored, and which are stored with other terms."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from rights.licenses.formats.grants import ParsedLicenses
from rights.licenses.model import SALE_FIELDS, License, Terms
from rights.storage.ids import record_id
from rights.texts import folded

Item = TypeVar("Item", bound=Terms)
WorksOf = Callable[[Iterable[str]], Iterable[str]]
_NO_SALE = {name: Terms.model_fields[name].default for name in SALE_FIELDS}


@dataclass
class ImportPlan:
    """What importing a file would do: which licenses it adds, amends or leaves as they are."""

    # Every license of the file by id, as it will be stored.
    licenses: dict[str, License] = field(default_factory=dict)
    new: list[License] = field(default_factory=list)
    # Stored licenses, with their own ids and the terms that the file is now found to state.
    amended: list[License] = field(default_factory=list)
    # The ids of the amended licenses that changed only because version 0.1.0 read less of their rows.
    corrected_ids: set[str] = field(default_factory=set)
    # Maps the id that a row's terms would get to the id of the stored license that the row stands for.
    aliases: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def plan_import(
    owner_id: str,
    reading: ParsedLicenses,
    stored: Sequence[License],
    aliases: Mapping[str, str] | None = None,
    works_of: WorksOf = tuple,
    sync: bool = False,
) -> ImportPlan:
    """Match a file's licenses with the stored ones.

    They are matched by their terms, because the id of an amended license no longer follows from them.

    `works_of` turns the ids of files into those of their works. With `sync`, a row also amends the stored license that
    has its reference.
    """
    planner = _Planner(owner_id, reading, stored, works_of)
    if stored:
        planner.match_equal_terms()
        if sync:
            planner.match_references()
        else:
            planner.match_aliases(aliases or {})
        planner.match_first_release(keep_merged=not sync)
        planner.match_sales()
    return planner.finish()


class _Planner:
    """Matches rows with stored licenses. Each step handles only rows and licenses that are still unmatched."""

    def __init__(self, owner_id: str, reading: ParsedLicenses, stored: Sequence[License], works_of: WorksOf) -> None:
        self._owner_id, self._reading, self._works_of = owner_id, reading, works_of
        self._stored = {license.id: license for license in stored}
        self._unclaimed = dict(self._stored)
        self._rows: dict[Terms, License | None] = dict.fromkeys(reading.terms)
        self._plan = ImportPlan()

    def match_equal_terms(self) -> None:
        exact = {license.fingerprint: license for license in self._stored.values()}
        for terms in self._open_rows():
            if license := exact.get(terms.fingerprint):
                self._pair(terms, license)
        left = self._open_rows()
        equal = {self._key(license): license for license in self._stored.values()} if left else {}
        for terms in left:
            if license := equal.get(self._key(terms)):
                self._pair(terms, license)

    def match_aliases(self, aliases: Mapping[str, str]) -> None:
        earlier = {now: before for before, now in self._reading.reread}
        for terms in self._open_rows() if aliases else ():
            for each in filter(None, (terms, earlier.get(terms))):
                if license := self._stored.get(aliases.get(alias_of(self._owner_id, each), "")):
                    self._rows[terms] = license
                    self._plan.notes.append(
                        f"License {license.name} ({license.id}) has other terms than its row, and keeps them. "
                        "Sync the file to make the row count."
                    )
                    break

    def match_first_release(self, keep_merged: bool) -> None:
        unclaimed = {self._key(license): license for license in self._unclaimed.values()}
        corrected: dict[str, License] = {}
        for before, now in self._reading.reread if unclaimed else ():
            if self._rows[now]:
                continue
            if old := unclaimed.pop(key := self._key(before), None):
                corrected[key] = self._pair(now, old, self._with_sale(now, old))
                self._plan.corrected_ids.add(old.id)
            elif keep_merged and (license := corrected.get(key)):
                self._rows[now] = license
                self._plan.aliases[alias_of(self._owner_id, now)] = license.id
                self._plan.notes.append(
                    f"The row {now.reference or now.licensee!r} was imported before as one license with another row "
                    f"({license.id}), and stays so. Sync the file to count both sales."
                )

    def match_sales(self) -> None:
        """Pairs rows that differ from a license only in the fee's basis, or in a date that one of the two lacks."""
        alike = _grouped(self._unclaimed.values(), lambda terms: self._key(terms, _NO_SALE))
        for terms in self._open_rows() if alike else ():
            others = alike.get(self._key(terms, _NO_SALE), [])
            if old := next((old for old in others if _may_be_one_sale(terms, old)), None):
                others.remove(old)
                self._pair(terms, old, self._with_sale(terms, old))

    def match_references(self) -> None:
        for terms in self._open_rows():
            if old := self._unclaimed.get(self._reading.ids.get(terms, "")):
                self._pair(terms, old, terms)
        # An invoice can have several lines. They are told apart by their works and sites as far as that is possible.
        likenesses: list[Callable[[Terms], Hashable]] = [
            lambda terms: self._key(terms, _NO_SALE),
            lambda terms: (self._works(terms), terms.collection, terms.sites, terms.offline_only),
            lambda terms: (self._works(terms), terms.collection),
            lambda terms: terms.sites,
            lambda _: None,
        ]
        for likeness in likenesses:
            self._match_by_reference_and(likeness)
        references = {folded(terms.reference) for terms in self._rows if self._is_numbered(terms)}
        self._plan.notes += [
            f"License {old.id} has the reference {old.reference!r} but fits none of its rows, and stays in force."
            for old in self._unclaimed.values()
            if folded(old.reference) in references
        ]

    def finish(self) -> ImportPlan:
        plan, taken_ids = self._plan, set(self._stored)
        without_basis, bases = set(self._reading.without_basis), Counter[str]()
        for terms, license in self._rows.items():
            if not license:
                license = License.of(self._owner_id, terms)
                while license.id in taken_ids:  # An amended license keeps the id that these terms would get.
                    license = license.model_copy(update={"id": record_id("lic", self._owner_id, license.id)})
                if self._reading.ended_on and terms in self._reading.ended_on:
                    license = license.model_copy(update={"ended_on": self._reading.ended_on[terms]})
                plan.new.append(license)
            plan.licenses[license.id] = license
            bases[license.basis_in_words] += terms in without_basis
        plan.notes[:0] = [_note_on_basis(basis, count) for basis, count in bases.items() if count]
        plan.licenses |= {license.id: license for license in plan.amended}
        return plan

    def _match_by_reference_and(self, likeness: Callable[[Terms], Hashable]) -> None:
        def key(terms: Terms) -> Hashable:
            return folded(terms.reference), terms.is_credit_note, likeness(terms)

        rows = _grouped(filter(self._is_numbered, self._open_rows()), key)
        for shared, olds in _grouped(self._unclaimed.values() if rows else (), key).items():
            if len(olds) == len(rows.get(shared, ())) == 1 and not _is_another_sale(rows[shared][0], olds[0]):
                self._pair(rows[shared][0], olds[0], self._with_sale(rows[shared][0], olds[0]))

    def _is_numbered(self, terms: Terms) -> bool:
        return bool(terms.reference) and terms.reference not in self._reading.license_types

    def _with_sale(self, terms: Terms, old: License) -> Terms:
        """Return `terms`, keeping the sale details of `old` that the row does not state."""
        kept: dict[str, object] = {"sold_on": terms.sold_on or old.sold_on}
        if not terms.paid_on:
            kept |= {"paid_on": old.paid_on, "marked_paid": not old.paid_on and (terms.marked_paid or old.marked_paid)}
        if terms.fee_basis == "use" and terms not in self._reading.stated_per_use:
            kept |= {"fee_basis": old.fee_basis, "fee_period": old.fee_period}
        if self._works(terms) == self._works(old):
            kept["work_ids"] = old.work_ids
        return terms.model_copy(update=kept)

    def _pair(self, row: Terms, old: License, terms: Terms | None = None) -> License:
        self._unclaimed.pop(old.id, None)
        self._rows[row] = license = old.model_copy(update=dict(terms)) if terms else old
        if terms and license != old:
            self._plan.amended.append(license)
        return license

    def _open_rows(self) -> list[Terms]:
        return [terms for terms, license in self._rows.items() if not license]

    def _works(self, terms: Terms) -> tuple[str, ...]:
        return tuple(sorted(set(self._works_of(terms.work_ids))))

    def _key(self, terms: Terms, changes: Mapping[str, object] | None = None) -> str:
        """Return the terms' fingerprint, which here is the same whichever version of each work they name."""
        if (work_ids := self._works(terms)) != terms.work_ids or changes:
            terms = terms.model_copy(update={"work_ids": work_ids, **(changes or {})})
        return terms.fingerprint


def alias_of(owner_id: str, terms: Terms) -> str:
    """Return an id that identifies the terms regardless of their fee basis and payment."""
    unpaid = terms.model_copy(update=_NO_SALE | {"sold_on": terms.sold_on})
    return record_id("lic", owner_id, unpaid.fingerprint)


def aliases_for(amendments: Iterable[tuple[License, License]]) -> dict[str, str]:
    """Return the aliases that map amended licenses' earlier terms to their ids, given pairs of old and new."""
    both = ((alias_of(old.owner_id, old), alias_of(old.owner_id, new), old.id) for old, new in amendments)
    return {before: license_id for before, after, license_id in both if before != after}


def _note_on_basis(basis: str, count: int) -> str:
    advice = " If each is the price of a whole sale, import the file again with --fee-basis flat."
    return f"Fees that state no basis ({count:,}) were read as {basis}." + advice * (basis == "per use")


def _is_another_sale(terms: Terms, old: Terms) -> bool:
    """Return whether a row is a different sale from the license with the same reference.

    References are reused, as when numbers start again each year. Amending would then take a license away.
    """
    is_same_client = folded(terms.licensee) == folded(old.licensee) or (bool(terms.sites) and terms.sites == old.sites)
    is_another_year = terms.sold_on and old.sold_on and terms.sold_on.year != old.sold_on.year
    return bool(is_another_year) or not is_same_client


def _may_be_one_sale(terms: Terms, old: Terms) -> bool:
    is_sold_twice = terms.sold_on and old.sold_on and terms.sold_on != old.sold_on
    is_paid_twice = terms.paid_on and old.paid_on and terms.paid_on != old.paid_on and not terms.reference
    return not (is_sold_twice or is_paid_twice)


def _grouped(items: Iterable[Item], key: Callable[[Terms], Hashable]) -> dict[Hashable, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
