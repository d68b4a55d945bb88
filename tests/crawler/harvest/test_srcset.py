import pytest
from hypothesis import given
from hypothesis import strategies as st

from crawler.harvest.srcset import SrcsetCandidate, choose_size, parse_srcset


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("a.jpg", [SrcsetCandidate("a.jpg")]),
        (
            " ,a.jpg,, b.jpg 1.5x,c.jpg\n.5e1x",
            [SrcsetCandidate("a.jpg"), SrcsetCandidate("b.jpg", None, 1.5), SrcsetCandidate("c.jpg", None, 5)],
        ),
        ("w_1,h_2/a.jpg 100w 50h", [SrcsetCandidate("w_1,h_2/a.jpg", 100)]),
        ("a.jpg,b.jpg", [SrcsetCandidate("a.jpg,b.jpg")]),
        ("a.jpg (x, y) 1x, b.jpg 2x", [SrcsetCandidate("b.jpg", None, 2)]),
        ("a 0w, b 1x 2x, c 10w 1x, d 10h, e -1x, f 1.5w, g 10W", []),
    ],
)
def test_follows_the_standard(text, sizes):
    assert list(parse_srcset(text)) == sizes


@given(st.lists(st.tuples(st.text("ab,()/", max_size=8).map("a{}z".format), st.integers(1, 9999))))
def test_reads_back_what_was_written(pairs):
    assert list(parse_srcset(",".join(f"{url} {width}w" for url, width in pairs))) == [
        SrcsetCandidate(*pair) for pair in pairs
    ]


@pytest.mark.parametrize(
    ("text", "chosen"),
    [("a 300w, b 4000w, c 1200w", "c"), ("a 300w, b 600w, c", "b"), ("a, b 2x, c 3x", "b"), ("", None)],
)
def test_chooses_the_smallest_that_is_large_enough(text, chosen):
    assert choose_size(parse_srcset(text)) == chosen
