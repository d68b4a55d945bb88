import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from standardwebhooks import Webhook as Verifier
from standardwebhooks import WebhookVerificationError

from backends.clock import DAY
from backends.errors import Conflict, InputRefused, NotFound
from backends.startup import connect
from rights.event_log.events import Events
from rights.findings.judging import day_of
from rights.storage.paging import iterate_pages
from rights.storage.retention import trim
from rights.webhooks import Outbox, Webhooks
from rights.webhooks.outbox import lease_key
from rights.webhooks.sending import WEBHOOK_RETRY_DELAYS_SECONDS
from tests.support.findings import Studio, add_work
from tests.support.waiting import eventually
from tests.support.web import Reply

pytestmark = pytest.mark.both_databases


class Subscriber(Studio):
    def __init__(self, backends, site):
        super().__init__(backends)
        self.site, self.webhooks = site, Webhooks(backends, self.clock)
        self.outbox = Outbox(backends, self.clock, timeout=120)
        site["*"] = Reply(status=204)
        self.webhook = self.webhooks.add(self.owner.id, site.url("/hook"))

    def pump(self, after=0):
        self.clock.now += after
        while due := self.outbox.due(self.clock.now):
            for webhook_id in due:
                self.outbox.deliver(webhook_id)

    def heard(self, path="/hook"):
        bodies = (json.loads(request.body) for request in self.site.asked(path))
        return [(body["type"].removeprefix("finding."), body["data"]["verdict"]) for body in bodies]

    def log(self):
        return self.outbox.log(self.webhook.id).items


@pytest.fixture
def studio(backends, web):
    return Subscriber(backends, web())


def test_an_alert_verifies_with_the_standard_library_and_is_sent_once(studio):
    finding = studio.see(work=add_work(studio.backends, studio.owner, "Søren’s 港"))
    assert studio.outbox.first_attempts_pending() == 1
    studio.pump()
    studio.pump(after=DAY)
    [request] = studio.site.requests
    body = Verifier(studio.webhook.secret).verify(request.body, dict(request.headers))
    assert (body["type"], body["data"], body["timestamp"]) == (
        "finding.created",
        finding.public(),
        body["data"]["first_seen"],
    )
    assert request.headers["webhook-id"] == studio.events()[0].id
    assert (studio.outbox.first_attempts_pending(), studio.log()[0].status) == (0, "delivered")


def test_a_default_endpoint_hears_when_a_finding_becomes_infringing(studio):
    studio.grant(ends=day_of(studio.clock.now) + timedelta(days=1))
    studio.see()
    studio.see("https://studio.example/")
    possible = studio.see("https://other.example/", confidence="possible")
    studio.pump()
    assert studio.heard() == []
    studio.findings.review(possible.id, "confirmed")
    studio.findings.rejudge_due(studio.clock.now + 2 * DAY)
    studio.pump()
    assert studio.heard() == [("updated", "infringing")] * 2


def test_a_dismissed_finding_alerts_no_more(studio):
    finding = studio.see()
    studio.clock.now += 1
    studio.findings.review(finding.id, "dismissed")
    studio.findings.mark_removed(finding.id, studio.clock.now)
    studio.see(seen_at=studio.clock.now + 1)
    studio.pump()
    assert [kind for kind, _ in studio.heard()] == ["created", "updated"]
    assert len(studio.events()) == 4


def test_filters_and_owners_keep_events_apart(studio):
    studio.webhooks.add(studio.owner.id, studio.site.url("/gone"), events=["finding.removed"])
    studio.webhooks.add(studio.owner.id, studio.site.url("/own"), verdicts=["own_site"])
    Studio(studio.backends, "Other").see()
    studio.findings.mark_removed(studio.see().id, studio.clock.now)
    studio.see("https://studio.example/")
    studio.pump()
    assert (studio.heard("/gone"), studio.heard("/own")) == ([("removed", "infringing")], [("created", "own_site")])
    assert len(studio.heard()) == 2


