"""Per-host rate limiting and back-off, shared by the whole cluster for pages and pictures alike."""

import secrets
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit
from weakref import WeakSet

from backends.clock import DAY
from backends.connections import OUTAGES, Backends
from backends.redis_store.keys import digest, key
from backends.redis_store.scripts import SERVER_TIME, Script

# A URL whose host asks for a longer wait than this is given up, so that a crawl ends.
MAX_HOST_WAIT_SECONDS = 900
_BUSY_MILLISECONDS = 50
# An outage is host-wide once this many different URLs have failed with no answer in between.
HOST_WIDE_FAILURES = 3
# An outage is forgotten when no request has failed for this long.
_OUTAGE_MEMORY_SECONDS = 600

# KEYS: a key that lives until the host may be asked again, the slots in use by expiry, and the host's outage.
_ACQUIRE = Script(
    SERVER_TIME
    + """
local slot, delay, limit, lifetime, busy = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], tonumber(ARGV[5])
local paused_until = tonumber(redis.call('HGET', KEYS[3], 'paused_until') or 0)
local rest = math.max(redis.call('PTTL', KEYS[1]), math.ceil((paused_until - now) * 1000))
if rest > 0 then return rest end
if redis.call('ZCARD', KEYS[2]) >= limit and redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now) == 0 then
  return math.max(busy, math.min(delay, 1000))
end
redis.call('ZADD', KEYS[2], now + lifetime, slot)
redis.call('EXPIRE', KEYS[2], lifetime)
if delay > 0 then redis.call('SET', KEYS[1], 1, 'PX', delay) end
return 0
"""
)
_RENEW = Script(
    SERVER_TIME + "redis.call('ZADD', KEYS[1], 'XX', now + ARGV[2], ARGV[1]); redis.call('EXPIRE', KEYS[1], ARGV[2])"
)
_BACK_OFF = Script(
    "if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[1]) then redis.call('SET', KEYS[1], 1, 'PX', ARGV[1]) end"
)
_RELEASE_ANSWERED = Script(
    "redis.call('ZREM', KEYS[1], ARGV[1]); redis.call('DEL', KEYS[2]); redis.call('SET', KEYS[3], 1, 'EX', ARGV[2])"
)
# KEYS: the outage, and a key that exists if the host has answered lately. With ARGV, a failure is recorded first.
_OUTAGE = Script(
    SERVER_TIME
    + """
if #ARGV > 0 then
  local url, reason, asked, enough, memory = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
  redis.call('HSETNX', KEYS[1], 'since', now)
  redis.call('HSET', KEYS[1], 'reason', reason)
  if asked > 0 then redis.call('HSET', KEYS[1], 'asked_until', now + asked) end
  if tonumber(redis.call('HGET', KEYS[1], 'urls') or 0) < enough then
    redis.call('HINCRBY', KEYS[1], 'urls', redis.call('HSETNX', KEYS[1], url, 1))
  end
  redis.call('EXPIRE', KEYS[1], math.max(redis.call('TTL', KEYS[1]), math.ceil(asked) + memory))
end
local found = redis.call('HMGET', KEYS[1], 'since', 'reason', 'urls', 'paused_until', 'asked_until')
if not found[1] then return nil end
local pause = math.max(tonumber(found[4] or 0), tonumber(found[5] or 0), now) - now
return {found[2], tostring(now - found[1]), tostring(pause), found[3], redis.call('EXISTS', KEYS[2])}
"""
)
# Requests that were in flight together fail together, so a failure during a pause does not lengthen it.
_PAUSE = Script(
    SERVER_TIME
    + """
if redis.call('EXISTS', KEYS[1]) == 0 then return '0' end
local left = tonumber(redis.call('HGET', KEYS[1], 'paused_until') or 0) - now
if left > 0 then return tostring(left) end
local seconds = math.min(2 ^ (redis.call('HINCRBY', KEYS[1], 'pauses', 1) - 1), tonumber(ARGV[1]))
redis.call('HSET', KEYS[1], 'paused_until', now + seconds)
return tostring(seconds)
"""
)


def host_of(url: str) -> str:
    """Return the key by which a URL is rate-limited: its host name, with the port unless that is 80 or 443."""
    try:
        authority = urlsplit(url).netloc.rpartition("@")[2].lower()
    except ValueError:
        return ""
    return authority.removesuffix(":80").removesuffix(":443").removesuffix(".")


@dataclass(frozen=True)
class HostSlot:
    """A slot: permission to have one request in flight to a host.

    It is freed by `release`, or expires once it is garbage-collected.
    """

    host: str
    token: str


@dataclass(frozen=True)
class Outage:
    """A host's temporary failures since its last answer."""

    reason: str  # The latest failure.
    seconds: float  # Since the first failure.
    pause_seconds: float  # Until the host may be asked again.
    is_host_wide: bool
    has_answered: bool  # Whether the host answered any request in the past day.


