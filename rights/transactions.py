"""Atomic writes to one owner's records, and the ids and keys that say whose a record is."""

import base64
import re
import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, TypeAlias

from backends.connections import Backends
from backends.errors import Unavailable
from backends.keys import digest, key
from backends.scripts import Script

_OWNER_MARK_LENGTH = 6
_ID = re.compile(rf"[a-z]{{3}}_([a-z2-7]{{{_OWNER_MARK_LENGTH}}})[a-z2-7]*")

# ARGV: the number of checks, then for each step its command, key number, argument count and arguments.
# A check's last argument is the reply it expects. Checks come first, so a failed one has written nothing.
_COMMIT = Script("""
local checks, at = tonumber(ARGV[1]), 2
while at <= #ARGV do
  local command, target, last = ARGV[at], KEYS[tonumber(ARGV[at + 1])], at + 2 + tonumber(ARGV[at + 2])
  if checks > 0 then
    checks = checks - 1
    if tostring(redis.call(command, target, unpack(ARGV, at + 3, last - 1)) or '') ~= ARGV[last] then return 0 end
  else
    redis.call(command, target, unpack(ARGV, at + 3, last))
  end
  at = last + 1
end
return 1
""")

# redis-py types every reply as bytes or text, and a queued command as its reply. This client always gives text.
TextRedis: TypeAlias = Any
Argument = str | int | float
_Step = tuple[str, str, tuple[Argument, ...]]


def owner_key(owner_id: str, *parts: str) -> str:
    """All of an owner's keys share one hash tag, so any of them can change in one step on a cluster."""
    return key(f"o:{owner_id}", *parts)


def blob_folder(owner_id: str, *parts: str) -> str:
    return "/".join(("owners", owner_id, *parts, ""))


def new_owner_id() -> str:
    return f"own_{_letters(secrets.token_bytes(5))[:_OWNER_MARK_LENGTH]}"


def record_id(prefix: str, owner_id: str, *identity: str) -> str:
    """An id that carries its owner's mark, so a record is found from its id with no directory to keep in step."""
    letters = _letters(bytes.fromhex(digest(owner_id, *identity)))[:14]
    return f"{prefix}_{owner_id.removeprefix('own_')}{letters}"


def owner_of(any_id: str) -> str:
    """The id of the owner that a work, finding, webhook or key belongs to. A malformed id gives one nobody has."""
    found = _ID.fullmatch(any_id)
    return f"own_{found[1] if found else ''}"


def read_records(backends: Backends, kind: str, ids: Iterable[str]) -> list[str]:
    """The stored records of one kind that exist among `ids`, in that order, in one round trip for all owners."""
    wanted = [record for record in dict.fromkeys(ids) if _ID.fullmatch(record)]
    by_owner = defaultdict(list)
    for record in wanted:
        by_owner[owner_of(record)].append(record)
    pipeline = backends.redis.pipeline(transaction=False)
    for owner_id, records in by_owner.items():
        pipeline.hmget(owner_key(owner_id, kind), records)
    found = dict(zip(chain(*by_owner.values()), chain(*pipeline.execute()), strict=True))
    return [found[record] for record in wanted if found[record]]


def _letters(data: bytes) -> str:
    return base64.b32encode(data).decode().lower()


def attempts() -> Iterator[int]:
    """For a loop that reads, commits, and starts over when another writer came first."""
    yield from range(200)
    raise Unavailable("The record keeps changing. Try again.")


class Transaction:
    """Writes that happen together, and only if the owner still exists and what was read has not changed."""

    def __init__(self, backends: Backends, owner_id: str, *, owner_exists: bool = True) -> None:
        self.owner_id = owner_id
        self._redis = backends.redis
        self._checks: list[_Step] = []
        self._writes: list[_Step] = []
        self.expect(int(owner_exists), "EXISTS", owner_key(owner_id, "owner"))

    def expect(self, reply: str | int | None, command: str, target: str, *arguments: Argument) -> None:
        """Commit only if the read `command` gives `reply` at that moment."""
        self._checks.append((command, target, (*arguments, "" if reply is None else reply)))

    def write(self, command: str, target: str, *arguments: Argument) -> None:
        """Add a command on one key, with at most a few thousand arguments."""
        self._writes.append((command, target, arguments))

    def commit(self) -> bool:
        """False if a check failed. Nothing is written then, and the caller reads again."""
        numbers: dict[str, int] = {}
        flat: list[Argument] = [len(self._checks)]
        for command, target, arguments in self._checks + self._writes:
            flat += (command, numbers.setdefault(target, len(numbers) + 1), len(arguments), *arguments)
        return bool(_COMMIT(self._redis, list(numbers), flat))
