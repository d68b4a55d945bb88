from backends.redis_store.keys import key
from backends.redis_store.many_keys import MultiKeyClient


def test_keys_of_any_slots_are_set_claimed_and_read_together(backends):
    many, (a, b, c, d) = MultiKeyClient(backends), [key(tag) for tag in "abcd"]
    many.set({b: b"\0one"}, 500)
    assert many.set_missing([a, b, c], "mine", 100) == [None, b"\0one", None]
    assert many.get([d, a, b, c]) == [None, b"mine", b"\0one", b"mine"]
    assert 0 < backends.raw.ttl(a) <= 100 < backends.raw.ttl(b) <= 500
    assert (many.get([]), many.set({}, 1), many.set_missing([], "mine", 1)) == ([], None, [])
