"""A picture's hashes as bytes, which can be cached and searched for again when the lists have changed."""

from collections.abc import Mapping

import numpy as np

from matcher.decoding import Picture
from matcher.methods.binary import BinaryIndex, HashQuery
from matcher.methods.grey import is_blank
from matcher.methods.interface import Hit


def queries_of(picture: Picture, indexes: Mapping[str, BinaryIndex]) -> dict[str, bytes]:
    """Return a picture's serialized query for each method, by name. A blank picture's queries are empty."""
    if is_blank(picture):
        return dict.fromkeys(indexes, b"")
    queries = {name: index.method.query(picture) for name, index in indexes.items()}
    return {name: query.codes.tobytes() + query.decided.tobytes() for name, query in queries.items()}


def accepted_hits(queries: Mapping[str, bytes], indexes: Mapping[str, BinaryIndex]) -> list[Hit]:
    """Search with serialized queries and return the accepted hits. `queries` must have every method of `indexes`."""
    hits = []
    for name, index in indexes.items():
        if queries[name]:
            codes, decided = np.frombuffer(queries[name], np.uint8).reshape(2, index.method.orientations, -1)
            hits += [hit for hit in index.nearest(HashQuery(codes, decided)) if hit.accepted]
    return hits
