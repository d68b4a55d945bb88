"""Computes the columns that exist only for queries. The record classes and the upgrade from format 1 share this."""

from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from backends.clock import DAY
from backends.redis_store.keys import digest
from backends.texts import encodable, folded, name_key, searchable

Fields = Mapping[str, Any]

ANY_TARGET = "*"
COUNT_KEY = ("dimension", "key", "owner_id", "state", "verdict", "confidence", "present")
_SEARCHED_CHARACTERS = 500


def milliseconds(seconds: float) -> int:
    return max(0, round(seconds * 1000))


def midnight_before(day: date) -> int:
    """Return the Unix time at which a day begins in UTC."""
    return (day - date(1970, 1, 1)).days * DAY


def day_key(first_seen_ms: int) -> str:
    return datetime.fromtimestamp(first_seen_ms // 1000, UTC).date().isoformat()


def collection_key(collection: str) -> str:
    return folded(collection)[:200]


def file_key(file_name: str) -> str:
    return name_key(PurePosixPath(file_name).stem)


def page_key(page_url: str) -> str:
    """Return a digest of the URL, which can itself be longer than PostgreSQL's limit for an index entry."""
    return digest(encodable(page_url))


def reversed_host(host: str) -> str:
    """Return "org.example.blog." for blog.example.org, so that a domain's subdomains are one range of an index."""
    return "".join(f"{label}." for label in reversed(host.split(".")))[:300]


def work_columns(work: Fields) -> dict[str, Any]:
    """Return the derived columns of a row of `works`."""
    return {
        "registered_ms": milliseconds(work["registered_at"]),
        "title_key": name_key(work["title"]),
        "file_key": file_key(work["file_name"]),
        "collection_key": collection_key(work["collection"]),
        "search_text": searchable(*work_texts(work)),
    }


def work_texts(work: Fields) -> list[str]:
    """Return the texts by which a search finds a work. Records of format 1 have only the first four fields."""
    texts = [work[name][:_SEARCHED_CHARACTERS] for name in ("title", "file_name", "collection", "creator")]
    return [*texts, *filter(None, map(work.get, ("external_id", "path", "caption"))), *work.get("keywords", ())]


def license_columns(license: Fields) -> dict[str, Any]:
    """Return the derived columns of a row of `licenses`."""
    texts = (license[name] for name in ("id", "reference", "licensee", "collection"))
    last_day = min(filter(None, (license["ends"], license["ended_on"])), default=date.max)
    return {
        "starts_at": midnight_before(license["starts"] or date.min),
        "ends_at": midnight_before(last_day) + DAY,
        "search_text": searchable(*texts, *license["sites"]),
    }


def license_targets(license: Fields) -> set[str]:
    """Return the keys under which a license is indexed: its work ids, or else its domains, or else "*"."""
    return set(license["work_ids"]) or {site.partition("/")[0] for site in license["sites"]} or {ANY_TARGET}


def finding_columns(finding: Fields, first_copy: Fields, host: str) -> dict[str, Any]:
    """Return the derived columns of a row of `findings`."""
    url = finding["page_url"]
    # A URL is found both as it is sent and as a browser shows it.
    texts = dict.fromkeys((url, unquote(url), finding["title"], finding["page_title"]))
    return {
        "confidence": first_copy["confidence"],
        "present": finding["removed_at"] is None,
        "score": float(first_copy["match"].get("score") or 0),
        "is_certain": first_copy["confidence"] == "confirmed" or first_copy["confirmed_by_person"],
        "first_seen_ms": milliseconds(finding["first_seen"]),
        "search_text": searchable(*(text[: 4 * _SEARCHED_CHARACTERS] for text in texts)),
        "page_key": page_key(url),
        "reversed_host": reversed_host(host),
    }


def needs_revisits(finding: Fields) -> bool:
    is_live = finding.get("provenance", "live") == "live"  # Records of format 1 have no provenance.
    return bool(is_live and finding["state"] != "dismissed" and finding["verdict"] != "own_site")


def count_keys(row: Fields) -> list[tuple[Any, ...]]:
    """Return the primary key of each row of `finding_counts` that includes this row of `findings`."""
    status = tuple(row[name] for name in ("owner_id", "state", "verdict", "confidence", "present"))
    return [("all", "", *status), ("day", day_key(row["first_seen_ms"]), *status), ("site", row["site"], *status)]
