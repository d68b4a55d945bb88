"""Names of Redis keys and records."""

import hashlib
import secrets

PREFIX = "ch1:"


def key(tag: str, *parts: object) -> str:
    """Build a Redis key. Keys with the same tag share a Cluster slot, so one script can change them together."""
    return ":".join((f"{PREFIX}{{{tag}}}", *map(str, parts)))


def digest(*texts: str) -> str:
    """Return a stable hash of the texts, as 24 hexadecimal digits."""
    joined = "\0".join(texts).encode(errors="surrogatepass")
    return hashlib.blake2b(joined, digest_size=12).hexdigest()


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(8)}"
