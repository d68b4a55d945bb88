import pytest

from backends.errors import InputRefused
from rights.event_log.events import Events
from tests.support.findings import Studio

pytestmark = pytest.mark.both_databases


def test_a_cursor_reads_each_event_once_and_can_wait_at_the_end(backends):
    events, studios = Events(backends), [Studio(backends, name) for name in "AB"]
    ids = [studio.see(f"https://example.org/{number}").id for number in range(3) for studio in studios]
    for owner_id, expected in ((None, ids), (studios[0].owner.id, ids[::2])):
        read, cursor = [], None
        while (page := events.after(owner_id, cursor, 2)).items:
            read, cursor = read + [event.data["id"] for _, event in page.items], page.next_cursor
        assert sorted(read) == sorted(expected)
    assert (read, page.next_cursor) == (ids[::2], cursor)
    later = studios[0].see()
    assert [event.data["id"] for _, event in events.after(owner_id, cursor).items] == [later.id]


def test_a_wrong_cursor_is_refused(backends):
    with pytest.raises(InputRefused, match="cursor"):
        Events(backends).after(None, "12-x")
