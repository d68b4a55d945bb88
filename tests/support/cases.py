"""Reads a studio's cases."""

from rights.cases.decisions import decide
from rights.cases.store import Cases
from rights.event_log.events import Events
from tests.support.findings import Studio


class CaseStudio(Studio):
    def __init__(self, backends, *arguments, **options):
        super().__init__(backends, *arguments, **options)
        self.cases = Cases(backends, self.clock)

    def case_of(self, finding):
        return self.cases.of_findings([finding.id]).get(finding.id)

    def decide(self, finding, decision, **options):
        return decide(self.backends, self.case_of(finding).id, decision, by="Studio", clock=self.clock, **options)

    def state_of(self, finding):
        return self.findings.get(finding.id).state

    def remove(self, finding):
        self.clock.now += 1
        self.findings.mark_removed(finding.id, self.clock.now)
        self.clock.now += 1

    def case_events(self):
        return [event for _, event in Events(self.backends).after(self.owner.id, limit=1000, types=["case.*"]).items]
