"""The letters in a record's id that name its owner."""

import re

OWNER_MARK_LENGTH = 6
_ID = re.compile(rf"[a-z]{{3}}_([a-z2-7]{{{OWNER_MARK_LENGTH}}})[a-z2-7]*")


def owner_in(any_id: str) -> str | None:
    """The id of the record's owner. None if the id is malformed."""
    found = _ID.fullmatch(any_id)
    return f"own_{found[1]}" if found else None
