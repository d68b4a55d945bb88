"""Cases, with every existing finding grouped into the case of its owner and party."""

import base64
import time
from collections import Counter, defaultdict
from typing import Any

import sqlalchemy as sa
from alembic import op

from backends.database import derived_cases as derived
from backends.database.statements import batches, insert_all
from backends.database.types import RowNumber, Text
from backends.domains.parties import party_of
from backends.redis_store.keys import digest

revision = "0012"
down_revision = "0011"

_STATES = ("new", "confirmed", "notice_sent", "disputed", "offered", "settled", "closed", "dismissed")
_STANDINGS = ("infringing", "doubtful", "archived", "gone", "allowed", "resolved", "dismissed")
_COUNTS = ("findings", "unreviewed", *_STANDINGS, "still_served")
_FINDINGS = sa.text(
    "SELECT f.row_number, f.id, f.owner_id, f.work_id, f.page_url, f.state, f.verdict, f.is_announced, f.provenance, "
    "f.first_seen, f.last_seen, f.removed_at, c.confidence, c.media_sha256 "
    "FROM findings f JOIN copies c ON c.finding_id = f.id AND c.rank = 0 "
    "WHERE f.row_number > :after ORDER BY f.row_number LIMIT 5000"
)


def upgrade() -> None:
    group_findings(op.get_bind(), _create_tables())


def group_findings(connection: sa.Connection, tables: dict[str, sa.Table]) -> None:
    """Fill the empty tables of cases from the findings."""
    now = time.time()
    cases: dict[tuple[str, str], dict[str, Any]] = {}
    pictures = defaultdict[str, defaultdict[str, Counter[str]]](lambda: defaultdict(Counter))
    open_states, offenders, after = defaultdict[str, set[str]](set), set[str](), -1
    while rows := [dict(row) for row in connection.execute(_FINDINGS, {"after": after}).mappings()]:
        after, opened, members = rows[-1]["row_number"], [], []
        for finding in filter(derived.joins_a_case, rows):
            party = party_of(finding["page_url"])
            key = finding["owner_id"], derived.party_key(party)
            if not (case := cases.get(key)):
                opened.append(case := cases.setdefault(key, _new_case(*key, party.platform, now)))
            standing, picture = derived.standing_of(finding), derived.picture_id(finding["work_id"], finding)
            case["opened_at"] = min(case["opened_at"], finding["first_seen"])
            case["updated_at"] = max(case["updated_at"], finding["removed_at"] or finding["last_seen"])
            pictures[case["id"]][picture].update(derived.counted_in(standing, finding["state"]))
            if standing in derived.OPEN_STANDINGS:
                open_states[case["id"]].add(finding["state"])
            if finding["verdict"] == "infringing" and standing in ("infringing", "gone", "resolved"):
                offenders.add(case["id"])
            place = {"case_id": case["id"], "picture_id": picture, "standing": standing, "is_still_served": False}
            members.append(place | {"finding_id": finding["id"], "state": finding["state"]})
        insert_all(connection, tables["cases"], opened)
        insert_all(connection, tables["case_findings"], members)
    for some in batches(cases.values(), 2000):
        summed = [_summed(one, pictures[one["id"]], open_states[one["id"]], one["id"] in offenders) for one in some]
        connection.execute(tables["cases"].update().where(tables["cases"].c.id == sa.bindparam("of")), summed)
        _add_parts(connection, tables, some, pictures, now)


def _new_case(owner_id: str, site: str, platform: str, now: float) -> dict[str, Any]:
    letters = base64.b32encode(bytes.fromhex(digest(owner_id, site))).decode().lower()[:14]
    return {
        "id": f"cas_{owner_id.removeprefix('own_')}{letters}",
        "owner_id": owner_id,
        "site": site,
        "platform": platform,
        "state": "new",
        "outcome": "",
        "opened_at": now,
        "updated_at": 0.0,
        "closed_at": None,
        **dict.fromkeys(("is_overdue", "money_outstanding", "is_offending"), False),
        **dict.fromkeys(("offences", "works", "infringed_works", "priority", *_COUNTS), 0),
    }


def _summed(
    case: dict[str, Any], pictures: dict[str, Counter[str]], open_states: set[str], has_offended: bool
) -> dict[str, Any]:
    counts = {name: sum(one[name] for one in pictures.values()) for name in _COUNTS}
    case = case | counts | {"offences": int(has_offended)}
    case["works"] = len({picture.partition(".")[0] for picture in pictures})
    case["infringed_works"] = len({name.partition(".")[0] for name, one in pictures.items() if one["infringing"]})
    if counts["infringing"] or counts["doubtful"] or (counts["archived"] and not counts["gone"]):
        case["state"] = next(state for state in ("notice_sent", "confirmed", "new") if state in open_states)
        case["is_offending"] = has_offended
    else:
        case["outcome"] = "removed" if counts["gone"] else "resolved" if counts["resolved"] else "dismissed"
        case["state"] = "dismissed" if case["outcome"] == "dismissed" else "closed"
        case["closed_at"] = case["updated_at"]
    case["priority"] = derived.priority_of(case)
    return {"of": case.pop("id"), **case}