def test_retries_follow_the_schedule_under_one_id_then_fail_and_can_be_replayed(studio):
    studio.site["*"] = Reply("Broken\x1b", 500)
    studio.see()
    studio.pump()
    assert studio.outbox.first_attempts_pending() == 0
    for made, gap in enumerate(WEBHOOK_RETRY_DELAYS_SECONDS, 1):
        studio.pump(after=gap * 0.99)
        assert len(studio.site.requests) == made
        studio.pump(after=gap * 0.12)
    studio.pump(after=9 * DAY)
    [delivery] = studio.log()
    assert (delivery.status, len(delivery.attempts), delivery.attempts[0].error) == ("failed", 10, "HTTP 500 Broken")
    assert [studio.outbox.log(studio.webhook.id, status=each).items for each in ("failed", "pending")] == [
        [delivery],
        [],
    ]
    studio.site["*"] = "Thanks"
    assert studio.outbox.replay(studio.webhook.id) == 1
    studio.pump()
    assert studio.outbox.replay(studio.webhook.id) == 0
    assert studio.outbox.replay(studio.webhook.id, delivery.event.id) == 1
    studio.pump()
    assert (studio.log()[0].status, len(studio.site.requests)) == ("delivered", 12)
    assert len({(request.headers["webhook-id"], request.body) for request in studio.site.requests}) == 1
    assert len({request.headers["webhook-timestamp"] for request in studio.site.requests}) == 11


def test_a_redirect_is_a_failure_and_is_not_followed(studio):
    studio.site["/hook"] = Reply(status=307, headers={"Location": "/elsewhere"})
    studio.see()
    studio.pump()
    assert (len(studio.site.requests), studio.log()[0].status) == (1, "pending")


def test_retry_after_rests_the_whole_endpoint(studio):
    studio.site["*"] = Reply(status=429, headers={"Retry-After": "120"})
    for number in range(3):
        studio.see(f"https://example.org/{number}")
    studio.pump()
    studio.site["*"] = "Thanks"
    studio.pump(after=119)
    assert (len(studio.site.requests), studio.outbox.first_attempts_pending()) == (1, 0)
    studio.pump(after=2)
    assert [delivery.status for delivery in studio.log()] == ["delivered"] * 3


def test_gone_disables_and_what_was_queued_waits(studio):
    studio.site["*"] = Reply(status=410)
    studio.see()
    studio.see("https://example.org/2")
    studio.pump()
    studio.see("https://example.org/3")
    studio.pump(after=DAY)
    assert (len(studio.site.requests), studio.outbox.first_attempts_pending()) == (1, 0)
    with pytest.raises(Conflict, match="410 Gone"):
        studio.outbox.replay(studio.webhook.id)
    studio.site["*"] = "Thanks"
    studio.webhooks.enable(studio.webhook.id)
    studio.pump()
    assert sorted(delivery.status for delivery in studio.log()) == ["delivered", "failed"]


def test_a_hanging_endpoint_holds_one_worker_and_delays_nobody(studio):
    release = threading.Event()
    studio.site["/hook"] = lambda _: "Late" if release.wait(300) else ""
    studio.webhooks.add(studio.owner.id, studio.site.url("/healthy"))
    studio.see()
    with ThreadPoolExecutor(1) as pool:
        try:
            hanging = pool.submit(studio.outbox.deliver, studio.webhook.id)
            eventually(lambda: studio.site.asked("/hook"))
            studio.backends.redis.persist(lease_key(studio.webhook.id))
            assert studio.outbox.deliver(studio.webhook.id) == 0
            studio.pump()
            assert studio.heard("/healthy") == [("created", "infringing")]
            studio.backends.redis.expire(lease_key(studio.webhook.id), 300)
        finally:
            release.set()
    assert hanging.result() == 1


def test_a_time_out_rests_the_endpoint_instead_of_waiting_for_each_alert(studio):
    release = threading.Event()
    studio.site["/hook"] = lambda _: "Late" if release.wait(300) else ""
    for number in range(3):
        studio.see(f"https://example.org/{number}")
    assert Outbox(studio.backends, studio.clock, timeout=0.05).deliver(studio.webhook.id) == 1
    assert studio.outbox.first_attempts_pending() == 0
    release.set()
    studio.pump(after=6)
    assert [delivery.status for delivery in studio.log()] == ["delivered"] * 3


