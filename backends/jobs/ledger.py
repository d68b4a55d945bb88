"""The durable job queue, in Redis. A job is removed only when it finishes, whatever the broker or a worker loses.

A job is *deferred* (not due yet), *enqueued* (in Celery) or *running* (leased to a worker). All keys share
one tag, so finishing a job, counting its results and adding its successors is one atomic step.
"""

import json
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

import msgpack
from redis import Redis

from backends.clock import DAY
from backends.jobs.broker import QUEUE_OF_TASK, QUEUES, Broker
from backends.jobs.media_statuses import FailureCause, HostWait, cause_of, causes_in
from backends.redis_store.keys import key
from backends.redis_store.scripts import SERVER_TIME, Script

MAX_PROBLEMS = 1000
OBSTACLE_SECONDS = 15
# An unclaimed job is enqueued again after the first time if its Celery queue is empty, and always after the second.
LOST_AFTER_SECONDS, FORGOTTEN_AFTER_SECONDS = 3, 900


@dataclass(frozen=True)
class NewJob:
    """A job to submit. `delay` is the number of seconds until it is due."""

    task: str
    payload: bytes = field(repr=False)
    crawl_id: str = ""
    name: str = field(default_factory=lambda: secrets.token_hex(12))  # Jobs of one task and name are one job.
    delay: float = 0
    waiting: HostWait | None = None  # Set for a successor that is deferred because its host is failing.

    @property
    def id(self) -> str:
        return f"{self.task}:{self.name}"


@dataclass(frozen=True)
class Job:
    """A job that a worker has claimed. `token` proves that the worker still holds the lease."""

    id: str
    payload: bytes = field(repr=False)
    crawl_id: str
    crashes: int  # Earlier runs that never reported back.
    token: str


@dataclass(frozen=True)
class Outcome:
    """How one media URL ended. `backends.jobs.media_statuses` explains each status."""

    url: str
    status: str
    detail: str = ""  # Set for a problem, which is then listed as well as counted.
    page_url: str = ""
    retry_blob: str = ""  # For a failure that `crawls retry` can take up: the blob that holds the job for it.


def _key(*parts: str) -> str:
    return key("ledger", *parts)


def _enqueued_key(queue: str) -> str:
    return _key("announced", queue)  # The name is stored, so it stays.


def task_of(job_id: str) -> str:
    return job_id.partition(":")[0]


def _job_keys(job_id: str) -> list[str]:
    return [_key("job", job_id), _enqueued_key(QUEUE_OF_TASK[task_of(job_id)])]


def _crawl_keys(crawl_id: str) -> list[str]:
    return [_key(part, crawl_id) for part in ("tally", "problems", "causes", "retryable", "waiting")]


def _counted(outcomes: Sequence[Outcome]) -> tuple[dict[str, int], dict[str, int]]:
    """Count the outcomes by status, and the failures among them by cause."""
    causes = Counter(cause_of(outcome.status, outcome.detail) for outcome in outcomes if outcome.detail)
    return dict(Counter(outcome.status for outcome in outcomes)), dict(causes)


def _packed(problem: Outcome) -> bytes:
    return bytes(msgpack.packb([*vars(problem).values()], unicode_errors="replace"))


