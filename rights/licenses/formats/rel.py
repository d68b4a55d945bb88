"""Reads MPEG-21 REL licenses. Elements go by their local names, so the standard's draft namespaces work too."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from backends.errors import InputRefused, TooLarge
from rights.licenses.formats.grants import Grant, ParsedLicenses, plain_number
from rights.licenses.formats.portfolio import URN, LicensedWorks, Portfolio
from rights.licenses.formats.wording import sounds_restricting
from rights.tables.cells import clean_cell
from rights.tables.reader import ErrorCollector, refuse_if_too_many

# Copyhound's own conditions: credit, noAlteration, maxSize, maxPages and condition.
EXTENSION = f"{URN}rel"

_PRINCIPALS = {"keyHolder", "allPrincipals", "principal", "propertyPossessor"}
_RESOURCES = {"digitalResource", "diReference", "diItemReference", "digitalWork", "resource"}
_SHOWING = {"play", "embed"}
_ALTERING = {"adapt", "modify", "enlarge", "reduce", "enhance", "diminish", "extract"}
_OFF_THE_WEB = {"print", "move", "execute", "install", "uninstall", "delete", "issue", "revoke", "possessProperty"}
_LICENSE_PARTS = {"title", "inventory", "grant", "grantGroup", "issuer", "otherInfo"}
_MAX_ELEMENTS_REUSED = 10**6


def read_rel(text: str, file_name: str, portfolio: Portfolio) -> ParsedLicenses:
    try:
        root = fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise InputRefused(f"{file_name} has a DOCTYPE or entities, which are never read. Remove them.") from None
    except ParseError as error:
        raise InputRefused(f"{file_name} is not well-formed XML: {error}. Mend it there.") from None
    if _name(root) not in ("license", "licenseGroup"):
        raise InputRefused(f"{file_name} is XML, but its root is <{_name(root)}>. MPEG-21 REL has <license>.")
    problems, reading = ErrorCollector(file_name), ParsedLicenses()
    licenses = [root] if _name(root) == "license" else _all(root, "license")
    max_elements, elements, grants = sum(1 for _ in root.iter()) + _MAX_ELEMENTS_REUSED, 0, 0
    for number, license in enumerate(licenses, 1):
        with problems.at(f"license {number}"):
            _fill_in_parts(license)
        # Parts that refer to each other can multiply without end.
        names = Counter(map(_name, islice(license.iter(), max_elements - elements + 1)))
        if (elements := elements + names.total()) > max_elements:
            raise TooLarge(f"{file_name}, license {number}: its parts refer to each other too often. Write them out.")
        refuse_if_too_many(grants := grants + max(1, names["grant"]), file_name, "grants")
    problems.refuse_if_any()
    for number, license in enumerate(licenses, 1):
        with problems.at(place := f"license {number}"):
            warnings: list[str] = []
            reading.add_grants(_grants(license, portfolio, warnings), place)
            reading.warnings += [f"{place}: {warning}" for warning in warnings]
    problems.refuse_if_any()
    return reading


def _fill_in_parts(license: Element) -> None:
    """Give each element that refers to a part of the license the content of that part."""
    elements = list(license.iter())
    parts = {part.get("licensePartId"): part for part in elements}
    for element in elements:
        if reference := element.attrib.pop("licensePartIdRef", None):
            if reference not in parts:
                raise InputRefused(f"it refers to a part {reference!r} that it lacks. Add the part.")
            element[:], element.text = list(parts[reference]), parts[reference].text


def _grants(license: Element, portfolio: Portfolio, warnings: list[str]) -> Iterator[Grant]:
    if _all(license, "encryptedLicense", "encryptedGrant", "encryptedGrantGroup"):
        raise InputRefused("it is encrypted. Ask its issuer for a plain copy.")
    written = list(_flattened(license, []))
    if not written:
        raise InputRefused("it has no grant. Only a license with a grant can be imported.")
    reference, preset = _text(license, "title") or license.get("licenseId", ""), _text(license, "preset")
    remarks = list(_remarks(license))
    showing: list[tuple[Grant, str]] = []
    altering: dict[tuple[LicensedWorks, str], dict[str, str]] = defaultdict(dict)
    for own, inherited in written:
        right = next((part for part in own if _name(part) not in {*_PRINCIPALS, "forAll", "delegationControl"}), None)
        if right is None or _name(right) in _RESOURCES:
            raise InputRefused("a grant has no right. Add one, such as <mx:play/>.")
        # Copyhound exports a license for print only as a right to print, and reads its own export whole.
        offline = _name(right) == "print" and license.get("licenseId", "").startswith(URN)
        if _name(right) in _OFF_THE_WEB and not offline:
            warnings.append(f"the right to {_name(right)} does not cover web pages.")
            continue
        grant = Grant(_selection(own, portfolio), "" if reference.startswith(URN) else reference, preset=preset)
        grant.is_own_export = license.get("licenseId", "").startswith(URN)
        parts = [part for part in inherited + own if part is not right and _name(part) not in _RESOURCES]
        conditions = [part for part in parts if _name(part) not in _PRINCIPALS]
        for principal in (part for part in parts if part not in conditions):
            grant.licensee = _text(principal, "KeyName", "X509SubjectName") or "the holder of a key"
        stated = " ".join(map(_in_words, conditions))
        if _name(right) in _ALTERING:
            altering[grant.selection, grant.licensee][stated] = _name(right)
            continue
        if offline:
            grant.values["offline_only"] = True
        elif _name(right) not in _SHOWING:
            grant.cannot_check(f"whether the right {_in_words(right)} covers showing the work")
        elif len(right) or clean_cell(right.text or ""):
            grant.add_remark(_in_words(right))
        for condition in conditions:
            _constrain(grant, condition)
        for remark in remarks:
            grant.add_remark(remark)
        grant.apply_preset()
        showing.append((grant, stated))
    # Terms cannot hold conditions that apply only to altering a work.
    for grant, stated in showing:
        if (rights := altering[grant.selection, grant.licensee]) and not {"", stated} & rights.keys():
            grant.cannot_check("; ".join(f"right to {name}: {words}" for words, name in rights.items()))
        yield grant


def _remarks(license: Element) -> Iterator[str]:
    """Return what a license says outside its grants that may limit them."""
    is_own = license.get("licenseId", "").startswith(URN)  # Its title is the owner's reference, whatever that says.
    for part in license:
        is_free_text = _name(part) in ("title", "otherInfo") and not is_own
        if _name(part) not in _LICENSE_PARTS or (is_free_text and sounds_restricting(" ".join(part.itertext()))):
            yield _in_words(part)


def _selection(parts: list[Element], portfolio: Portfolio) -> LicensedWorks:
    resource = next((part for part in parts if _name(part) in _RESOURCES), None)
    if resource is None:
        raise InputRefused("a grant names no work. Add a digitalResource with the work's id or title as its URI.")
    uri = next((part.get("URI", "") for part in resource.iter() if "URI" in part.attrib), "")
    return portfolio.select_uri(uri.strip() or _text(resource, "identifier"))


def _flattened(parent: Element, inherited: list[Element]) -> Iterator[tuple[list[Element], list[Element]]]:
    """Return each grant's parts, with the principal and conditions of the groups around it."""
    for child in parent:
        if _name(child) == "grant":
            yield list(child), inherited
        elif _name(child) == "grantGroup":
            yield from _flattened(child, inherited + [part for part in child if not _name(part).startswith("grant")])


