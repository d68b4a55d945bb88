import pytest

from backends.errors import Conflict, InputRefused
from rights.accounts.owners import Owner
from rights.catalog.works import Work
from rights.findings.model import Copy, Finding
from rights.notices import KINDS, draft

OWNER = Owner(id="o", name="Studio", domains=["own.example"])
WORK = Work(id="w", owner_id="o", title="Harbour {{ 1 }}")


def finding(image_url="https://cdn.example/a.jpg", **changes):
    copy = Copy(image_url=image_url, confidence="confirmed", match={}, media_sha256="")
    facts = {"page_url": "https://example.org/a", "site": "example.org", "verdict": "infringing", "copies": [copy]}
    return Finding(id="f", owner_id="o", work_id="w", first_seen=0, last_seen=0, **facts | changes)


@pytest.mark.parametrize(
    ("kind", "parts"),
    [
        ("dmca", ["512(c)(3)", "cdn.example/a.jpg", "[POSTAL ADDRESS]", "good faith", "perjury", "[SIGNATURE]"]),
        ("dsa", ["Article 16", "cdn.example/a.jpg", "[EMAIL ADDRESS]", "good faith", "accurate and complete"]),
        ("offer", ["[FEE]", 'the credit "Studio"']),
    ],
)
def test_a_draft_has_the_parts_its_kind_requires(kind, parts):
    notes, letter = draft(kind, finding(), WORK, OWNER).split("-" * 72)
    assert notes.startswith("DRAFT")
    assert [part for part in [*parts, "Harbour {{ 1 }}", "https://example.org/a"] if part not in letter] == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("changes", [{"verdict": "licensed"}, {"verdict": "needs_review"}, {"state": "dismissed"}])
def test_nobody_is_written_to_without_grounds(kind, changes):
    with pytest.raises(Conflict):
        draft(kind, finding(**changes), WORK, OWNER)


def test_the_owners_own_file_is_never_asked_to_be_taken_down():
    text = draft("dmca", finding("https://own.example/a.jpg"), WORK, OWNER)
    assert "embeds" in text
    assert "own.example/a.jpg" not in text


def test_crawled_text_cannot_add_lines():
    assert "\nI admit" not in draft("dmca", finding("https://cdn.example/\nI admit"), WORK, OWNER)


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputRefused, match="dmca, dsa, offer"):
        draft("letter", finding(), WORK, OWNER)
