"""The subset of JSON-LD that is needed to read ODRL. No context is ever fetched."""

import re
from typing import Any

Node = dict[str, Any]

_ODRL_PREFIX = re.compile(r"^(?:odrl:|https?://www\.w3\.org/ns/odrl/2/)")
_SYNONYMS = {"@id": "uid", "id": "uid", "@type": "type", "rdf:value": "value", "dct:identifier": "dc:identifier"}


def simplified(value: Any) -> Any:
    """Return `value` with one spelling for each key, and lists and typed literals unwrapped."""
    if isinstance(value, list):
        return [simplified(item) for item in value]
    if not isinstance(value, dict):
        return value
    for wrapper in ("@value", "@list", "@set"):
        if wrapper in value:
            return simplified(value[wrapper])
    return {_SYNONYMS.get(name, term(name)): simplified(item) for name, item in value.items() if name != "@context"}


def as_list(value: Any) -> list[Any]:
    """Return a value as a flat list. None gives an empty list."""
    if isinstance(value, list):
        return [item for part in value for item in as_list(part)]
    return [] if value is None else [value]


def as_node(value: Any) -> Node:
    return value if isinstance(value, dict) else {"uid": value}


def text(value: Any) -> str:
    """Return a literal, or the identifier of a node."""
    if isinstance(value, list):
        return ", ".join(map(text, value))
    if isinstance(value, dict):
        return text(value.get("value") or value.get("uid") or value.get("source"))
    return "" if value is None else str(value).strip()


def term(value: Any) -> str:
    """Return a word of the ODRL vocabulary without its namespace."""
    return _ODRL_PREFIX.sub("", text(value))


def in_words(value: Any) -> str:
    """Format any part of a policy for a person to read."""
    if isinstance(value, list):
        return ", ".join(map(in_words, value))
    if not isinstance(value, dict):
        return term(value)
    # A constraint reads as a sentence: "spatial eq DEU".
    bare = ("action", "value", "leftOperand", "operator", "rightOperand", "unit")
    words = [in_words(value[name]) for name in bare if name in value]
    words += [f"({name} {in_words(value[name])})" for name in sorted(value) if name not in (*bare, "uid", "type")]
    return " ".join(words) or text(value)
