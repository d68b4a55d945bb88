"""Finds everything in a license row that restricts the license and has no field of its own in `Terms`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from rights.licenses.formats.wording import Scope, is_sales_model, scope_of, scope_of_remark, sounds_restricting
from rights.licenses.presets import preset_named
from rights.tables import Row
from rights.tables.cells import is_blank, is_yes

# The two patterns of version 0.1.0 identify the licenses that it stored, so they must not change.
FIRST_UNLIMITED = (
    r"\*|∞|any(where)?|all|world(wide)?|global|unlimited|no limit|never|perpetual|(in )?perpetuity|forever"
    r"|open([ -]ended)?|ongoing|indefinite(ly)?|no (end|expiry)( date)?"
)
FIRST_BOOKKEEPING = (
    r"\b(notes?|comments?|remarks?|memo|description|contact|e-?mail|phone|address|invoice|order|owner|created|updated"
    r"|modified|row|index|unnamed)\b|^(#|no\.?|nr\.?|)$"
)
UNLIMITED = re.compile(
    rf"{FIRST_UNLIMITED}|weltweit|unbegrenzt|unbefristet|unbeschränkt|monde( entier)?|mondial|illimitée?|perpétuel(le)?"
)
_FOREIGN_REMARKS = r"bemerkung(en)?|anmerkung(en)?|notiz(en)?|kommentare?|beschreibung|remarques?|commentaires?|libellé"
# Any other unknown heading is taken for a condition, which is the safe mistake.
_BOOKKEEPING = re.compile(
    rf"{FIRST_BOOKKEEPING}|\b({_FOREIGN_REMARKS}|vat|gst|tax|gross|total|discount|balance|outstanding|due|payment|bank"
    r"|account|po|commission|mwst|ust|brutto(betrag)?|rabatt|skonto|fällig(keit)?|zahlungs(art|ziel)|konto|provision"
    r"|kunden-?(nummer|nr)|ansprechpartner|tva|ttc|remise|échéance|règlement|paiement)\b"
    r"|^(photographer|creator|contributor|fotograf(in)?|urheber|photographe|auteur|(job|client|customer) (no|id|number)"
    r"|year|month|quarter|jahr|monat|année|mois|pos|lfd\.? ?nr|n°)\.?$"
)
_REMARKS = re.compile(rf"\b(notes?|comments?|remarks?|memo|description|unnamed|{_FOREIGN_REMARKS})\b|^$")
_PERSONAL = re.compile(r"\b(contact|e-?mail|phone|address|owner)\b")
# "May be modified" and "Email use" hold a bookkeeping word, but ask what is permitted.
_PERMISSION = re.compile(r"\b(may|can|allow\w*|permi\w+|approv\w+|required|restrict\w*|limit\w*|use|usage|rights)\b")
_MEDIUM = re.compile(
    r"(medi(um|a)|channels?|platforms?|placement|scope|rights( granted)?|(usage|use|media|rights) (type|rights|scope)"
    r"|(type|kind|scope) of (use|usage|licen[cs]e)|licen[cs]e (scope|model|kind)|licen[cs]ed (use|media|for)"
    r"|permitted uses?|type|supports?|nutzungsrechte?|droits( cédés)?|nutzung(sart)?|lizenz(art|typ))"
)
_NUMBERED = re.compile(r"(?:[A-Z]{1,4}[-_/]?|#)?\d[\d/_-]*")
_HARMLESS_REMARK = re.compile(r"s|px|pixels?|max\.?|maximum|optional|required|y(es)?/no?", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"[kmg]i?b|[cm]m|in|inch(es)?|dpi|ppi|mp|megapixels?|%|width|height|short.*", re.IGNORECASE)


@dataclass
class Restrictions:
    """One row's conditions for a person to check, and notes on how its columns were read."""

    conditions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _scopes: set[Scope] = field(default_factory=set)

    @classmethod
    def of(cls, row: Row) -> "Restrictions":
        """Collect the restrictions in a row."""
        found = cls()
        if _is_limiting(row["territory"]):
            found._add("territory", row["territory"])
        if _is_limiting(row["purpose"]) or row["purpose"].casefold() == "never":
            found._add_scope("purpose", row["purpose"])
        if _is_limiting(row["conditions"]):
            found._add_scope("conditions", row["conditions"], scope_of_remark)
        found._read_license_type(row["license"])
        for heading, cell in (*row.others.items(), *row.strays):
            found._read_unknown_column(heading, cell)
        for column, remark in row.remarks.items():
            found._read_heading_remark(column, remark, row[column])
        return found

    @property
    def offline_only(self) -> bool:
        return "offline" in self._scopes and "web" not in self._scopes

    def _add(self, name: str, cell: str) -> None:
        self.conditions.append(_condition(name, cell)[:2000])

    def _add_scope(self, name: str, cell: str, read: Callable[[str], Scope] = scope_of) -> Scope:
        self._scopes.add(scope := read(cell))
        if scope != "web":
            self._add(name, cell)
        return scope

    def _read_license_type(self, cell: str) -> None:
        if not _is_limiting(cell):
            return
        if preset_named(cell):
            # A deed's address is recognised by its beginning, so words may follow it.
            if "creativecommons.org" in cell.casefold() and " " in cell:
                self._add_scope("license type", cell.split(" ", 1)[1])
        elif _NUMBERED.fullmatch(cell):
            self.notes.append("A number in the license column was taken for a reference, not for a condition.")
        elif is_sales_model(cell):
            self.notes.append(f"The license type {cell!r} was taken to set no condition.")
        elif self._add_scope("license type", cell) == "unclear":
            self.notes.append(f"The license type {cell[:80]!r} is not understood, so uses under it need review.")

    def _read_unknown_column(self, heading: str, cell: str) -> None:
        name = _spaced(heading)
        subject = f"The column {heading!r}" if heading else "A column without a heading"
        if _MEDIUM.fullmatch(name):
            self.notes.append(f"{subject} was read as the usage. Where it does not say web, uses need review.")
            if not is_blank(cell):
                self._add_scope(heading.casefold(), cell)
        elif _BOOKKEEPING.search(name) and (_REMARKS.search(name) or not _PERMISSION.search(name)):
            if not _PERSONAL.search(name) and sounds_restricting(cell) and scope_of_remark(cell) != "web":
                self._add_scope(heading.casefold() or "note", cell, scope_of_remark)
                self.notes.append(f"{subject} says {cell[:80]!r}, which may be a restriction, so uses need review.")
            else:
                self.notes.append(f"{subject} was not imported.")
        else:
            self.notes.append(
                f"{subject} is unknown, so it counts as a condition and uses under it need review. "
                "If it is not one, put 'notes' in its heading."
            )
            if not is_blank(cell):
                self._add(heading.casefold(), cell)
            if name.endswith(" only") and scope_of(name) == "offline" and is_yes(cell):
                self._scopes.add("offline")

    def _read_heading_remark(self, column: str, remark: str, cell: str) -> None:
        if not _is_limiting(cell) or _HARMLESS_REMARK.fullmatch(remark):
            return
        if sounds_restricting(remark) or (column == "max_size" and _OTHER_UNIT.fullmatch(remark)):
            self._add(f"{column} ({remark})", cell)
            self.notes.append(f"The heading of {column} says {remark!r}, which cannot be checked, so uses need review.")
        else:
            self.notes.append(f"In the heading of {column}, the remark {remark!r} was not read.")


def size_is_in_pixels(row: Row) -> bool:
    return not _OTHER_UNIT.fullmatch(row.remarks.get("max_size", ""))


def is_numbered(text: str) -> bool:
    """Return whether the text is a number such as L-204."""
    return bool(_NUMBERED.fullmatch(text))


def _is_limiting(cell: str) -> bool:
    return not is_blank(cell) and not UNLIMITED.fullmatch(cell.casefold())


def _condition(name: str, cell: str) -> str:
    return f"{name}: {cell}"


def _spaced(heading: str) -> str:
    return heading.casefold().replace("_", " ")
