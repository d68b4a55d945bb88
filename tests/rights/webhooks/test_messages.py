import json
import random
import re
from html import unescape
from unittest.mock import Mock
from urllib.parse import unquote

import pytest
from markdown_it import MarkdownIt

from rights.event_log.events import new_event
from rights.webhooks.messages import message

FINDING = {
    "id": "fnd_abc",
    "title": "IMG_2041 (final), 10:30",
    "site": "example.org",
    "verdict": "infringing",
    "state": "new",
    "reason": "No license covers this work on example.org",
    "page_url": "https://example.org:8443/my_post/caf%C3%A9?p=1#top",
}
ACTIVE = [
    *("@channel", "@here", "@everyone", "<!channel>", "<@U123>", "<@&123>", "<#C123>", "~town-square", "&#64;all"),
    *(
        "[bank](https://evil.example)",
        "![](https://evil.example/a.png)",
        "<https://evil.example|bank>",
        "www.evil.example",
    ),
    *("**bold**", " _slanted_ ", "__under__", "~~gone~~", "`code`", "```", "||spoiler||", ":smile:", ":+1:", "$x$"),
    *("\n# Heading", "\n> quote", "\n- item", "\r\n---", "\u2028", "\u202e", "@\u200bhere", "\\", " ", "word"),
]


def text_of(data, kind="finding.created"):
    webhook = Mock(format="slack", secrets_at=lambda _: [])
    body, _ = message(webhook, new_event("own_abc", kind, 0, data, {}), 0, "https://console.example")
    return json.loads(body)["text"]


def assert_inert(text, lines):
    assert len(text.splitlines()) == lines and len(text) <= 2000
    assert not re.search(r"[@<>|~$\u202e]", text)
    blocks = MarkdownIt("commonmark").enable(["strikethrough", "table"]).parse(text)
    assert [block.type for block in blocks] == ["paragraph_open", "inline", "paragraph_close"]
    assert {token.type for token in blocks[1].children} <= {"text", "softbreak"}
    assert "@" not in unescape(text)
    assert not re.search(r"://|www\.|:[\w+]+:", " ".join(text.splitlines()[:2]))


def test_ordinary_text_is_unchanged():
    assert text_of(FINDING).splitlines() == [
        "New finding: “IMG_2041 (final), 10:30” on example.org (infringing, new)",
        FINDING["reason"],
        FINDING["page_url"],
        "Review it at https://console.example/findings/fnd_abc",
    ]


@pytest.mark.parametrize("field", ["title", "site", "reason", "page_url", "owner"])
def test_no_field_can_mention_link_or_format(field):
    generator = random.Random(20)
    mixtures = ["".join(generator.choices(ACTIVE, k=generator.randint(2, 6))) for _ in range(200)]
    for active in ACTIVE + mixtures:
        if field == "owner":
            assert_inert(text_of({"owner": active}, "webhook.test"), lines=1)
        else:
            assert_inert(text_of(FINDING | {field: FINDING[field] + active}), lines=4)


def test_a_link_leads_to_the_same_page_and_shows_its_real_host():
    path = "/@channel/_a_(b)*[c]~d?q=é"
    link = text_of(FINDING | {"page_url": f"https://bank.example@[2001:db8::1]{path}"}).splitlines()[2]
    assert unquote(link) == f"https://[2001:db8::1]{path}"


def test_a_long_message_is_shortened_and_keeps_the_review_link():
    text = text_of(
        FINDING | {"title": "a" * 2000, "reason": "b" * 5000, "page_url": "https://example.org/" + "c" * 2000}
    )
    assert_inert(text, lines=4)
    assert "too long" in text and text.endswith("/findings/fnd_abc")
