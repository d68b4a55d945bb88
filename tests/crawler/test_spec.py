import pytest

from backends.errors import InputRefused
from crawler.control.spec import DEFAULT_PAGES, CrawlSpec


def test_seeds_are_tidied():
    spec = CrawlSpec(seeds=[" example.org ", "https://example.org/#top", "http://example.org:8080/a"])
    assert spec.seeds == ["https://example.org/", "http://example.org:8080/a"]


@pytest.mark.parametrize(("every", "seconds"), [("7d", 604_800), ("1.5H", 5400), ("30 m", 1800), (90, 90)])
def test_every(every, seconds):
    assert CrawlSpec(seeds=["example.org"], every=every).every == seconds


def test_the_default_page_limit_leaves_no_seed_out():
    assert CrawlSpec(seeds=[f"http://a.example/{n}" for n in range(DEFAULT_PAGES + 1)]).page_limit == DEFAULT_PAGES + 1


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"seeds": []}, "seeds"),
        ({"seeds": ["file:///pages.html"]}, "not an http or https URL"),
        ({"seeds": ["lake"]}, "not an http or https URL"),
        ({"seeds": ["https://me:secret@example.org/"]}, "password"),
        ({"depth": -1}, "depth"),
        ({"delay": float("nan")}, "delay"),
        ({"every": "7"}, "7d"),
        ({"every": "0s"}, "every"),
        ({"include": ["*.html"]}, "not a regular expression"),
        ({"purpose": "portfolio"}, "needs an owner"),
        ({"purpose": "portfolio", "owner_id": "own_1", "scope": "any"}, "stay on its site"),
        ({"source_options": {"a": "b"}}, "need a source"),
    ],
)
def test_a_refusal_names_its_cause(fields, cause):
    with pytest.raises(InputRefused, match=cause) as raised:
        CrawlSpec.of(**{"seeds": ["example.org"], **fields})
    assert "secret" not in str(raised.value)
