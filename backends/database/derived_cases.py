"""How a finding counts in its case, and how cases are ranked. `rights.cases` and its migration share these."""

from collections.abc import Mapping
from typing import Any

# A finding has one standing. The first two are for a copy that is still up.
STANDINGS = ("infringing", "doubtful", "archived", "gone", "allowed", "resolved", "dismissed")
CASE_COUNTS = ("findings", "unreviewed", *STANDINGS, "still_served")
OPEN_STANDINGS = STANDINGS[:3]
CLOSED_STATES = ("settled", "closed", "dismissed")
_MAX_PARTY_LENGTH = 400


def joins_a_case(finding: Mapping[str, Any]) -> bool:
    """Return whether the finding is put in a case: its first event was sent, and it infringes or needs review."""
    return bool(finding["is_announced"]) and finding["verdict"] in ("infringing", "needs_review")


def standing_of(finding: Mapping[str, Any]) -> str:
    """Return which of `STANDINGS` the finding counts as in its case."""
    if finding["state"] == "dismissed":
        return "dismissed"
    if finding["verdict"] in ("licensed", "own_site"):
        return "allowed"
    if finding["removed_at"] is not None and finding["provenance"] != "archive":
        return "gone"
    if finding["state"] == "resolved":
        return "resolved"
    if finding["provenance"] == "archive":
        return "archived"
    return "infringing" if finding["verdict"] == "infringing" else "doubtful"


def counted_in(standing: str, state: str, is_still_served: bool = False) -> tuple[str, ...]:
    """Return the names, from `CASE_COUNTS`, of the counts that include a finding with these properties."""
    applies = {
        "unreviewed": state == "new" and standing in OPEN_STANDINGS,
        "still_served": is_still_served and standing == "gone",
    }
    return "findings", standing, *(name for name in applies if applies[name])


def picture_id(work_id: str, copy: Mapping[str, Any]) -> str:
    """Return the id by which copies are grouped as one picture.

    All confirmed matches of a work share an id. A possible match shares one only with copies of the same file.
    """
    return work_id if copy["confidence"] == "confirmed" else f"{work_id}.{copy['media_sha256'][:16]}"


def party_key(party: object) -> str:
    """Return the party's key, cut to fit an index entry on PostgreSQL."""
    return str(party)[:_MAX_PARTY_LENGTH]


def priority_of(case: Mapping[str, Any]) -> int:
    """Return a case's sort key, where higher comes first.

    Cases that wait for the owner to act lead, and then those with the most infringed works and findings.
    """
    if case["state"] in CLOSED_STATES:
        return int(case["closed_at"]) + 10**11 * bool(case["still_served"])  # Below every open case, the latest first.
    is_waiting = case["state"] in ("notice_sent", "offered", "disputed") and not case["unreviewed"]
    has_offended_again = case["offences"] > 1
    if case["is_overdue"]:
        tier = 6
    elif case["infringing"] and not is_waiting:
        tier = 5 if has_offended_again else 4
    else:
        tier = 3 if case["unreviewed"] else 1 if is_waiting else 2
    stake = min(case["infringed_works"], 9999) * 10**8 + min(case["infringing"], 9999) * 10**4
    return int(tier * 10**12 + stake + min(case["doubtful"], 9999))