def _add_parts(
    connection: sa.Connection, tables: dict[str, sa.Table], cases: list[dict[str, Any]], pictures: Any, now: float
) -> None:
    routes = [
        {"owner_id": one["owner_id"], "party": one["site"], "selector": "", "case_id": one["id"]} for one in cases
    ]
    entry = {
        "at": now,
        "kind": "opened",
        "text": "Opened for findings that were already on record",
        "by": "",
        "note": "",
    }
    counted = [
        {"case_id": case["id"], "picture_id": picture, "work_id": picture.partition(".")[0], "decision": ""}
        | {name: counts[name] for name in _COUNTS}
        for case in cases
        for picture, counts in pictures[case["id"]].items()
    ]
    insert_all(connection, tables["case_routes"], routes)
    insert_all(connection, tables["case_entries"], [entry | {"case_id": case["id"]} for case in cases])
    insert_all(connection, tables["case_pictures"], counted)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _create_tables() -> dict[str, sa.Table]:
    tables = {}

    def create(name: str, key: list[str], parents: dict[str, str], *parts: Any) -> None:
        references = (
            sa.ForeignKeyConstraint([column], [target], name=f"{name}_{column}_fkey", ondelete="CASCADE")
            for column, target in parents.items()
        )
        tables[name] = op.create_table(name, *parts, *references, sa.PrimaryKeyConstraint(*key, name=f"{name}_pkey"))

    of_case = {"case_id": "cases.id"}
    create(
        *("cases", ["id"], {"owner_id": "owners.id"}),
        *_required(Text(), "id", "owner_id", "site", "platform", "state", "outcome"),
        *_required(sa.Double(), "opened_at", "updated_at"),
        sa.Column("closed_at", sa.Double()),
        sa.Column("due_on", sa.Date()),
        *_required(sa.Boolean(), "is_overdue", "money_outstanding"),
        *_required(sa.Integer(), "offences"),
        *_required(sa.Boolean(), "is_offending"),
        *_required(sa.Integer(), "works", "infringed_works", *_COUNTS),
        *_required(sa.BigInteger(), "priority"),
        sa.CheckConstraint(sa.column("state").in_(_STATES), name="cases_state_check"),
    )
    route = ["owner_id", "party", "selector"]
    create("case_routes", route, of_case, *_required(Text(), *route, "case_id"))
    create("case_aliases", ["id"], of_case, *_required(Text(), "id", "case_id"))
    create(
        *("case_findings", ["finding_id"], {"finding_id": "findings.id", **of_case}),
        *_required(Text(), "finding_id", "case_id", "picture_id", "standing", "state"),
        *_required(sa.Boolean(), "is_still_served"),
        *(sa.Column(name, Text()) for name in ("decided_as", "decided_from")),
    )
    create(
        *("case_pictures", ["case_id", "picture_id"], of_case),
        *_required(Text(), "case_id", "picture_id", "work_id", "decision"),
        *_required(sa.Integer(), *_COUNTS),
    )
    create(
        *("case_entries", ["row_number"], of_case),
        *_required(RowNumber, "row_number"),
        *_required(Text(), "case_id"),
        *_required(sa.Double(), "at"),
        *_required(Text(), "kind", "text", "by", "note"),
    )
    is_due = sa.column("due_on").is_not(None)
    op.create_index("cases_by_priority", "cases", ["priority", "id", "state"])
    op.create_index("cases_by_owner", "cases", ["owner_id", "priority", "id", "state"])
    op.create_index("cases_by_state", "cases", ["state", "owner_id", "priority", "id"])
    op.create_index("cases_by_due_date", "cases", ["due_on"], sqlite_where=is_due, postgresql_where=is_due)
    op.create_index("case_routes_by_case", "case_routes", ["case_id"])
    op.create_index("case_aliases_by_case", "case_aliases", ["case_id"])
    op.create_index("case_findings_by_picture", "case_findings", ["case_id", "picture_id", "finding_id"])
    op.create_index("case_pictures_by_work", "case_pictures", ["case_id", "work_id"])
    op.create_index("case_pictures_by_rank", "case_pictures", ["case_id", "unreviewed", "infringing", "picture_id"])
    op.create_index("case_entries_by_case", "case_entries", ["case_id", "at"])
    return tables
