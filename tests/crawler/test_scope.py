import pytest

from crawler.control.spec import CrawlSpec
from crawler.urls.scope import Scope


@pytest.mark.parametrize(
    ("options", "url", "refusal"),
    [
        ({}, "http://example.org/a", None),
        ({}, "https://shop.example.org/", None),
        ({}, "https://ann.blogs.example/", None),
        ({}, "https://bob.blogs.example/", "off_site"),
        ({}, "https://notexample.org/", "off_site"),
        ({}, "https://example.org.example/", "off_site"),
        ({}, "https://example.org:8080/", "off_site"),
        ({"scope": "host"}, "https://shop.example.org/", "off_site"),
        ({"scope": "any"}, "https://example.net/", None),
        ({"include": ["/blog/", "/news/"]}, "https://example.org/news/1", None),
        ({"include": ["/blog/"]}, "https://example.org/shop/1", "excluded"),
        ({"include": ["/blog/"], "exclude": ["print"]}, "https://example.org/blog/1?print", "excluded"),
        ({"depth": 1}, "https://example.org/a", None),
        ({"depth": 0}, "https://example.org/a", "too_deep"),
    ],
)
def test_refusal(options, url, refusal):
    scope = Scope(CrawlSpec(seeds=["https://www.example.org/", "https://ann.blogs.example/"], **options))
    assert scope.refusal(url, "example.org", depth=1) == refusal
