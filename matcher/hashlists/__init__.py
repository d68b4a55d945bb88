"""Works known only by a hash, such as a partner's catalogue or a block list."""

from matcher.hashlists.store import HashLists

__all__ = ["HashLists"]
