"""Writes licenses as ODRL 2.2 or MPEG-21 REL. Reading the result gives the same terms, but for the sale's dates."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rights.licenses.formats import odrl, rel
from rights.licenses.formats.grants import ANY_SITE, site_url
from rights.licenses.formats.portfolio import URN, Portfolio
from rights.licenses.model import License
from rights.tables.cells import clean_cell

ExportFormat = Literal["odrl", "rel"]

_CONTEXT = [
    "http://www.w3.org/ns/odrl.jsonld",
    {"dc": "http://purl.org/dc/terms/", "vcard": "http://www.w3.org/2006/vcard/ns#"},
]
_NAMESPACES = {
    "xmlns:r": "urn:mpeg:mpeg21:2003:01-REL-R-NS",
    "xmlns:sx": "urn:mpeg:mpeg21:2003:01-REL-SX-NS",
    "xmlns:mx": "urn:mpeg:mpeg21:2003:01-REL-MX-NS",
    "xmlns:dsig": "http://www.w3.org/2000/09/xmldsig#",
    "xmlns:iso": "urn:mpeg:mpeg21:2003:01-REL-SX-NS:currency",
    "xmlns:ch": rel.EXTENSION,
}


def write_licenses(licenses: Iterable[License], portfolio: Portfolio, format: ExportFormat) -> str:
    # One that was ended before it started never granted anything, and neither language can say that.
    granted = [one for one in licenses if not (one.starts and one.last_day and one.last_day < one.starts)]
    granted = [one for one in granted if not one.is_credit_note]
    if format == "odrl":
        document = {"@context": _CONTEXT, "@graph": [_policy(license, portfolio) for license in granted]}
        return json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    group = Element("r:licenseGroup", _NAMESPACES)
    group.extend([_rel_license(license, portfolio) for license in granted])
    indent(group)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(group, encoding="unicode")}\n'


def _places(license: License) -> list[str]:
    """Return a license's sites as URLs.

    A licensee with no site would be read as one whose sites are unknown, so "any site" is spelled out.
    """
    return [site_url(site) for site in license.sites] or ([ANY_SITE] if license.licensee else [])


def _basis(license: License) -> str:
    """Return the fee basis to export. It is empty for a fee per use, which is the default."""
    return "" if license.fee_basis == "use" else license.fee_period or "flat"


def _policy(license: License, portfolio: Portfolio) -> dict[str, Any]:
    rule = {
        "target": portfolio.uris(license),
        "assigner": _party(portfolio.owner_name),
        "assignee": _party(license.licensee) if license.licensee else None,
    }
    use = "print" if license.offline_only else "display"
    permission = rule | {
        "action": [use, "modify"] if license.alteration_allowed else use,
        "constraint": list(_constraints(license)),
        "duty": list(_duties(license)),
    }
    needs_profile = license.credit or license.max_pages or license.unchecked or _basis(license)
    return _without_empty_values(
        {
            "@type": "Agreement" if license.licensee else "Set",
            "uid": f"{URN}license:{license.id}",
            "profile": odrl.PROFILE if needs_profile else None,
            "dc:identifier": license.reference,
            "dc:conformsTo": license.preset,
            "permission": [_without_empty_values(permission)],
            "prohibition": [] if license.alteration_allowed else [_without_empty_values(rule | {"action": "modify"})],
        }
    )


def _constraints(license: License) -> Iterator[dict[str, Any]]:
    if places := _places(license):
        yield _constraint("virtualLocation", "isAnyOf", places)
    for operator, day in (("gteq", license.starts), ("lteq", license.last_day)):
        if day:
            yield _constraint("dateTime", operator, {"@value": day.isoformat(), "@type": "xsd:date"})
    if license.max_size:
        yield _constraint("absoluteSize", "lteq", license.max_size) | {"unit": "http://dbpedia.org/resource/Pixel"}
    if license.max_pages:
        yield _constraint(odrl.PAGES, "lteq", license.max_pages)
    if basis := _basis(license):
        yield _constraint(odrl.FEE_BASIS, "eq", basis)
    for condition in license.unchecked:
        yield _constraint(odrl.CONDITION, "eq", condition)


def _duties(license: License) -> Iterator[dict[str, Any]]:
    if license.credit:
        yield _duty("attribute", _constraint(odrl.CREDIT, "eq", license.credit))
    if license.fee is not None:
        amount = _constraint("payAmount", "eq", {"@value": f"{license.fee:f}", "@type": "xsd:decimal"})
        unit = {"unit": f"urn:iso:std:iso:4217:{quote(license.currency, safe='')}"} if license.currency else {}
        yield _duty("compensate", amount | unit)


def _duty(action: str, refinement: dict[str, Any]) -> dict[str, Any]:
    return {"action": [{"rdf:value": {"@id": f"odrl:{action}"}, "refinement": [refinement]}]}


def _constraint(operand: str, operator: str, value: object) -> dict[str, Any]:
    return {"leftOperand": operand, "operator": operator, "rightOperand": value}


def _party(name: str) -> dict[str, str]:
    return {"uid": f"{URN}party:{quote(name, safe='')}", "vcard:fn": name}


def _without_empty_values(node: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in node.items() if value}


def _rel_license(license: License, portfolio: Portfolio) -> Element:
    element = Element("r:license", licenseId=f"{URN}license:{license.id}")
    if license.reference:
        _add(element, "r:title", license.reference)
    use = "mx:print" if license.offline_only else "mx:play"
    for uri in portfolio.uris(license):
        for right in (use, "mx:adapt") if license.alteration_allowed else (use,):
            grant = SubElement(element, "r:grant")
            if license.licensee:
                _add(grant, "r:keyHolder/r:info/dsig:KeyName", license.licensee)
            _add(grant, right)
            _add(grant, "r:digitalResource/r:nonSecureIndirect").set("URI", uri)
            grant.append(_rel_conditions(license))
    _add(element, "r:issuer/r:keyHolder/r:info/dsig:KeyName", portfolio.owner_name)
    if license.preset:
        _add(element, "r:otherInfo/ch:preset", license.preset)
    return element


def _rel_conditions(license: License) -> Element:
    conditions = Element("r:allConditions")
    if license.starts or license.last_day:
        interval = _add(conditions, "r:validityInterval")
        if license.starts:
            _add(interval, "r:notBefore", f"{license.starts}T00:00:00Z")
        if license.last_day:
            _add(interval, "r:notAfter", f"{license.last_day}T23:59:59Z")
    if places := _places(license):
        territory = _add(conditions, "sx:territory")
        for place in places:
            _add(territory, "sx:domain/sx:uri", place)
    if license.fee is not None:
        rate = _add(conditions, "sx:feeFlat/sx:rate" if _basis(license) else "sx:feePerUse/sx:rate")
        _add(rate, "sx:amount", f"{license.fee:f}")
        if license.currency:
            _add(rate, "sx:currency", f"iso:{license.currency}")
    for name, value in (("credit", license.credit), ("maxSize", license.max_size), ("maxPages", license.max_pages)):
        if value:
            _add(conditions, f"ch:{name}", str(value))
    if basis := _basis(license):
        _add(conditions, "ch:feeBasis", basis)
    if not license.alteration_allowed:
        _add(conditions, "ch:noAlteration")
    for condition in license.unchecked:
        _add(conditions, "ch:condition", condition)
    return conditions


def _add(parent: Element, path: str, text: str = "") -> Element:
    """Add nested elements and return the innermost."""
    for name in path.split("/"):
        parent = SubElement(parent, name)
    parent.text = clean_cell(text)
    return parent
