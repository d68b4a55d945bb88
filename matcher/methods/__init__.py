"""Published perceptual hashes behind one interface. The default matcher is not one of them: it verifies pixels."""

import logging
from collections import UserDict
from collections.abc import Callable
from functools import cache, cached_property
from importlib.metadata import entry_points
from typing import TypeVar

from backends.errors import InputRefused
from matcher.methods.ahash import AHASH
from matcher.methods.binary import BinaryMethod
from matcher.methods.dhash import DHASH
from matcher.methods.haar import HAAR, HAAR_64, HAAR_1024
from matcher.methods.haar_rotation import HAAR_ROTATION
from matcher.methods.interface import Method
from matcher.methods.mesh import MESH
from matcher.methods.pdq import PDQ
from matcher.methods.phash import PHASH
from matcher.methods.trajectory import TRAJECTORY

_ALL: tuple[Method, ...] = (AHASH, DHASH, PHASH, PDQ, TRAJECTORY, HAAR, HAAR_64, HAAR_1024, HAAR_ROTATION, MESH)
ENTRY_POINT_GROUP = "copyhound.methods"
Kind = TypeVar("Kind")


@cache
def _installed() -> dict[str, Method]:
    methods = {method.name: method for method in _ALL}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            method = entry.load()
            methods.setdefault(method.name, method)
        except Exception:  # Hash lists and every command that names a method must work without it.
            logging.getLogger(__name__).exception("The hash method %r could not be loaded", entry.name)
    return methods


class _Registry(UserDict[str, Kind]):
    """Methods by name. Plug-ins are loaded at first use, because they import this package."""

    def __init__(self, chosen: Callable[[], dict[str, Kind]]) -> None:
        self._chosen = chosen

    @cached_property
    def data(self) -> dict[str, Kind]:  # type: ignore[override]
        return self._chosen()


METHODS = _Registry(_installed)
BINARY_METHODS = _Registry(lambda: {name: one for name, one in _installed().items() if isinstance(one, BinaryMethod)})


def method_named(name: str, bits: int | None = None) -> Method:
    """Return the method with this name, in the variant that has `bits` bits if that is given."""
    name = name.strip().lower()
    if name not in METHODS:
        raise InputRefused(f"There is no method {name[:40]!r}. Choose from {', '.join(METHODS)}.")
    if bits is None:
        return METHODS[name]
    for candidate in (name, f"{name}-{bits}"):
        if candidate in BINARY_METHODS and BINARY_METHODS[candidate].bits == bits:
            return BINARY_METHODS[candidate]
    raise InputRefused(f"{name} has no {bits}-bit form. Only haar has a choice of lengths: 64, 256 or 1024.")


def binary_method_named(name: str, bits: int | None = None) -> BinaryMethod:
    method = method_named(name, bits)
    if not isinstance(method, BinaryMethod):
        raise InputRefused(f"{method.name} has no fixed length. Choose from {', '.join(BINARY_METHODS)}.")
    return method
