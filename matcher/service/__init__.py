"""The sharded matcher: processes that share the catalog's shards, and the searches that ask them."""

from matcher.service.process import serve
from matcher.service.roster import shard_health
from matcher.service.search import LocalSearch, ShardedSearch

__all__ = ["LocalSearch", "ShardedSearch", "serve", "shard_health"]