def test_a_task_that_the_broker_lost_or_a_dead_worker_held_is_named_again(studio):
    studio.see()
    now, lease = studio.clock.now, lease_key(studio.webhook.id)
    assert studio.outbox.due(now) == [studio.webhook.id]
    assert studio.outbox.due(now + 1) == [studio.webhook.id]
    studio.backends.redis.set(lease, "a dead worker's")
    assert studio.outbox.due(now + 2) == []
    studio.backends.redis.delete(lease)
    assert studio.outbox.due(now + 3) == [studio.webhook.id]


def test_after_rotation_both_secrets_verify_for_a_day(studio):
    old, new = studio.webhook.secret, studio.webhooks.rotate(studio.webhook.id).secret
    studio.outbox.test(studio.webhook.id)
    studio.clock.now -= DAY + 1
    newest = studio.webhooks.rotate(studio.webhook.id).secret
    studio.clock.now += DAY + 1
    studio.outbox.test(studio.webhook.id)
    during, after = ((request.body, dict(request.headers)) for request in studio.site.requests)
    assert Verifier(old).verify(*during)["type"] == Verifier(new).verify(*during)["type"] == "webhook.test"
    assert Verifier(newest).verify(*after)
    with pytest.raises(WebhookVerificationError):
        Verifier(new).verify(*after)


def test_slack_gets_text_that_cannot_mention_anybody(studio):
    studio.webhooks.add(studio.owner.id, studio.webhook.url, format="slack")
    studio.see("https://example.org/<!channel>&x")
    studio.pump()
    assert json.loads(studio.site.requests[0].body)["text"].splitlines() == [
        "New finding: “Harbour” on example.org (infringing, new)",
        "No license covers this work on example.org",
        "https://example.org/&lt;!channel&gt;&amp;x",
    ]
    assert studio.outbox.test(studio.webhook.id).status == "delivered"


def test_adding_a_url_again_keeps_its_secret_and_options(studio):
    studio.webhooks.add(studio.owner.id, studio.webhook.url, verdicts=["licensed"])
    again = studio.webhooks.add(studio.owner.id, f" {studio.webhook.url}\n")
    assert (again.id, again.secret, again.verdicts) == (studio.webhook.id, studio.webhook.secret, ["licensed"])
    assert "whsec_" not in json.dumps(again.public())


@pytest.mark.parametrize(
    "url",
    [
        "",
        "example.org/x",
        "ftp://a.example",
        "http://",
        "http://[",
        "http://a.example:x",
        "http://u:p@a.example",
        "http://a.example/\ud800",
    ],
)
def test_a_wrong_url_is_refused(studio, url):
    with pytest.raises(InputRefused):
        studio.webhooks.add(studio.owner.id, url)


def test_the_guard_holds_when_adding_and_when_sending(studio, settings):
    with connect(settings.model_copy(update={"allow_networks": ()})) as guarded:
        with pytest.raises(InputRefused, match="COPYHOUND_ALLOW_NETWORKS"):
            Webhooks(guarded).add(studio.owner.id, studio.site.url("/other"))
        assert "not a public address" in Outbox(guarded).test(studio.webhook.id).attempts[0].error
    assert studio.site.requests == []


def test_another_owners_webhook_is_not_found(studio):
    other, hooks, outbox = Studio(studio.backends, "Other").owner.id, studio.webhooks, studio.outbox
    for method in (
        hooks.get,
        hooks.rotate,
        hooks.enable,
        hooks.disable,
        hooks.remove,
        outbox.log,
        outbox.replay,
        outbox.test,
    ):
        with pytest.raises(NotFound):
            method(studio.webhook.id, owner_id=other)
    assert (hooks.for_owner(other), hooks.for_owner(None)) == ([], [studio.webhook])


def test_retention_forgets_old_events_and_deliveries_but_no_alert_on_its_way(studio):
    for number in range(3):
        studio.see(f"https://example.org/{number}")
    studio.pump()
    waiting = studio.see()
    trim(studio.backends, studio.clock.now + 89 * DAY)
    assert (
        len(list(iterate_pages(lambda cursor: studio.outbox.log(studio.webhook.id, cursor, 3))))
        == len(studio.events())
        == 4
    )
    trim(studio.backends, studio.clock.now + 91 * DAY)
    assert Events(studio.backends).after(None).items == []
    assert [delivery.event.data["id"] for delivery in studio.log()] == [waiting.id]
    assert studio.findings.totals().count == 4
