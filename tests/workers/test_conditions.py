"""From a page's markup to a verdict: credits, captions and sizes."""

import json

import pytest

from backends.web.captures import Capture
from crawler.harvest import harvest
from rights.licenses import Licenses
from rights.notices import draft
from rights.webhooks import Webhooks
from rights.webhooks.messages import message
from tests.support.findings import Studio
from tests.workers.test_recording import HTML, PICTURE, batch_of, record

CREDIT = "© Jürgen Weiß"
IMG = "<img src=copy.jpg>"


def figure(caption, img=IMG):
    return f"<figure>{img}<figcaption>{caption}</figcaption></figure>"


def judged(studio, markup):
    url = "https://example.org/"
    sightings = harvest(Capture(url, markup.encode(), 200, HTML)).sightings
    return record(studio, batch_of(markup, sighting=next(each for each in sightings if each.url == PICTURE)))


@pytest.fixture
def studio(backends):
    return Studio(backends)


COMMENT = "<ol class=comment-list><li>Isn't this © Jürgen Weiß?</ol>"
PAGES = {
    figure("Foto: JÜRGEN WEISS / Daily"): "licensed",
    figure("Photo by Juergen Weiss/Getty Images"): "licensed",
    figure("The harbour (Weiss, Jurgen)"): "licensed",
    figure("© J. Weiß"): "licensed",
    figure("Words. " * 100 + "Foto: Jürgen Weiß") + "<img src=b.jpg>": "licensed",
    f"{IMG}<p>Words</p><footer><h4>Bildnachweis</h4><ul><li>Ann Lee<li>Jürgen Weiß</ul></footer>": "licensed",
    figure("Photo: the harbour seen at dawn") + f"<footer>{CREDIT}</footer>": "licensed",
    figure("A boat") + figure("All photos: Jürgen Weiß", "<img src=b.jpg>"): "licensed",
    f"<body class=comments><article class='has-comments'>{IMG}<p>Words<p>{CREDIT}": "licensed",
    figure("Photo: Getty Images") + COMMENT: "needs_review",
    figure("A boat") + COMMENT: "needs_review",
    figure("Photo: Ann Lee") + f"<footer>{CREDIT}</footer>": "needs_review",
    figure("A boat. REUTERS/Ann Lee"): "needs_review",
    figure("A boat") + figure(CREDIT, "<img src=b.jpg>"): "needs_review",
    f"{IMG}<div><p>We met Jürgen Weiß at the harbour.</div>": "needs_review",
    figure("A boat"): "infringing",
    figure("Jürgen Weissmann on his boat"): "infringing",
}


def test_a_credit_belongs_to_its_picture(studio):
    studio.grant(credit=CREDIT)
    assert {markup: judged(studio, markup).verdict for markup in PAGES} == PAGES


@pytest.mark.parametrize(
    ("credit", "caption", "verdict"),
    [
        ("Photo: Ann Lee", "© ANN LEE", "licensed"),
        ("© 2024 Ann Lee. All rights reserved.", "Photograph: Ann Lee", "licensed"),
        ("© Ann Lee / Harbour Studio", "Harbour Studio/Ann Lee", "licensed"),
        ("© Ann Lee / Harbour Studio", "Photo: Ann Lee", "needs_review"),
        ("© Søren Łukasz", "Foto: Soren Lukasz", "licensed"),
        ("© 山田太郎", "写真は山田太郎による", "licensed"),
        ("Ann Lee", "Photo: Joann Leeson", "needs_review"),
    ],
)
def test_the_usual_spellings_of_a_credit(studio, credit, caption, verdict):
    studio.grant(credit=credit)
    assert judged(studio, figure(caption)).verdict == verdict


def test_the_caption_and_its_agency_are_in_the_finding_the_alert_and_the_draft(studio):
    finding = judged(studio, figure("A boat. Photo: Ann Lee/Alamy"))
    assert (finding.verdict, finding.public()["agency"]) == ("infringing", "Alamy")
    assert finding.reason.endswith("The caption names the agency Alamy, which may have sold a license")
    webhook = Webhooks(studio.backends).add(studio.owner.id, "http://127.0.0.1:9/", format="slack")
    assert "Caption: A boat" in json.loads(message(webhook, studio.events()[0], 0, None)[0])["text"]
    assert "Ask whether it sold a license" in draft("dmca", finding, studio.work, studio.owner)


def test_a_licensee_who_only_missed_the_credit_is_asked_for_it(studio):
    license = studio.grant(credit=CREDIT)
    letter = draft("offer", judged(studio, figure("A boat")), studio.work, studio.owner)
    assert CREDIT in letter.partition("Please add")[2] and "[FEE]" not in letter
    Licenses(studio.backends).remove(license.id)
    studio.grant(credit=CREDIT, max_size=50)
    assert "[FEE]" in draft("offer", judged(studio, figure("A boat")), studio.work, studio.owner)


def test_a_limit_on_size_sees_every_size_on_offer(studio):
    """The copy that is fetched is 96 x 72."""
    studio.grant(max_size=120)
    pages = {
        "<img srcset='copy.jpg 96w, small.jpg 48w'>": "licensed",
        "<img src=copy.jpg srcset='copy.jpg 2x, large.jpg 3x'>": "infringing",
        "<img src=copy.jpg data-srcset='large.jpg 200w'>": "infringing",
        "<img srcset='copy.jpg 1024w, large.jpg 2048w'>": "needs_review",
        "<picture><source media='(max-width: 600px)' srcset='other.jpg 900w'><img src=copy.jpg></picture>": "licensed",
    }
    assert {markup: judged(studio, markup).verdict for markup in pages} == pages
