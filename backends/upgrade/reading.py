"""Reads the records of format 1 from Redis, as rows of the first SQL revision.

It uses none of today's models, since those will change and format 1 will not. Format 1 left out fields that had their
default value, so the defaults of that time are here.
"""

import json
import math
import time
from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from backends.database import derived
from backends.database.loading import BulkLoader
from backends.errors import Conflict
from backends.formats import Progress
from backends.redis_store.keys import PREFIX, key
from backends.texts import folded
from backends.upgrade.old_data import OPERATOR, OWNER_NAMES, OWNERS_BEING_PURGED, crawl_record_key, owner_key

if TYPE_CHECKING:
    from backends.connections import Backends

REVISION = "0001"
_PROGRESS_SECONDS = 2

Fields = dict[str, Any]
_LICENSE: Fields = (
    dict.fromkeys(("reference", "collection", "licensee", "credit", "currency", "preset"), "")
    | dict.fromkeys(("starts", "ends", "ended_on", "max_size", "max_pages", "fee"))
    | {"work_ids": [], "sites": [], "unchecked": [], "alteration_allowed": True, "offline_only": False}
)
_FINDING: Fields = (
    dict.fromkeys(("title", "page_title", "page_text_digest", "crawl_id", "reason"), "")
    | dict.fromkeys(("license_id", "valid_until", "removed_at"))
    | {"verdict": "needs_review", "state": "new", "evidence": [], "history": []}
)
_COPY: Fields = (
    dict.fromkeys(("crawl_id", "label", "evidence_id"), "")
    | dict.fromkeys(("width", "height", "metadata_stripped"))
    | {"confirmed_by_person": False}
)


