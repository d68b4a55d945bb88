"""Serialises dataclasses and pydantic models with MessagePack, for jobs and caches."""

from functools import cache
from typing import Any, TypeVar

import msgpack
from pydantic import TypeAdapter

T = TypeVar("T")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def pack(value: object) -> bytes:
    """Pack a dataclass or a pydantic model. Half of a surrogate pair, which pages can hold, becomes "?"."""
    fields = _adapter(type(value)).dump_python(value)  # type: ignore[arg-type]
    return bytes(msgpack.packb(fields, unicode_errors="replace"))


def unpack(kind: type[T], data: bytes) -> T:
    value: T = _adapter(kind).validate_python(msgpack.unpackb(data))  # type: ignore[arg-type]
    return value