_SHARED = [_key("deferred"), _key("running"), _key("pending")]
_PRELUDE = (
    SERVER_TIME
    + """
local deferred, running, pending = KEYS[1], KEYS[2], KEYS[3]
local function add(k, a)
  local id, payload, crawl, delay = ARGV[a], ARGV[a + 1], ARGV[a + 2], tonumber(ARGV[a + 3])
  if redis.call('EXISTS', KEYS[k]) == 1 then return 0 end
  redis.call('HSET', KEYS[k], 'payload', payload, 'crawl', crawl, 'crashes', 0)
  redis.call('HINCRBY', pending, crawl, 1)
  if delay > 0 then redis.call('ZADD', deferred, now + delay, id) return 0 end
  redis.call('ZADD', KEYS[k + 1], now, id)
  return 1
end
local function add_to(hash, field, amount)
  if redis.call('HINCRBY', hash, field, amount) <= 0 then redis.call('HDEL', hash, field) end
end
local function is_mine() return redis.call('HGET', KEYS[4], 'token') == ARGV[2] end
"""
)
_SUBMIT = Script(
    _PRELUDE
    + """
if ARGV[5] ~= '0' and not redis.call('SET', KEYS[6], 1, 'NX', 'EX', ARGV[5]) then return 0 end
return add(4, 1)
"""
)
_CLAIM = Script(
    _PRELUDE
    + """
if redis.call('ZREM', KEYS[5], ARGV[1]) == 0 then return nil end
if redis.call('HEXISTS', KEYS[4], 'token') == 1 then redis.call('HINCRBY', KEYS[4], 'crashes', 1) end
redis.call('HSET', KEYS[4], 'token', ARGV[2])
redis.call('ZADD', running, now + ARGV[3], ARGV[1])
return redis.call('HMGET', KEYS[4], 'payload', 'crawl', 'crashes')
"""
)
_RENEW = Script(
    _PRELUDE
    + """
if not is_mine() then return end
redis.call('ZREM', KEYS[5], ARGV[1])
redis.call('ZADD', running, now + ARGV[3], ARGV[1])
"""
)
_DEFER = Script(
    _PRELUDE
    + """
if not is_mine() then return end
redis.call('ZREM', running, ARGV[1])
redis.call('ZREM', KEYS[5], ARGV[1])
if ARGV[4] == '0' then redis.call('HDEL', KEYS[4], 'token') end
redis.call('ZADD', deferred, now + ARGV[3], ARGV[1])
"""
)
_FINISH = Script(
    _PRELUDE
    + """
if not is_mine() then return nil end
local crawl = redis.call('HGET', KEYS[4], 'crawl')
redis.call('DEL', KEYS[4])
for _, state in ipairs({deferred, running, KEYS[5]}) do redis.call('ZREM', state, ARGV[1]) end
local counts, problems, kept, causes, examples, retryable, waiting = unpack(cmsgpack.unpack(ARGV[3]))
for status, count in pairs(counts) do redis.call('HINCRBY', KEYS[6], status, count) end
for cause, count in pairs(causes) do redis.call('HINCRBY', KEYS[8], 'count ' .. cause, count) end
for cause, example in pairs(examples) do redis.call('HSET', KEYS[8], 'example ' .. cause, example) end
for blob, counted in pairs(retryable) do redis.call('HSET', KEYS[9], blob, counted) end
redis.call('HDEL', KEYS[10], ARGV[1])
for id, note in pairs(waiting) do redis.call('HSET', KEYS[10], id, note) end
for _, problem in ipairs(problems) do redis.call('LPUSH', KEYS[7], problem) end
if #problems > 0 then redis.call('LTRIM', KEYS[7], 0, kept - 1) end
local added = {}
for n = 0, (#KEYS - 10) / 2 - 1 do added[n + 1] = add(11 + 2 * n, 4 + 4 * n) end
add_to(pending, crawl, -1)
return added
"""
)
# Takes back what a job's failures added to the crawl's counts, and adds the job that tries them again.
_RESUBMIT = Script(
    _PRELUDE
    + """
local counted = redis.call('HGET', KEYS[9], ARGV[5])
if not counted then return 0 end
redis.call('HDEL', KEYS[9], ARGV[5])
local counts, causes = unpack(cjson.decode(counted))
local total = 0
for status, count in pairs(counts) do
  add_to(KEYS[6], status, -count)
  total = total + count
end
for cause, count in pairs(causes) do
  add_to(KEYS[8], 'count ' .. cause, -count)
  redis.call('HDEL', KEYS[8], 'example ' .. cause)
end
for n = 6, #ARGV do redis.call('LREM', KEYS[7], 1, ARGV[n]) end
add(4, 1)
return total
"""
)
_HURRY = Script(
    SERVER_TIME
    + """
for _, id in ipairs(redis.call('HKEYS', KEYS[1])) do
  local note = cjson.decode(redis.call('HGET', KEYS[1], id))
  note.next_try = now
  redis.call('HSET', KEYS[1], id, cjson.encode(note))
  redis.call('ZADD', KEYS[2], 'XX', now, id)
end
"""
)
_MOVE = Script(
    SERVER_TIME
    + """
local score = redis.call('ZSCORE', KEYS[1], ARGV[1])
if not score or tonumber(score) > now - ARGV[2] then return 0 end
redis.call('ZREM', KEYS[1], ARGV[1])
return redis.call('ZADD', KEYS[2], now, ARGV[1])
"""
)
_OVERDUE = Script(SERVER_TIME + "return redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[1], 'LIMIT', 0, 200)")


