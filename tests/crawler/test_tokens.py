import pytest
from hypothesis import given
from hypothesis import strategies as st

from crawler.urls.normalization import normalise_page_url
from crawler.urls.tokens import differs_only_by_tokens, may_have_token, tokens_in

SITE = "https://example.org"
TOKEN = "9f8e7d6c5b4a39281706f5e4d3c2b1a0"


@pytest.mark.parametrize(
    ("spelling", "bare"),
    [
        ("/a?k={}", "/a"),
        ("/a?k={}&p=2", "/a?p=2"),
        ("/a?p=2&k={}&q=3", "/a?p=2&q=3"),
        ("/a?{};topic=5", "/a?topic=5"),
        ("/a;k={}?p=2", "/a?p=2"),
        ("/{}", "/"),
        ("/{}?p=2", "/?p=2"),
        ("/(X({}))/a", "/a"),
        ("/a/{}/b", "/a/b"),
    ],
)
@pytest.mark.parametrize("value", [TOKEN, "123e4567-e89b-12d3-a456-426614174000", "q3Z-x_8Lm-Tt0_aB-9xY"])
def test_a_token_is_found_and_removed(spelling, bare, value):
    (token,) = tokens_in(SITE + spelling.format(value))
    assert token.removed() == SITE + bare
    assert differs_only_by_tokens(SITE + bare, token.url) and not differs_only_by_tokens(SITE + "/other", token.url)


@pytest.mark.parametrize("path", ["/2024/05/ten-best-walks-of-2024", "/post/1234567", "/?p=123&day=2024-05-01&s=lake"])
def test_ordinary_addresses_have_no_token(path):
    assert not may_have_token(SITE + path)


@given(st.lists(st.text(max_size=3) | st.sampled_from([*"/?&;=", TOKEN, f"k={TOKEN}"])).map("".join))
def test_rewriting_keeps_the_site(rest):
    url = normalise_page_url(f"{SITE}/{rest}")
    for token in tokens_in(url):
        assert token.replaced(token.value) == url
        for shorter in (token.removed(), token.removed(with_label=True)):
            assert shorter.startswith(f"{SITE}/") and len(shorter) < len(url)
