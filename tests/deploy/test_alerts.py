"""Each shipped alert rule, run by promtool on what `/metrics` reports before and after a real fault."""

import shutil
import subprocess
from contextlib import ExitStack
from email.message import EmailMessage
from pathlib import Path
from unittest.mock import Mock

import pytest
import yaml

from backends.errors import Unavailable
from backends.jobs.ledger import NewJob, Outcome
from backends.monitoring import metrics
from backends.monitoring.heartbeats import live_processes, sending_heartbeats
from backends.startup import connect
from copyhound.monitoring import exposition
from copyhound.roles import UNITS_OF_ROLE
from matcher.catalog import ALL_SHARDS
from matcher.service.placement import Member
from matcher.service.roster import Roster
from rights.mail.outbox import enqueue
from rights.webhooks import Webhooks
from tests.support.findings import Studio
from tests.support.waiting import eventually
from workers.jobs import JobResult, run_job

RULES_FILE = Path(__file__).parents[2] / "deploy" / "alerts.yaml"
RULES = {rule["alert"]: rule for group in yaml.safe_load(RULES_FILE.read_text())["groups"] for rule in group["rules"]}
HEALTHY_MINUTES, FAULTY_MINUTES = 70, 40
MATCHERS = [Member(name, served=ALL_SHARDS) for name in ("first", "second")]

pytestmark = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


class Installation:
    """A new and healthy installation. Each public method causes a fault, or ordinary work."""

    def __init__(self, backends, stack):
        self._backends, self._is_reachable = backends, True
        self._units = {unit: stack.enter_context(ExitStack()) for units in UNITS_OF_ROLE.values() for unit in units}
        for unit, presence in self._units.items():
            presence.enter_context(sending_heartbeats(backends, unit))
        eventually(lambda: len(live_processes(backends)) == len(self._units))
        for matcher in MATCHERS:
            Roster(backends).renew(matcher, lease=600)

    def scrape(self):
        lines = exposition(self._backends).decode().splitlines() if self._is_reachable else []
        return dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))

    def go_down(self):
        self._is_reachable = False

    def lose_crawler(self):
        self._units["crawler"].close()

    def lose_one_matcher(self):
        Roster(self._backends).remove(MATCHERS[0])

    def lose_all_matchers(self):
        for matcher in MATCHERS:
            Roster(self._backends).remove(matcher)

    def leave_job_waiting(self):
        self._backends.ledger.submit(NewJob("identify", b""))

    def fail_jobs_of_two_kinds(self):
        for task, error in [("identify", Unavailable("No matcher answers.")), ("download", ValueError())] * 12:
            self._run(task, Mock(side_effect=error))

    def set_first_file_aside(self):
        self._run("identify", lambda _: JobResult([Outcome("url", "set_aside")]))

    def leave_alert_waiting(self):
        studio = Studio(self._backends)
        Webhooks(self._backends).add(studio.owner.id, "http://127.0.0.1:9/never-called")
        studio.see()

    def leave_mail_waiting(self):
        message = EmailMessage()
        message["To"] = "owner@studio.example"
        enqueue(self._backends, Studio(self._backends).owner.id, message)

    def work_with_one_failure(self):
        self._run("identify", lambda _: JobResult([Outcome("url", "matched")]))
        self._run("identify", Mock(side_effect=ValueError()))

    def _run(self, task, handler):
        self._backends.ledger.submit(job := NewJob(task, b""))
        run_job(self._backends, job.id, handler)
        metrics.flush(self._backends)


# The fault, the minutes after it at which Prometheus is asked, and exactly the alerts that fire then.
CASES = [
    (Installation.go_down, 12, ["CopyhoundUnreachable"]),
    (Installation.lose_crawler, 6, ["CopyhoundUnitMissing"]),
    (Installation.lose_all_matchers, 3, ["CopyhoundShardsUnserved"]),
    (Installation.lose_one_matcher, 16, ["CopyhoundShardsUnderReplicated"]),
    (Installation.leave_job_waiting, 6, ["CopyhoundJobsStalled"]),
    (Installation.fail_jobs_of_two_kinds, 1, ["CopyhoundJobsFailing"]),
    (Installation.set_first_file_aside, 1, ["CopyhoundMediaSetAside"]),
    (Installation.leave_alert_waiting, 31, ["CopyhoundAlertsWaiting"]),
    (Installation.leave_mail_waiting, 31, ["CopyhoundMailWaiting"]),
    (Installation.work_with_one_failure, 6, []),
]


def test_every_rule_has_a_case():
    assert {alert for _, _, alerts in CASES for alert in alerts} == RULES.keys()


@pytest.mark.parametrize(("fault", "minutes", "alerts"), CASES, ids=[case[0].__name__ for case in CASES])
def test_a_fault_fires_its_alert_and_no_other(settings, tmp_path, fault, minutes, alerts):
    mail = {"smtp_url": "smtp://127.0.0.1:9", "mail_from": "copyhound@studio.example"}  # Nothing here sends.
    with connect(settings.model_copy(update={"matcher_replicas": 2, **mail})) as backends, ExitStack() as stack:
        metrics.flush(backends)  # Drops what earlier tests counted in this process.
        backends.redis.flushall()
        installation = Installation(backends, stack)
        before = installation.scrape()
        fault(installation)
        after = installation.scrape()

    def values(series):
        return " ".join([before.get(series, "_")] * HEALTHY_MINUTES + [after.get(series, "_")] * FAULTY_MINUTES)

    def scraped_from(instance, series):
        name, _, labels = series.partition("{")
        return f'{name}{{instance="{instance}",{labels or "}"}'

    def firing(at_minute, names):
        expected = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in names]
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {"expr": query, "eval_time": f"{at_minute}m", "exp_samples": expected}

    test = {
        "interval": "1m",
        "input_series": [
            {"series": scraped_from(instance, series), "values": values(series)}
            for series in before | after
            for instance in ("api", "worker")
        ],
        "promql_expr_test": [firing(HEALTHY_MINUTES - 1, []), firing(HEALTHY_MINUTES + minutes, alerts)],
    }
    (file := tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": [str(RULES_FILE)], "tests": [test]}))
    done = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