class FormatOneReader:
    """Reads every record of format 1 from Redis, and adds it to the loader."""

    def __init__(self, backends: "Backends", loader: BulkLoader, on_progress: Progress) -> None:
        self._redis: Any = backends.redis
        self._raw: Any = backends.raw
        self._add = loader.add
        self._on_progress = on_progress
        self._before = self._fingerprint()
        self._total = sum(self._redis.hlen(owner_key(owner_id, "findings")) for owner_id in self._owner_ids())
        self._copied, self._reported_at = 0, time.monotonic()
        self._last_event_position = 0

    def copy(self, store_id: str) -> None:
        hashes, owner_ids = self._hashes(), set()
        for owner_id in self._owner_ids():
            if stored := self._redis.get(owner_key(owner_id, "owner")):
                owner = json.loads(stored)
                self._add("owners", owner | {"folded_name": folded(owner["name"]), "terms_revision": 0})
                self._copy_owner(owner_id, hashes)
                owner_ids.add(owner_id)
        for owner_id in set(self._redis.smembers(OWNERS_BEING_PURGED)) - owner_ids:  # Their blobs are still to go.
            blank: Fields = {"name": "", "folded_name": None, "domains": [], "created_at": 0, "terms_revision": 0}
            self._add("owners", blank | {"id": owner_id})
        self._copy_credentials(OPERATOR)
        self._copy_early_sightings(owner_ids)
        self._copy_crawls(owner_ids)
        store = {"id": store_id, "is_loading": True, "generation": 0, "last_event_position": self._last_event_position}
        self._add("store", store)

    def refuse_if_changed(self) -> None:
        if self._fingerprint() != self._before:
            raise Conflict("A command of the old release wrote to Redis during the upgrade. Run this again.")

    def _fingerprint(self) -> list[Any]:
        """Return counters that change whenever a record is added, removed, reviewed or judged."""
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.get(key("crawls", "number"))
        for owner_id in (*self._owner_ids(), OPERATOR):
            for part in ("works", "licenses", "findings", "keys", "webhooks"):
                pipeline.hlen(owner_key(owner_id, part))
            pipeline.get(owner_key(owner_id, "terms")).xrevrange(owner_key(owner_id, "events"), count=1)
        return list(pipeline.execute())

    def _owner_ids(self) -> list[str]:
        return sorted(self._redis.hvals(OWNER_NAMES))

    def _records(self, owner_id: str, *parts: str) -> Iterator[Fields]:
        seen = set()  # A scan may give a field twice.
        for name, stored in self._redis.hscan_iter(owner_key(owner_id, *parts), count=1000):
            if name not in seen:
                seen.add(name)
                yield json.loads(stored)

    def _hashes(self) -> dict[str, Fields]:
        return {
            work_id.decode(): {"work_id": work_id.decode(), "method": shard.partition(":")[0], "hex": hashed.hex()}
            for shard in self._redis.hkeys(key("hashes", "revisions"))
            for work_id, hashed in self._raw.hscan_iter(key(f"hashes:{shard}"), count=5000)
        }

    def _copy_owner(self, owner_id: str, hashes: dict[str, Fields]) -> None:
        self._copy_credentials(owner_id)
        finding_counts = Counter(finding["work_id"] for finding in self._records(owner_id, "findings"))
        work_ids, license_ids = set(), set()
        for work in self._records(owner_id, "works"):
            self._add("works", work | derived.work_columns(work) | {"finding_count": finding_counts[work["id"]]})
            work_ids.add(work["id"])
            if work["id"] in hashes:
                self._add("work_hashes", hashes[work["id"]])
        for stored in self._records(owner_id, "licenses"):
            license = _with_dates(_LICENSE | stored, "starts", "ends", "ended_on")
            self._add("licenses", license | derived.license_columns(license))
            license_ids.add(license["id"])
            for target in derived.license_targets(license):
                self._add("license_targets", {"owner_id": owner_id, "target": target, "license_id": license["id"]})
        finding_ids = self._copy_findings(owner_id, work_ids, license_ids)
        self._copy_events(owner_id, finding_ids)
        self._copy_webhooks(owner_id, finding_ids)

    def _copy_credentials(self, holder: str) -> None:
        for api_key in self._records(holder, "keys"):
            self._add("api_keys", api_key)
        if hashed := self._redis.get(owner_key(holder, "password")):
            owner_id = None if holder == OPERATOR else holder
            self._add("passwords", {"holder": owner_id or "operator", "owner_id": owner_id, "hash": hashed})

    def _copy_findings(self, owner_id: str, work_ids: set[str], license_ids: set[str]) -> set[str]:
        has_unapplied_changes = self._redis.exists(owner_key(owner_id, "changes"))
        counts, finding_ids = Counter[tuple[Any, ...]](), set()
        for stored in self._records(owner_id, "findings"):
            self._report_progress()
            finding = _with_dates(_FINDING | stored, "valid_until")
            if finding["work_id"] not in work_ids:  # Its work was being removed.
                self._add("cleanups", {"kind": "finding", "record_id": finding["id"], "due_at": 0, "writer": None})
                continue
            copies = [_COPY | copy for copy in finding["copies"]]
            row = finding | derived.finding_columns(finding, copies[0], _host(finding["page_url"]))
            row |= {
                "version": 1,
                "site": finding["site"][:253],
                "license_id": finding["license_id"] if finding["license_id"] in license_ids else None,
                "checked_at": finding["last_seen"] if derived.needs_revisits(finding) else None,
            }
            self._add("findings", row)
            finding_ids.add(finding["id"])
            counts.update(derived.count_keys(row))
            parent = {"finding_id": finding["id"]}
            entries = [{"by": "", "note": ""} | entry for entry in finding["history"]]
            for table, children in (("copies", copies), ("evidence", finding["evidence"]), ("history", entries)):
                for rank, child in enumerate(children):
                    self._add(table, child | parent | {"rank": rank})
            for crawl_id in {each["crawl_id"] for each in (finding, *copies)} - {""}:
                self._add("finding_crawls", parent | {"crawl_id": crawl_id})
            if has_unapplied_changes:
                self._add("rejudge_queue", parent | {"owner_id": owner_id})
        for count_key, count in counts.items():
            self._add("finding_counts", dict(zip(derived.COUNT_KEY, count_key, strict=True)) | {"count": count})
        return finding_ids

    def _report_progress(self) -> None:
        self._copied += 1
        if time.monotonic() - self._reported_at > _PROGRESS_SECONDS:
            self._reported_at = time.monotonic()
            self._on_progress(f"Copied {self._copied:,} of {self._total:,} findings.")

    def _copy_events(self, owner_id: str, finding_ids: set[str]) -> None:
        """Copy an owner's events. A stream entry's id becomes the position, so existing cursors stay valid."""
        start = "-"
        while entries := self._redis.xrange(owner_key(owner_id, "events"), start, count=1000):
            for entry_id, fields in entries:
                event, (milliseconds, sequence) = json.loads(fields["e"]), map(int, entry_id.split("-"))
                position = milliseconds * 1_000_000 + sequence
                self._last_event_position = max(self._last_event_position, position)
                self._add("events", event | {"position": position, "owner_id": owner_id} | _about(event, finding_ids))
            start = f"({entries[-1][0]}"

    def _copy_webhooks(self, owner_id: str, finding_ids: set[str]) -> None:
        for webhook in self._records(owner_id, "webhooks"):
            pause = self._redis.hgetall(owner_key(owner_id, "webhooks", webhook["id"], "pause"))
            pauses = {"paused_until": float(pause.get("until", 0)), "pauses": int(pause.get("times", 0))}
            self._add("webhooks", webhook | pauses)
            for delivery in self._records(owner_id, "webhooks", webhook["id"], "deliveries"):
                keys = {"webhook_id": webhook["id"], "event_id": delivery["event"]["id"]}
                created = {"created_ms": derived.milliseconds(delivery["created_at"])}
                self._add("deliveries", delivery | keys | created | _about(delivery["event"], finding_ids))

    def _copy_early_sightings(self, owner_ids: set[str]) -> None:
        for name in set(self._redis.scan_iter(f"{PREFIX}{{o:*}}:first_seen:*", count=5000)):
            owner_id, finding_id = name.partition("{o:")[2].partition("}")[0], name.rpartition(":")[2]
            if owner_id in owner_ids and (seen_at := self._redis.get(name)):
                times = {"seen_at": float(seen_at), "expires_at": time.time() + self._redis.ttl(name)}
                self._add("early_sightings", {"finding_id": finding_id, "owner_id": owner_id} | times)

    def _copy_crawls(self, owner_ids: set[str]) -> None:
        redis, crawl_ids = self._redis, set()
        numbers = dict(redis.zrange(key("crawls", "all"), 0, -1, withscores=True))
        open_ids = set(redis.smembers(key("crawls", "open")))
        last_number = int(max(numbers.values(), default=0))
        numbers |= {crawl_id: last_number + n for n, crawl_id in enumerate(sorted(open_ids - numbers.keys()), 1)}
        for crawl_id, number in numbers.items():
            if "spec" not in (record := redis.hgetall(crawl_record_key(crawl_id))):
                continue
            spec, has_ended = json.loads(record["spec"]), record["state"] in ("finished", "cancelled")
            # Format 1 kept the imports of a deleted owner. Their pictures are dropped, since nobody owns them.
            owner_id = spec["owner_id"] if spec["owner_id"] in owner_ids else None
            totals = {
                "pages": _numbers(redis.hgetall(key(f"c:{crawl_id}", "counts"))),
                "media": _numbers(redis.hgetall(key("ledger", "tally", crawl_id))),
            }
            owner_number = redis.zscore(key("crawls", "of", owner_id), crawl_id) if owner_id else None
            row = {
                "id": crawl_id,
                "number": int(number),
                "owner_id": owner_id,
                "owner_number": owner_number and int(owner_number),
                "is_background": spec["purpose"] in ("revisit", "lookback"),
                "spec": spec,
                "started_at": float(record["started_at"]),
                "ended_at": float(record.get("changed_at", record["started_at"])) if has_ended else None,
                "totals": totals if has_ended and crawl_id not in open_ids else None,
            }
            self._add("crawls", record | row)
            if owner_id == spec["owner_id"]:
                crawl_ids.add(crawl_id)
        for series, next_at in redis.zrange(key("crawls", "due"), 0, -1, withscores=True):
            if (latest := redis.hget(key("crawls", "latest"), series)) in crawl_ids:
                due = None if math.isinf(next_at) else next_at
                self._add("schedules", {"series": series, "latest_crawl_id": latest, "next_at": due})


def _with_dates(fields: Fields, *names: str) -> Fields:
    return fields | {name: date.fromisoformat(fields[name]) for name in names if fields[name]}


def _about(event: Fields, finding_ids: set[str]) -> Fields:
    finding_id = event["data"].get("id")
    return {"finding_id": finding_id if finding_id in finding_ids else None}


def _numbers(counts: dict[str, str]) -> dict[str, int]:
    return {status: int(count) for status, count in counts.items()}


def _host(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").removesuffix(".")
    except ValueError:
        return ""