def _constrain(grant: Grant, condition: Element) -> None:
    if _name(condition) == "allConditions":
        for part in condition:
            _constrain(grant, part)
    elif not _apply(grant, condition):
        grant.cannot_check(_in_words(condition))


def _apply(grant: Grant, condition: Element) -> bool:
    value, parts = clean_cell(condition.text or ""), set(map(_name, condition))
    match _name(condition), condition.tag.startswith(f"{{{EXTENSION}}}"):
        case "validityInterval", _:
            if start := _text(condition, "notBefore"):
                grant.not_before(start)
            if end := _text(condition, "notAfter"):
                grant.not_after(end)
            return parts <= {"notBefore", "notAfter"}
        case "territory", _:
            # Its parts are alternatives, so beside a location the domains do not limit the sites.
            return parts == {"domain"} and grant.only_on([(uri.text or "").strip() for uri in _all(condition, "uri")])
        case "feePerUse", _:
            fee, currency = plain_number(_text(condition, "amount")), _text(condition, "currency").split(":")[-1]
            if fee is not None and parts - {"rate", "to", "amount", "currency"}:
                grant.add_remark(_in_words(condition))
            return fee is not None and grant.require(fee=fee, currency=currency)
        case "feeFlat", _ if grant.is_own_export:
            fee, currency = plain_number(_text(condition, "amount")), _text(condition, "currency").split(":")[-1]
            return fee is not None and grant.require(fee=fee, currency=currency)
        case "feeBasis", True:
            return grant.charge(value)
        case "credit", True:
            return grant.require(credit=value)
        case "noAlteration", True:
            grant.values["alteration_allowed"] = False
        case "maxSize" | "maxPages" as name, True if re.fullmatch("[0-9]{1,15}", value):
            grant.at_most("max_size" if name == "maxSize" else "max_pages", int(value))
        case "condition", True if value:
            grant.cannot_check(value)
        case _:
            return False
    return True


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _all(element: Element, *names: str) -> list[Element]:
    return [part for part in element.iter() if _name(part) in names]


def _text(element: Element, *names: str) -> str:
    return next((clean_cell(part.text or "") for part in _all(element, *names)), "")


def _in_words(element: Element) -> str:
    words = (word for part in element.iter() for word in (_name(part), *part.attrib.values(), part.text or ""))
    return " ".join(" ".join(words).split())
