import pytest

from backends.errors import InputRefused
from matcher.decoding import decode
from matcher.hashlists import HashLists
from matcher.methods import METHODS
from tests.support.pictures import jpeg

SEA, HILLS = (decode(jpeg(seed)).frames[0] for seed in (1, 2))


def matched(lists):
    return [sorted(match.work_id for match in matches) for matches in lists.match([SEA, HILLS])]


def test_a_running_process_follows_additions_and_removals(backends):
    writer, reader = HashLists(backends), HashLists(backends)
    versions = [reader.version()]
    assert matched(reader) == [[], []]
    writer.add("pdq", {"sea": METHODS["pdq"].hash(SEA).hex()})
    writer.add("haar", {"hills": (hills := METHODS["haar"].hash(HILLS).hex()), "also": hills})
    versions.append(reader.version())
    assert matched(reader) == [["sea"], ["also", "hills"]]
    assert reader.hashes_of(["hills", "nobody"]) == {"hills": ("haar", hills)}
    writer.remove("sea", "also", "nobody")
    assert matched(reader) == [[], ["hills"]] and reader.version() not in versions and len(set(versions)) == 2


def test_one_malformed_hash_stores_none(backends):
    with pytest.raises(InputRefused, match="16 hex digits"):
        HashLists(backends).add("phash", {"good": "c3" * 8, "bad": "c3"})
    assert HashLists(backends).hashes_of(["good"]) == {}
