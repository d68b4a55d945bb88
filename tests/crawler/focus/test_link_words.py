import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.jobs.sightings import Sighting
from backends.web.captures import Capture
from crawler.focus.anchors import link_texts
from crawler.focus.links import LinkScorer
from crawler.focus.terms import TermIndex, descriptions_of_works, words_of
from crawler.harvest import Harvest, harvest
from rights.accounts.owners import Owners
from rights.catalog.works import Work, Works, work_id


def html(body, encoding="utf-8"):
    headers = [("Content-Type", f"text/html; charset={encoding}")]
    return Capture("https://example.org/blog/", body.encode(encoding), headers=headers)


def add_work(backends, owner, title, **fields):
    Works(backends).put(Work(id=work_id(owner.id, title), owner_id=owner.id, title=title, **fields))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("The Puffins of SKOMER", ["puffin", "skomer"]),
        ("IMG_4512-goldenGate_2019.JPG", ["4512", "golden", "gate"]),
        ("Café à Zürich", ["cafe", "zurich"]),
        ("Закат над Волгой", ["закат", "над", "волгои"]),
        ("富士山", ["富士", "士山"]),
        ("Click here for more photos", []),
    ],
)
def test_words_are_spelled_one_way_and_empty_ones_left_out(text, words):
    assert words_of(text) == words


def test_words_count_together_only_if_one_work_has_them():
    terms = TermIndex(["Puffin on Skomer island", "Harbour at dawn"])
    fits = [terms.fit(text) for text in ("Tax returns", "puffins", "skomer-puffin.jpg", "Skomer Island puffins")]
    assert fits == sorted(set(fits)) and (fits[0], fits[-1]) == (0, 1)
    assert terms.fit("puffin harbour") == terms.fit("puffins")
    assert TermIndex([]).fit("puffin") == 0


def test_in_a_large_catalog_a_title_stands_out_from_words_that_fit_by_accident():
    chance = random.Random(0)
    words = ["".join(chance.choices("bcdfgklmnp", k=8)) for _ in range(10_000)]
    titles = [" ".join(chance.sample(words, 4)) for _ in range(10_000)]
    terms = TermIndex(titles)
    assert all(terms.fit(title) == 1 for title in titles[::100])
    assert sum(terms.fit(" ".join(chance.sample(words, 4))) for _ in range(100)) < 20


@given(st.text(), st.text())
def test_any_text_has_a_fit_and_any_page_can_be_read(description, text):
    assert 0 <= TermIndex([description]).fit(text) <= 1
    assert all(link_texts(html(f'<base href="{text}"><a href="{description}">{text}<img src="{text}"></a>')))


def test_a_links_words_are_found_under_the_spelling_of_the_harvest():
    page = html(
        '<base href="/news/"><a href="été#top" title="Skomer">'
        '<img src="/t/atlantic%20puffin.jpg?w=9" alt="Bird"></a><a href="été"><b>Un été</b> marin</a>'
        '<map><area href="//other.org/" alt="Coast"></map><a href="mailto:x">x</a>',
        "iso-8859-1",
    )
    texts = link_texts(page)
    assert list(texts) == harvest(page).links
    assert list(texts.values()) == ["Skomer Bird atlantic puffin.jpg Un été marin", "Coast"]


@pytest.mark.both_databases
def test_the_words_come_from_the_works_that_are_searched_for(backends):
    ann, bob = Owners(backends).add("Ann", []), Owners(backends).add("Bob", [])
    add_work(backends, ann, "Puffin", keywords=["seabird"], file_name="skomer.jpg", creator="Marsh")
    add_work(backends, ann, "Harbour", archived_at=1)
    add_work(backends, bob, "Glacier")
    assert list(map(words_of, descriptions_of_works(backends, ann.id))) == [["puffin", "skomer", "marsh", "seabird"]]
    assert len(list(descriptions_of_works(backends, None))) == 2


def test_a_link_is_judged_by_its_text_its_url_what_a_sitemap_says_and_a_little_by_its_page(backends):
    add_work(backends, Owners(backends).add("Ann", []), "Puffin on Skomer island")
    scorer, links = LinkScorer(backends, None), ["/text", "/2020/skomer-island-puffins/", "/listed", "/plain"]
    addresses, texts = {link: f"https://example.org{link}" for link in links}, {"/text": "Puffins of Skomer Island"}
    found = Harvest(elsewhere={"/listed": [Sighting("https://example.org/skomer_island_puffin.jpg")]})
    assert list(scorer.fits(found, addresses, texts).values()) == [1, 1, 1, 0]
    found.sightings = [Sighting("https://example.org/1.jpg", alt="A puffin")]
    assert 0 < scorer.fits(found, addresses, texts)["https://example.org/plain"] < 0.2
