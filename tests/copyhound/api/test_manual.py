"""The examples in the pages on the API, findings and webhooks, run as written."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from rights.webhooks import Outbox, Webhooks
from tests.support.api import ok
from tests.support.commands import invoke
from tests.support.pictures import jpeg
from tests.support.web import Reply

DOCS = Path(__file__).parents[3] / "docs"


def example(page, language):
    [block] = re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.MULTILINE | re.DOTALL)
    return block


def run_commands(settings, page, replacements):
    for line in example(page, "sh").splitlines():
        invoke(settings, *(replacements.get(word, word) for word in shlex.split(line)[1:]))


def test_the_receiver_takes_each_signed_event_once(studio, web):
    webhooks, outbox = Webhooks(studio.backends), Outbox(studio.backends, timeout=180)
    # The secret is needed before the port is known, so the endpoint is a relay to the receiver.
    relay = web()
    webhook = webhooks.add(studio.owner.id, relay.url("/hook"))
    command = [sys.executable, "-c", example("webhooks.md", "python")]
    environment = os.environ | {"WEBHOOK_SECRET": webhook.secret, "PORT": "0"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as receiver:
        try:
            url = f"http://127.0.0.1:{receiver.stdout.readline().split()[-1]}/"

            def forward(request, body=None):
                headers = {name: value for name, value in request.headers.items() if name.startswith("webhook-")}
                return httpx.post(
                    url, content=body or request.body, headers=headers, timeout=180, trust_env=False
                ).status_code

            relay["/hook"] = lambda request: Reply(status=forward(request))
            finding = studio.see()
            outbox.deliver(webhook.id)
            [delivery] = outbox.log(webhook.id).items
            outbox.replay(webhook.id, delivery.event.id)
            outbox.deliver(webhook.id)
            assert [attempt.status for attempt in outbox.log(webhook.id).items[0].attempts] == [204, 204]
            assert outbox.test(webhook.id).status == "delivered"
            assert forward(relay.requests[0], relay.requests[0].body.replace(b"Harbour", b"Forgery")) == 401
        finally:
            receiver.terminate()
        assert receiver.stdout.read() == f"finding.created Harbour {finding.page_url}\n"


def test_the_webhook_commands(settings, studio, web):
    site = web()
    site["/hook"] = "Thanks"
    webhook = Webhooks(studio.backends).add(studio.owner.id, site.url("/hook"))
    run_commands(settings, "webhooks.md", {"https://hooks.example/copyhound": webhook.url, "ID": webhook.id})
    assert [json.loads(request.body)["type"] for request in site.requests] == ["webhook.test"]


def test_the_finding_commands(settings, studio, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands(settings, "findings.md", {"ID": studio.see().id})
    assert (tmp_path / "fees.csv").read_text().splitlines()[1].startswith("Studio,example.org,1,0,1")


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_requests(api, studio, tmp_path):
    for name in ("cat.jpg", "suspect.jpg"):
        (tmp_path / name).write_bytes(jpeg(3))
    finding = studio.see()
    key, url = api.headers["Authorization"].split()[1], str(api.base_url).rstrip("/")
    script = example("api.md", "sh").replace("\ncurl", "\necho; curl")
    environment = {"PATH": os.environ["PATH"], "KEY": key, "API": url}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, check=True)
    work, check, license, found = (json.loads(line)["items"][0] for line in done.stdout.splitlines())
    assert (work["collection"], check["matches"][0]["title"], license["works"]) == ("Pets", "cat", "cat")
    assert found["id"] == finding.id
    assert ok(api.get("/findings/fnd_wrong"), 404) == json.loads(example("api.md", "json"))
