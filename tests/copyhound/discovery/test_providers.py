"""The contract that every provider keeps, then what is peculiar to each."""

import traceback
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.settings import Settings
from backends.web.captures import Capture
from copyhound.discovery.providers import Hit, ProviderError, Query, load_provider, provider_names
from copyhound.discovery.providers.provider import QUERY_STATUSES
from rights.catalog.works import Work
from tests.support.providers import KEY, STAND_INS, as_json
from tests.support.web import Reply

WORK = Work(id="wrk_a", owner_id="own_a", title="Harbour at dawn")
PAGE, PICTURE = "https://blog.example/post", "https://cdn.example/a.jpg"


@pytest.fixture(params=provider_names())
def stand_in(request, web):
    return STAND_INS[request.param](web())


def provider_of(stand_in, key=KEY, **settings):
    own = {name: value.replace(KEY, key) for name, value in stand_in.settings.items()}
    return load_provider(stand_in.name, Settings(**own | settings))


def ask(provider):
    return provider.ask(replace(provider.queries(WORK)[0], picture=b"pixels"))


def failure_of(provider):
    with pytest.raises(ProviderError) as raised:
        ask(provider)
    return raised.value


def test_it_reports_the_pages_that_the_service_names(stand_in):
    stand_in.pages = {PAGE: PICTURE}
    provider = provider_of(stand_in)
    answer = ask(provider)
    assert answer.hits == [Hit(PAGE, "page", "" if stand_in.name == "serpapi" else PICTURE)] and not answer.next
    assert stand_in.sent == [b"pixels" if provider.sends_picture else '"Harbour at dawn"']


def test_no_results_is_an_answer(stand_in):
    assert ask(provider_of(stand_in)).hits == []


def test_every_fault_has_its_own_status(stand_in):
    faults = [
        ("rate_limited", Reply("Slow down", 429)),
        ("outage", Reply("<h1>Bad gateway</h1>", 502)),
        ("outage", Reply("", 503)),
        ("outage", Reply(iter([b'{"resu']), 200, {"Content-Length": 999})),
        ("request_refused", Reply("Not found", 404)),
        ("request_refused", Reply("", 307, {"Location": "/elsewhere"})),
        ("empty_reply", Reply("")),
        ("empty_reply", Reply("", 204)),
        ("empty_reply", as_json({})),
        ("malformed_reply", Reply("<html>Sign in to this network</html>")),
        ("malformed_reply", Reply("[" * 100_000)),
        ("malformed_reply", as_json([])),
        ("malformed_reply", as_json({"unexpected": True})),
        *stand_in.faults(),
    ]
    stand_in.replies = [reply for _, reply in faults]
    assert [failure_of(provider_of(stand_in)).status for _ in faults] == [status for status, _ in faults]
    assert len(stand_in.sent) == len(faults) and not stand_in.site.asked("/elsewhere")


def test_a_requested_pause_is_passed_on(stand_in):
    stand_in.replies = [Reply("", 429, {"Retry-After": 120})]
    assert failure_of(provider_of(stand_in)).seconds == 120


def test_a_service_that_is_down_is_an_outage_that_costs_nothing(stand_in):
    stand_in.site.close()
    failure = failure_of(provider_of(stand_in))
    assert (failure.status, failure.may_be_billed) == ("outage", False)


def test_a_wrong_key_is_named_but_never_shown(stand_in):
    wrong = "wrong-0123456789"
    failure = failure_of(provider_of(stand_in, wrong))
    assert failure.status == "key_refused" and "***" in str(failure)
    assert wrong not in "".join(traceback.format_exception(failure)) and failure.__context__ is None
    assert KEY not in repr(Settings(**stand_in.settings))


def test_a_result_that_holds_the_key_is_dropped(stand_in):
    stand_in.pages = {f"{PAGE}?key={KEY}": f"{PICTURE}?key={KEY}"}
    assert ask(provider_of(stand_in)).hits == []


def test_it_names_the_setting_that_it_lacks(stand_in):
    assert load_provider(stand_in.name, Settings()).missing_setting.startswith("COPYHOUND_")
    assert provider_of(stand_in).missing_setting is None


FIELDS = "responses webDetection pagesWithMatchingImages url results matches backlinks backlink stats code error link"
JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["", PAGE, "http://["]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from([*FIELDS.split(), "exact_matches", "image_id", "img_src"]), inner, max_size=3)
    ),
)


@pytest.mark.parametrize("name", provider_names())
@given(document=JSON, status=st.sampled_from([200, 200, 400, 429]))
def test_any_json_gives_web_addresses_or_a_known_status(name, document, status):
    provider = load_provider(name, Settings())
    provider.request = lambda *_: Capture("", as_json(document).body.encode(), status)
    with suppress(ProviderError):
        assert all(hit.url.startswith("http") for hit in ask(provider).hits) and status == 200
        return
    assert failure_of(provider).status in QUERY_STATUSES


@pytest.mark.parametrize(("name", "results", "pages"), [("tineye", 230, 3), ("searxng", 30, 2)])
def test_paging_reads_every_result(web, name, results, pages):
    stand_in = STAND_INS[name](web())
    stand_in.pages = {f"{PAGE}/{number}": PICTURE for number in range(results)}
    provider, query, found = provider_of(stand_in), Query("text"), []
    while query:
        answer = provider.ask(query)
        query, found = answer.next, found + [hit.url for hit in answer.hits]
    assert found == list(stand_in.pages) and len(stand_in.sent) == pages


@pytest.mark.parametrize(("name", "path"), [("tineye", "/rest/"), ("google-vision", "/v1"), ("serpapi", "/")])
def test_a_base_address_may_end_as_the_providers_own_documentation_writes_it(web, name, path):
    stand_in = STAND_INS[name](web())
    assert ask(provider_of(stand_in, **{f"{name.replace('-', '_')}_url": stand_in.site.url(path)})).hits == []


def test_vision_reports_a_picture_that_is_on_no_known_page(web):
    stand_in = STAND_INS["google-vision"](web())
    stand_in.replies = [as_json({"responses": [{"webDetection": {"fullMatchingImages": [{"url": PICTURE}]}}]})]
    assert ask(provider_of(stand_in)).hits == [Hit(PICTURE, "picture")]


@pytest.mark.parametrize(
    ("fields", "texts"),
    [
        ({"title": "IMG_1234", "file_name": "IMG_1234.jpg"}, []),
        ({"title": "Screenshot 2024-01-02 at 10.00 AM", "file_name": "5d41402abc4b2a76b9719d91.png"}, []),
        (
            {"title": "Dunes", "file_name": "dunes.jpg", "creator": "Studio N", "credit": "studio n"},
            ["Dunes", "Studio N"],
        ),
        (
            {"title": "富士", "file_name": "fuji-lake-0042.tif", "credit": "N/Agency"},
            ["富士", "N/Agency", "fuji-lake-0042"],
        ),
        ({"title": 'Wow !!g :de "quoted"'}, ["Wow g de quoted"]),
    ],
)
def test_searxng_is_asked_only_for_distinctive_texts(fields, texts):
    queries = load_provider("searxng", Settings()).queries(WORK.having(**fields))
    assert sorted(query.text for query in queries) == sorted(f'"{text}"' for text in texts)
