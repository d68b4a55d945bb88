import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.domains.parties import party_of


@pytest.mark.parametrize(
    ("url", "key", "platform"),
    [
        ("https://blog.example.co.uk/a", "example.co.uk", ""),
        ("http://127.0.0.1:8000/a", "127.0.0.1", ""),
        ("https://ann.blogspot.com/2025/a.html", "ann.blogspot.com", "blogspot.com"),
        ("https://www.ann.wordpress.com/a", "ann.wordpress.com", "wordpress.com"),
        ("https://www.instagram.com/Ann/p/abc/", "instagram.com/ann", "instagram.com"),
        ("https://www.etsy.com/de/shop/Ann?ref=1", "etsy.com/shop/ann", "etsy.com"),
        ("https://medium.com/%40ann/story", "medium.com/@ann", "medium.com"),
        ("https://medium.com/@ann/../@bob/story", "medium.com/@bob", "medium.com"),
        ("https://www.ebay.co.uk/str/ann", "ebay.co.uk/str/ann", "ebay.co.uk"),
        ("https://sites.google.com/view/ann/home", "sites.google.com/view/ann", "sites.google.com"),
        ("https://m.facebook.com/profile.php?id=7&v=1", "facebook.com/profile.php?id=7", "facebook.com"),
        ("https://cs.example.edu/~ann/a.html", "cs.example.edu/~ann", "example.edu"),
    ],
)
def test_a_party_is_a_site_or_an_account(url, key, platform):
    party = party_of(url)
    assert (party.key, party.platform, party.is_known) == (key, platform, True)


@pytest.mark.parametrize("start", ["instagram.com/p/", "etsy.com/listing/", "youtube.com/watch?v=", "ebay.de/itm/"])
def test_pages_that_name_no_account_are_never_one_party(start):
    one, other = party_of(f"https://www.{start}1"), party_of(f"https://www.{start}2")
    assert one != other and not one.is_known


@given(st.sampled_from(["", "https://", "https://x.com/", "//["]), st.text())
def test_any_text_has_a_party(start, rest):
    assert party_of(start + rest) == party_of(start + rest)