class HostRateLimiter:
    """Limits the concurrency and the rate of requests to each host, and tracks each host's outages, in Redis."""

    def __init__(self, backends: Backends) -> None:
        self._redis = backends.redis
        self._limit = backends.settings.host_concurrency
        # A slot expires like a lease, so that a killed process does not block a host.
        self._lifetime = round(backends.settings.lease_seconds)
        self._held: WeakSet[HostSlot] = WeakSet()
        self._is_renewing = False
        self._is_closed = False
        self._lock = threading.Lock()

    def acquire(self, url: str, delay: float) -> HostSlot | float:
        """Return a slot, or else the seconds to wait before asking again.

        After a slot is given out, the host gives no other for `delay` seconds.
        """
        if self._is_closed:
            return _BUSY_MILLISECONDS / 1000
        slot = HostSlot(host_of(url), secrets.token_hex(6))
        keys = [_key(slot.host, "resting"), _key(slot.host, "turns"), _key(slot.host, "outage")]
        args = [slot.token, _milliseconds(delay), self._limit, self._lifetime, _BUSY_MILLISECONDS]
        if wait := int(_ACQUIRE(self._redis, keys, args)):
            return wait / 1000
        with self._lock:
            if self._is_closed:
                self._redis.zrem(keys[1], slot.token)
                return _BUSY_MILLISECONDS / 1000
            self._held.add(slot)
            if not self._is_renewing:
                self._is_renewing = True
                threading.Thread(target=self._keep_renewing, name="slots", daemon=True).start()
        return slot

    def release(self, slot: HostSlot, answered: bool = False) -> None:
        """Free a slot. `answered` means that the response was not a temporary error, which ends the host's outage."""
        with self._lock:
            self._held.discard(slot)
        if answered:
            keys = [_key(slot.host, part) for part in ("turns", "outage", "answered")]
            _RELEASE_ANSWERED(self._redis, keys, [slot.token, round(DAY)])
        else:
            self._redis.zrem(_key(slot.host, "turns"), slot.token)

    def close(self) -> None:
        """Free every held slot and give out no more, so that other processes need not wait for them to expire."""
        with self._lock:
            self._is_closed = True
            held = list(self._held)
        with suppress(*OUTAGES):
            for slot in held:
                self.release(slot)

    def can_reuse_slot(self, slot: HostSlot) -> bool:
        """Return whether a held slot may be reused for another request. Call this only if the host has no delay."""
        return not self._redis.exists(_key(slot.host, "resting"))

    def back_off(self, url: str, seconds: float) -> None:
        """Give out no slot for the URL's host for `seconds`. A longer back-off that is in force is not shortened."""
        if milliseconds := _milliseconds(seconds):
            _BACK_OFF(self._redis, [_key(host_of(url), "resting")], [milliseconds])

    def record_failure(self, url: str, reason: str, asked_seconds: float = 0) -> Outage:
        """Record a temporary failure. `asked_seconds` is the wait that the host asked for."""
        reason = reason[:300].encode(errors="replace").decode()
        outage = self._outage(url, digest(url), reason, asked_seconds, HOST_WIDE_FAILURES, _OUTAGE_MEMORY_SECONDS)
        assert outage
        return outage

    def outage(self, url: str) -> Outage | None:
        """Return the host's outage if it is pausing requests or is host-wide, and otherwise None."""
        outage = self._outage(url)
        return outage if outage and (outage.pause_seconds or outage.is_host_wide) else None

    def pause(self, url: str, max_seconds: float) -> float:
        """Pause a failing host for twice as long as last time, up to `max_seconds`, and return the seconds left."""
        return float(_PAUSE(self._redis, [_key(host_of(url), "outage")], [max_seconds]))

    def forget_outage(self, host: str) -> None:
        """Reset the host's back-off. A wait that the host itself asked for still applies."""
        self._redis.delete(_key(host, "outage"))

    def _outage(self, url: str, *failure: object) -> Outage | None:
        host = host_of(url)
        if not (found := _OUTAGE(self._redis, [_key(host, "outage"), _key(host, "answered")], failure)):
            return None
        reason, seconds, pause, urls, has_answered = found
        return Outage(reason, float(seconds), float(pause), int(urls) >= HOST_WIDE_FAILURES, bool(has_answered))

    def _keep_renewing(self) -> None:
        """Renew the held slots. If they expired, a hanging host would get more and more requests, and every thread."""
        while True:
            time.sleep(self._lifetime / 4)
            with self._lock:
                if not (held := [(slot.host, slot.token) for slot in self._held]):
                    self._is_renewing = False
                    return
            with suppress(*OUTAGES):
                for host, token in held:
                    _RENEW(self._redis, [_key(host, "turns")], [token, self._lifetime])


def retry_after(header: str | None, now: float | None = None) -> float | None:
    """Parse a Retry-After header as seconds, up to a day. Return None if it is absent or malformed."""
    text = (header or "").strip()
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return min(float(text), DAY)
    try:
        moment = parsedate_to_datetime(text)
        until = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return min(max(until - (time.time() if now is None else now), 0), DAY)


def _key(host: str, part: str) -> str:
    return key(f"host:{host}", part)


def _milliseconds(seconds: float) -> int:
    return round(min(max(seconds, 0), DAY) * 1000)
