import pytest

from rights.texts import times_in_words


@pytest.mark.parametrize(
    ("copy", "work", "words"),
    [
        ((2, 7), (60, 65.04), "0:02.0 to 0:07.0 shows 1:00.0 to 1:05.0"),
        ((0, 4), (0, 0), "0:00.0 to 0:04.0 shows a still picture"),
        ((0, 0), (59.99, 59.99), "a still picture shows 1:00.0"),
    ],
)
def test_time_ranges_in_words(copy, work, words):
    times = dict(zip(("copy_start", "copy_end", "work_start", "work_end"), copy + work, strict=True))
    assert times_in_words([times]) == [words]