class Ledger:
    """Stores jobs, leases them to workers, and counts each crawl's results. Celery only carries the job ids."""

    def __init__(self, raw: Redis, broker: Broker, lease_seconds: float) -> None:
        self._raw = raw
        self._broker = broker
        self.lease_seconds = lease_seconds

    def submit(self, new: NewJob, once_in_seconds: int = 0) -> None:
        """Store and enqueue a job, unless one with the same id exists or was submitted within `once_in_seconds`."""
        keys = [*_SHARED, *_job_keys(new.id), _key("submitted", new.id)]
        if _SUBMIT(self._raw, keys, [new.id, new.payload, new.crawl_id, new.delay, once_in_seconds]):
            self._broker.enqueue(new.task, new.id)

    def claim(self, job_id: str) -> Job | None:
        """Lease an enqueued job. Return None if it is not waiting for a worker, as when its message was a duplicate."""
        token = secrets.token_hex(8)
        found = _CLAIM(self._raw, _SHARED + _job_keys(job_id), [job_id, token, self.lease_seconds])
        return Job(job_id, found[0], found[1].decode(), int(found[2]), token) if found else None

    def claim_waiting(self, crawl_id: str) -> Iterator[Job]:
        """Lease and yield each job of a crawl that no live worker holds, whether or not it is due."""
        states = {_key("running"): 0, _key("deferred"): -DAY} | {_enqueued_key(queue): 0 for queue in QUEUES}
        for state, overdue_by in states.items():
            for job_id in map(bytes.decode, cast(list[bytes], self._raw.zrange(state, 0, -1))):
                if self._raw.hget(_key("job", job_id), "crawl") == crawl_id.encode():
                    _MOVE(self._raw, [state, _job_keys(job_id)[1]], [job_id, overdue_by])
                    if job := self.claim(job_id):
                        yield job

    def renew(self, job: Job) -> None:
        """Extend the job's lease."""
        _RENEW(self._raw, _SHARED + _job_keys(job.id), [job.id, job.token, self.lease_seconds])

    def defer(self, job: Job, seconds: float, crashed: bool = False) -> None:
        """Release the job, to run again after `seconds`. With `crashed`, this run counts as a crash."""
        _DEFER(self._raw, _SHARED + _job_keys(job.id), [job.id, job.token, seconds, int(crashed)])

    def finish(self, job: Job, outcomes: Sequence[Outcome] = (), then: Sequence[NewJob] = ()) -> bool:
        """Remove the job, count its outcomes and submit the jobs in `then`, all atomically.

        Return False, with nothing changed, if the lease expired and another worker has taken the job.
        """
        counts, causes = _counted(outcomes)
        problems = [outcome for outcome in outcomes if outcome.detail]
        examples = {cause_of(each.status, each.detail): f"{each.url[:500]}\n{each.detail}" for each in problems}
        retryable = {
            blob: json.dumps(_counted([outcome for outcome in outcomes if outcome.retry_blob == blob]))
            for blob in {outcome.retry_blob for outcome in outcomes} - {""}
        }
        waiting = {new.id: json.dumps(vars(new.waiting)) for new in then if new.waiting}
        keys = [*_SHARED, *_job_keys(job.id), *_crawl_keys(job.crawl_id)]
        results = msgpack.packb(
            [counts, list(map(_packed, problems)), MAX_PROBLEMS, causes, examples, retryable, waiting],
            use_bin_type=False,
            unicode_errors="replace",
        )
        args: list[object] = [job.id, job.token, results]
        for new in then:
            keys += _job_keys(new.id)
            args += [new.id, new.payload, new.crawl_id, new.delay]
        due = _FINISH(self._raw, keys, args)
        for new, is_due in zip(then, due or (), strict=False):
            if is_due:
                self._broker.enqueue(new.task, new.id)
        return due is not None

    def sweep(self) -> None:
        """Enqueue the jobs that have come due, whose lease has expired, or whose message was lost."""
        self._enqueue_overdue(_key("deferred"), 0)
        self._enqueue_overdue(_key("running"), 0)
        for queue in QUEUES:
            enqueued = _enqueued_key(queue)
            if _OVERDUE(self._raw, [enqueued], [LOST_AFTER_SECONDS]):
                is_empty = self._broker.length(queue) == 0
                self._enqueue_overdue(enqueued, LOST_AFTER_SECONDS if is_empty else FORGOTTEN_AFTER_SECONDS)

    def _enqueue_overdue(self, state: str, by_seconds: float) -> None:
        for job_id in map(bytes.decode, _OVERDUE(self._raw, [state], [by_seconds])):
            if _MOVE(self._raw, [state, _job_keys(job_id)[1]], [job_id, by_seconds]):
                self._broker.enqueue(task_of(job_id), job_id)

    def pending(self, crawl_id: str | None = None) -> int:
        """Count the unfinished jobs of one crawl, or of all crawls."""
        if crawl_id is None:
            return sum(map(int, self._raw.hvals(_key("pending"))))
        return int(self._raw.hget(_key("pending"), crawl_id) or 0)

    def queued(self) -> dict[str, int]:
        """Count the jobs that are due and wait for a worker, by queue."""
        return {queue: self._raw.zcard(_enqueued_key(queue)) for queue in QUEUES}

    def enqueued(self, queue: str) -> list[str]:
        """Return the ids of the jobs that are enqueued in this queue and not yet claimed."""
        return [job_id.decode() for job_id in cast(list[bytes], self._raw.zrange(_enqueued_key(queue), 0, -1))]

    def running(self) -> set[str]:
        """Return the ids of the jobs that are leased to a worker."""
        return {job_id.decode() for job_id in cast(list[bytes], self._raw.zrange(_key("running"), 0, -1))}

    def backlog(self) -> int:
        """Count the picture jobs that wait for a worker. Videos and jobs that wait for a slow host are left out."""
        return sum(self._raw.zcard(_enqueued_key(queue)) for queue in ("download", "identify"))

    def tally(self, crawl_id: str) -> dict[str, int]:
        """Return the number of the crawl's media URLs with each status."""
        counts = cast(dict[bytes, bytes], self._raw.hgetall(_key("tally", crawl_id)))
        return {status.decode(): int(count) for status, count in counts.items()}

    def problems(self, crawl_id: str) -> list[Outcome]:
        """Return the crawl's most recent failed media URLs, up to `MAX_PROBLEMS`."""
        return [Outcome(*msgpack.unpackb(packed)) for packed in self._raw.lrange(_key("problems", crawl_id), 0, -1)]

    def causes(self, crawl_id: str) -> list[FailureCause]:
        """Return the crawl's failed media URLs counted by cause."""
        fields = cast(dict[bytes, bytes], self._raw.hgetall(_key("causes", crawl_id)))
        return causes_in({name.decode(): value.decode() for name, value in fields.items()})

    def waiting(self, crawl_id: str) -> list[HostWait]:
        """Return one record for each of the crawl's jobs that waits for a failing host."""
        return [HostWait(**json.loads(note)) for note in self._raw.hvals(_key("waiting", crawl_id))]

    def waiting_jobs(self, crawl_id: str) -> int:
        """Count the crawl's jobs that wait for a failing host."""
        return self._raw.hlen(_key("waiting", crawl_id))

    def hurry(self, crawl_id: str) -> None:
        """Make the jobs that wait for a failing host due now."""
        _HURRY(self._raw, [_key("waiting", crawl_id), _key("deferred")])

    def retry_blobs(self, crawl_id: str) -> list[str]:
        """Return the `retry_blob` of each failure that has not been resubmitted."""
        return [name.decode() for name in cast(list[bytes], self._raw.hkeys(_key("retryable", crawl_id)))]

    def has_retry_blobs(self, crawl_id: str) -> bool:
        return bool(self._raw.exists(_key("retryable", crawl_id)))

    def resubmit(self, new: NewJob, retry_blob: str, problems: Sequence[Outcome]) -> int:
        """Replace the failures of one `retry_blob` with a job. Returns how many they were, or 0 the second time."""
        keys = [*_SHARED, *_job_keys(new.id), *_crawl_keys(new.crawl_id)]
        args = [new.id, new.payload, new.crawl_id, 0, retry_blob, *map(_packed, problems)]
        if count := int(_RESUBMIT(self._raw, keys, args)):
            self._broker.enqueue(new.task, new.id)
        return count

    def forget_retry_blobs(self, crawl_id: str) -> None:
        self._raw.delete(_key("retryable", crawl_id))

    def note_obstacle(self, crawl_id: str, cause: str) -> None:
        """Record for a short while that a job of the crawl was deferred because a store or a matcher failed."""
        self._raw.set(_key("obstacle", crawl_id), cause.encode(errors="replace"), ex=OBSTACLE_SECONDS)

    def obstacle(self, crawl_id: str) -> str | None:
        """Return the cause that `note_obstacle` recorded for the crawl, unless it has expired."""
        cause = cast(bytes | None, self._raw.get(_key("obstacle", crawl_id)))
        return cause.decode() if cause else None

    def cancel(self, crawl_id: str, seconds: int | None = None) -> None:
        """Tell the workers to drop a crawl's jobs, until it is forgotten or for so many seconds."""
        self._raw.set(_key("cancelled", crawl_id), 1, ex=seconds)

    def is_cancelled(self, crawl_id: str) -> bool:
        return bool(self._raw.exists(_key("cancelled", crawl_id)))

    def forget(self, crawl_id: str) -> None:
        """Delete the crawl's counts, failures and cancellation flag."""
        self._raw.delete(*_crawl_keys(crawl_id), _key("cancelled", crawl_id))
