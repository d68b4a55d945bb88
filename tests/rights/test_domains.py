import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused
from rights.rules.domains import covers, normalise_domain, normalise_site, site_of


@pytest.mark.parametrize(
    ("typed", "domain"),
    [
        (" HTTPS://WWW.Example.org:8443/a?b#c ", "example.org"),
        ("*.example.org", "example.org"),
        ("example.org.", "example.org"),
        ("straße.example", "xn--strae-oqa.example"),
        ("www.gov.uk", "www.gov.uk"),
        ("http://127.0.0.2:8000/", "127.0.0.2"),
        ("http://[::1]:80/", "::1"),
        ("localhost:8000", "localhost"),
    ],
)
def test_a_domain_is_read_however_it_is_typed(typed, domain):
    assert normalise_domain(typed) == domain == normalise_domain(domain)


@pytest.mark.parametrize("typed", ["", "com", "Daily News", "ann@example.org", "12.5", "a..org", "http://["])
def test_what_is_no_domain_is_refused(typed):
    with pytest.raises(InputRefused, match="not a domain"):
        normalise_domain(typed)


@pytest.mark.parametrize(
    ("site", "url", "covered"),
    [
        ("example.org", "https://a.b.EXAMPLE.org.:8080/x", True),
        ("example.org", "https://notexample.org/", False),
        ("example.org", "https://example.org.other.example/", False),
        ("example.org", "https://example.org@other.example/", False),
        ("example.org/blog/", "http://www.example.org/blog/2024", True),
        ("example.org/blog", "http://example.org/blog?page=2", True),
        ("example.org/blog", "http://example.org/blogroll", False),
        ("example.org/café", "http://example.org/caf%C3%A9/1", True),
        ("example.org/?p=1", "http://example.org/?p=12", False),
    ],
)
def test_what_a_site_covers(site, url, covered):
    assert covers(normalise_site(site), url) is covered


def test_a_site_is_the_registrable_domain():
    hosts = ["a.example.co.uk", "ann.github.io", "127.0.0.2:80", "a.shop.test"]
    assert [site_of(f"http://{host}/") for host in hosts] == ["example.co.uk", hosts[1], "127.0.0.2", "shop.test"]


@given(st.text("aé.:/[]@*w1 ", max_size=14))
def test_any_text_is_refused_or_covers_itself(text):
    try:
        site = normalise_site(text)
    except InputRefused:
        return
    assert covers(site, text.strip())
