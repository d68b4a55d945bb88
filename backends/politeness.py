"""Spaces out the requests that the whole cluster sends to one host, pages and pictures alike."""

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
from backends.keys import key
from backends.scripts import SERVER_TIME, Script

# A URL whose host asks for a longer wait than this is given up, so that a crawl ends.
LONGEST_WAIT_SECONDS = 900
_BUSY_MILLISECONDS = 50

# KEYS: a key that lives until the host may be asked again, and the turns in flight by expiry.
_ACQUIRE = Script(
    SERVER_TIME
    + """
local turn, delay, limit, lifetime, busy = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], tonumber(ARGV[5])
local rest = redis.call('PTTL', KEYS[1])
if rest > 0 then return rest end
if redis.call('ZCARD', KEYS[2]) >= limit and redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now) == 0 then
  return math.max(busy, math.min(delay, 1000))
end
redis.call('ZADD', KEYS[2], now + lifetime, turn)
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


def host_of(url: str) -> str:
    """What politeness counts as one host: the name, and the port unless it is a standard one."""
    try:
        authority = urlsplit(url).netloc.rpartition("@")[2].lower()
    except ValueError:
        return ""
    return authority.removesuffix(":80").removesuffix(":443").removesuffix(".")


@dataclass(frozen=True)
class Turn:
    """Leave to have one request in flight to a host. It lasts until it is released, or nothing refers to it."""

    host: str
    token: str


class Hosts:
    def __init__(self, backends: Backends) -> None:
        self._redis = backends.redis
        self._limit = backends.settings.host_concurrency
        # A turn lapses like a lease, so that a killed process does not keep a host to itself.
        self._lifetime = round(backends.settings.lease_seconds)
        self._held: WeakSet[Turn] = WeakSet()
        self._is_renewing = False
        self._lock = threading.Lock()

    def acquire(self, url: str, delay: float) -> Turn | float:
        """A turn, after which nobody gets another for `delay` seconds; or the seconds to wait before asking again."""
        turn = Turn(host_of(url), secrets.token_hex(6))
        keys = [_key(turn.host, "resting"), _key(turn.host, "turns")]
        args = [turn.token, _milliseconds(delay), self._limit, self._lifetime, _BUSY_MILLISECONDS]
        if wait := int(_ACQUIRE(self._redis, keys, args)):
            return wait / 1000
        with self._lock:
            self._held.add(turn)
            if not self._is_renewing:
                self._is_renewing = True
                threading.Thread(target=self._keep_renewing, name="turns", daemon=True).start()
        return turn

    def release(self, turn: Turn) -> None:
        with self._lock:
            self._held.discard(turn)
        self._redis.zrem(_key(turn.host, "turns"), turn.token)

    def may_go_on(self, turn: Turn) -> bool:
        """Whether a turn may be used for one more request. Ask only where no delay applies."""
        return not self._redis.exists(_key(turn.host, "resting"))

    def back_off(self, url: str, seconds: float) -> None:
        """Give out no turn for this host for a while. It never shortens an earlier request."""
        if milliseconds := _milliseconds(seconds):
            _BACK_OFF(self._redis, [_key(host_of(url), "resting")], [milliseconds])

    def _keep_renewing(self) -> None:
        """Without this, a host that hangs would be given more and more requests, and in the end every thread."""
        while True:
            time.sleep(self._lifetime / 4)
            with self._lock:
                if not (held := [(turn.host, turn.token) for turn in self._held]):
                    self._is_renewing = False
                    return
            with suppress(*OUTAGES):
                for host, token in held:
                    _RENEW(self._redis, [_key(host, "turns")], [token, self._lifetime])


def retry_after(header: str | None, now: float | None = None) -> float | None:
    """The seconds that a Retry-After header asks for, a day at most. None if it is absent or malformed."""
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
