"""Published perceptual hashes behind one interface. The default matcher is not one of them: it verifies pixels."""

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
METHODS = {method.name: method for method in _ALL}
BINARY_METHODS = {method.name: method for method in _ALL if isinstance(method, BinaryMethod)}


def method_named(name: str, bits: int | None = None) -> Method:
    """The method, at another of its lengths if `bits` says so."""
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
