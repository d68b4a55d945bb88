"""Reads ODRL 2.2 policies in JSON-LD. Whatever is not understood becomes a condition for a person to check."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any
from urllib.parse import unquote

from backends.errors import InputRefused, TooLarge
from rights.licenses.formats.grants import Grant, ParsedLicenses, plain_number
from rights.licenses.formats.linked_data import Node, as_list, as_node, in_words, simplified, term, text
from rights.licenses.formats.portfolio import URN, LicensedWorks, Portfolio
from rights.licenses.formats.wording import is_sales_model, scope_of, sounds_restricting
from rights.tables.cells import clean_cell
from rights.tables.reader import MAX_ROWS, ErrorCollector, refuse_if_too_many

# Copyhound's own profile adds four left operands.
PROFILE = f"{URN}odrl"
CREDIT, PAGES, CONDITION = (f"{PROFILE}:{name}" for name in ("credit", "pages", "condition"))
FEE_BASIS = f"{PROFILE}:feeBasis"

_KNOWN_PROFILES = {PROFILE, "core", "https://iptc.org/std/RightsML/odrl-profile/"}
_RULES = ("permission", "prohibition", "obligation")
_SHARED = ("target", "action", "assigner", "assignee")
_POLICY_KEYS = {*_RULES, *_SHARED, "uid", "type", "profile", "conflict", "constraint"}
_RULE_KEYS = {*_SHARED, "uid", "type", "constraint"}
_CONSTRAINT_KEYS = {"uid", "type", "leftOperand", "operator", "rightOperand", "unit", "dataType", "status"}
_DESCRIPTIVE = re.compile(r"(dc|dct|dcterms|rdfs|skos):(?!coverage|valid|isReplacedBy)")
_SHOWING = {"use", "play", "display", "present", "distribute", "reproduce", "stream", "copy", "share"}
_ALTERING = {"modify", "derive", "transform"}
_OFF_THE_WEB = {"print", "archive", "index", "install", "uninstall", "execute", "delete", "move", "textToSpeech"}
_TOO_MANY = "it has too many rules. Split it into several policies."
_INCLUDED_IN = {"display": "play"}
_CURRENCIES = {"Euro": "EUR", "United_States_dollar": "USD", "US_Dollar": "USD", "Pound_sterling": "GBP"}


def is_odrl(document: Any) -> bool:
    return any(isinstance(node, dict) and ("@graph" in node or _is_policy(node)) for node in as_list(document))


def read_odrl(document: Any, file_name: str, portfolio: Portfolio) -> ParsedLicenses:
    nodes = [
        as_node(node) for top in as_list(simplified(document)) for node in as_list(as_node(top).get("@graph", top))
    ]
    by_uid = {text(node["uid"]): node for node in nodes if "uid" in node}
    problems, reading = ErrorCollector(file_name), ParsedLicenses()
    policies = list(filter(_is_policy, nodes))
    refuse_if_too_many(sum(_count_rules(policy, by_uid) for policy in policies), file_name, "rules")
    for number, node in enumerate(policies, 1):
        with problems.at(place := f"policy {text(node.get('uid'))[:100] or number}"):
            policy = _Policy(node, by_uid, portfolio, [])
            reading.add_grants(policy.grants(), place)
            reading.warnings += [f"{place}: {warning}" for warning in policy.warnings]
    problems.refuse_if_any()
    return reading


def _is_policy(node: Node) -> bool:
    return any(term(name) in _RULES for name in node)


def _count_rules(policy: Node, by_uid: dict[str, Node]) -> int:
    """Return a rule counts once for each target, assignee and action. A policy counts at least once."""
    total = 0
    for own in _resolved([policy.get("permission"), policy.get("prohibition")], by_uid):
        parts = (own.get(name, policy.get(name)) for name in ("target", "assignee", "action"))
        total += math.prod(max(1, len(as_list(part))) for part in parts)
    return max(1, total)


def _resolved(value: Any, by_uid: dict[str, Node]) -> list[Node]:
    """Return the nodes in `value`, with those that the document describes elsewhere looked up."""
    return [by_uid.get(text(node), node) if set(node) == {"uid"} else node for node in map(as_node, as_list(value))]


@dataclass
class _AtomicRule:
    """A rule for one target, assignee and action."""

    rule: Node
    target: Node
    selection: LicensedWorks
    assignee: Node
    action: Node

    @property
    def verb(self) -> str:
        return term(self.action)

    @property
    def conditions(self) -> Node:
        stated = {
            name: self.rule[name] for name in ("constraint", *_unknown_keys(self.rule, _RULE_KEYS)) if name in self.rule
        }
        refinements = as_list([node.get("refinement") for node in (self.action, self.target, self.assignee)])
        return stated | ({"refinement": refinements} if refinements else {})


class _RuleIndex:
    """Rules indexed by the work that they name, so that a policy for thousands of works is read in linear time."""

    def __init__(self, atoms: list[_AtomicRule]) -> None:
        self._all = atoms
        self._compared = 0
        self._by_work: dict[tuple[str, ...], list[_AtomicRule]] = defaultdict(list)
        for atom in atoms:
            self._by_work[atom.selection.work_ids].append(atom)

    def touching(self, permission: _AtomicRule) -> list[_AtomicRule]:
        """Return the rules that may concern the same work and party as a permission."""
        works, party = permission.selection.work_ids, text(permission.assignee)
        atoms = self._by_work[works] + self._by_work[()] if works else self._all
        self._compared += len(atoms)
        if self._compared > MAX_ROWS:
            raise TooLarge(_TOO_MANY)
        return [atom for atom in atoms if not party or text(atom.assignee) in (party, "")]


@dataclass
class _Policy:
    node: Node
    by_uid: dict[str, Node]
    portfolio: Portfolio
    warnings: list[str]

    def grants(self) -> Iterator[Grant]:
        """Return one grant for each target, assignee and action that lets a page show a work."""
        permissions = self._atoms("permission")
        if not permissions:
            raise InputRefused("it permits nothing. Only a policy with a permission is a license.")
        prohibitions = _RuleIndex(self._atoms("prohibition"))
        altering = _RuleIndex([permission for permission in permissions if permission.verb in _ALTERING])
        for permission in permissions:
            if permission.verb in _OFF_THE_WEB and not self._is_offline_license(permission):
                self.warnings.append(f"the permission to {permission.verb} does not cover web pages.")
            elif permission.verb not in _ALTERING:
                grant = self._grant(permission)
                for prohibition in prohibitions.touching(permission):
                    self._prohibit(grant, permission, prohibition)
                for other in altering.touching(permission):
                    if other.conditions not in ({}, permission.conditions):
                        grant.cannot_check(f"permission to {other.verb}: {in_words(other.conditions)}")
                grant.apply_preset()
                yield grant

    def _is_offline_license(self, permission: _AtomicRule) -> bool:
        """Return whether this is an exported print-only license.

        Copyhound exports a license for print only as a permission to print, and reads its own export whole.
        """
        return permission.verb == "print" and text(self.node.get("uid")).startswith(URN)

    def _atoms(self, kind: str) -> list[_AtomicRule]:
        """Expand the rules of one kind, applying to each what the policy states outside its rules."""
        atoms: list[_AtomicRule] = []
        for own in self._nodes(self.node.get(kind)):
            rule = {name: self.node[name] for name in _SHARED if name in self.node} | own
            targets, assignees, actions = (self._nodes(rule.get(name)) for name in ("target", "assignee", "action"))
            if not actions or not (targets or kind == "prohibition"):
                raise InputRefused(f"a {kind} lacks its target or its action. Give both.")
            selected = [(target, self.portfolio.select_uri(text(target))) for target in targets] or [
                ({}, LicensedWorks())
            ]
            for (target, selection), assignee, action in product(selected, assignees or [{}], actions):
                atoms.append(_AtomicRule(rule, target, selection, assignee, action))
        return atoms

    def _nodes(self, value: Any) -> list[Node]:
        return _resolved(value, self.by_uid)

    def _grant(self, permission: _AtomicRule) -> Grant:
        policy, rule, uid = self.node, permission.rule, text(self.node.get("uid"))
        grant = Grant(
            permission.selection,
            reference=text(policy.get("dc:identifier")) or ("" if uid.startswith(URN) else uid),
            licensee=_party_name(permission.assignee) or text(permission.assignee),
            preset=text(policy.get("dc:conformsTo")),
        )
        if self._is_offline_license(permission):
            grant.values["offline_only"] = True
        elif permission.verb not in _SHOWING:
            grant.cannot_check(f"whether the action {permission.verb} covers showing the work")
        for kind in {"Offer", "Request"}.intersection(map(term, as_list(policy.get("type")))):
            grant.cannot_check(f"whether this {kind.lower()} was accepted")
        for profile in set(map(term, as_list(policy.get("profile")))) - _KNOWN_PROFILES:
            grant.cannot_check(f"the unknown profile {profile}")
        for constraint in self._nodes([policy.get("constraint"), rule.get("constraint")]):
            self._constrain(grant, constraint)
        for refinement in self._nodes(permission.action.get("refinement")):
            self._constrain(grant, refinement)
        for role, node in (("target", permission.target), ("assignee", permission.assignee)):
            for refinement in self._nodes(node.get("refinement")):
                grant.cannot_check(f"{role} with {in_words(refinement)}")
        for duty in self._nodes(rule.get("duty")):
            if not self._apply_duty(grant, duty):
                grant.cannot_check(f"duty: {in_words(duty)}")
        for obligation in self._nodes(policy.get("obligation")):
            grant.cannot_check(f"obligation: {in_words(obligation)}")
        for node, known in ((policy, _POLICY_KEYS), (rule, {*_RULE_KEYS, "duty"})):
            for name in _unknown_keys(node, known):
                grant.cannot_check(f"{name}: {in_words(node[name])}")
        for node in (policy, rule, permission.action):
            for name in filter(_DESCRIPTIVE.match, node):
                if _restricts(name.partition(":")[2], in_words(node[name])):
                    grant.add_remark(f"{name}: {in_words(node[name])}")
        for name in _unknown_keys(permission.action, {"uid", "type", "value", "refinement", "includedIn", "implies"}):
            grant.add_remark(f"{name}: {in_words(permission.action[name])}")
        return grant

    def _constrain(self, grant: Grant, constraint: Node) -> None:
        # Only constraints written in place are opened further, so references that form a circle end here.
        if parts := self._nodes(constraint.get("and")):
            for part, written in zip(parts, as_list(constraint["and"]), strict=True):
                if part is written or "and" not in part:
                    self._constrain(grant, part)
                else:
                    grant.cannot_check(in_words(part))
        elif choices := self._nodes([constraint.get("or"), constraint.get("xone")]):
            places = [_places(choice) for choice in choices]
            if not (all(places) and grant.only_on([place for some in places for place in some])):
                grant.cannot_check(f"one of: {in_words(choices)}")
        elif not _apply_constraint(grant, constraint):
            grant.cannot_check(in_words(constraint) or "an empty constraint")
        elif _unknown_keys(constraint, _CONSTRAINT_KEYS):
            grant.add_remark(in_words(constraint))

    def _apply_duty(self, grant: Grant, duty: Node) -> bool:
        actions = self._nodes(duty.get("action"))
        if len(actions) != 1:
            return False
        verb, stated = term(actions[0]), self._nodes([actions[0].get("refinement"), duty.get("constraint")])
        equal = {term(part.get("leftOperand")): part for part in stated if term(part.get("operator")) == "eq"}
        applied = False
        if verb == "attribute":
            names = map(_party_name, self._nodes(duty.get("attributedParty")))
            credit = clean_cell(text(equal[CREDIT].get("rightOperand")) if CREDIT in equal else next(names, ""))
            applied = bool(credit) and grant.require(credit=credit) and len(stated) == (CREDIT in equal)
        elif verb == "compensate" and "payAmount" in equal:
            fee = plain_number(text(equal["payAmount"].get("rightOperand")))
            unit = unquote(re.split("[/:#]", text(equal["payAmount"].get("unit")))[-1])
            applied = fee is not None and grant.require(fee=fee, currency=_CURRENCIES.get(unit, unit))
            applied = applied and len(stated) == 1
        return applied and not _unknown_keys(duty, {*_RULE_KEYS, "attributedParty", "compensatedParty"})

    def _prohibit(self, grant: Grant, permission: _AtomicRule, prohibition: _AtomicRule) -> None:
        verb, strategy = prohibition.verb, term(self.node.get("conflict")) or "invalid"
        conflicts = _includes(permission.verb, verb) or _includes(verb, permission.verb)
        if conflicts and strategy == "perm":
            self.warnings.append(f"the permission to {permission.verb} overrides the prohibition to {verb}.")
            return
        if conflicts and strategy != "prohibit":
            grant.cannot_check(f"permitting {permission.verb} and prohibiting {verb} conflict, which voids the policy")
        same_works = prohibition.selection in (permission.selection, LicensedWorks())
        same_party = text(prohibition.assignee) in (text(permission.assignee), "")
        if verb in _OFF_THE_WEB:
            self.warnings.append(f"the prohibition to {verb} does not concern web pages.")
        elif verb in _ALTERING and same_works and same_party and not prohibition.conditions:
            grant.values["alteration_allowed"] = False
        else:
            grant.cannot_check(f"prohibition: {verb} {in_words(prohibition.conditions)}")


def _apply_constraint(grant: Grant, constraint: Node) -> bool:
    operand, operator, value = (term(constraint.get(name)) for name in ("leftOperand", "operator", "rightOperand"))
    number = plain_number(value)
    in_pixels = re.search(r"(?i)\b(px|pixels?)$", text(constraint.get("unit")))
    if operand == "dateTime" and operator in ("eq", "lt", "lteq", "gt", "gteq") and value:
        if not operator.startswith("gt"):
            grant.not_after(value, inclusive=operator != "lt")
        if not operator.startswith("lt"):
            grant.not_before(value, inclusive=operator != "gt")
    elif number and operator in ("lt", "lteq") and (operand == PAGES or (operand == "absoluteSize" and in_pixels)):
        limit = math.ceil(number) - 1 if operator == "lt" else int(number)
        grant.at_most("max_pages" if operand == PAGES else "max_size", limit)
    elif operand == CONDITION and operator == "eq" and value:
        grant.cannot_check(value)
    elif operand == FEE_BASIS and operator == "eq":
        return grant.charge(value)
    else:
        return grant.only_on(_places(constraint))
    return True


def _restricts(name: str, value: str) -> bool:
    """Return whether a descriptive property, such as Dublin Core's `rights` or `description`, may limit the license."""
    if name in ("rights", "accessRights", "license", "medium", "audience", "spatial", "temporal", "available"):
        return bool(value) and not is_sales_model(value) and scope_of(value) != "web"
    return name in ("description", "abstract", "title", "type", "comment", "label", "note") and sounds_restricting(
        value
    )


def _places(constraint: Node) -> list[str]:
    operand, operator = term(constraint.get("leftOperand")), term(constraint.get("operator"))
    names_sites = operand == "virtualLocation" and operator in ("eq", "isAnyOf", "isPartOf")
    return [text(place) for place in as_list(constraint.get("rightOperand"))] if names_sites else []


def _party_name(party: Node) -> str:
    """Return a party's name, or "" if it has only a URI, which a page could not show as a credit."""
    names = [text(party.get(name)) for name in ("vcard:fn", "foaf:name", "schema:name", "name")]
    return next(filter(None, names), "" if re.fullmatch(r"[\w+.-]+:\S+", text(party)) else text(party))


def _includes(wider: str, narrower: str) -> bool:
    return wider in (narrower, "use", _INCLUDED_IN.get(narrower))


def _unknown_keys(node: Node, known: set[str]) -> list[str]:
    return [name for name in node if name not in known and not _DESCRIPTIVE.match(name)]
