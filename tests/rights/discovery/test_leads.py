import time

import pytest

from rights.accounts.owners import Owners
from rights.accounts.quotas import QuotaExceeded, Quotas
from rights.catalog.works import Works
from rights.discovery import Leads, NewLead, Submission
from rights.discovery.leads import lead_id
from rights.discovery.model import LEAD_STATUSES, LeadResult
from rights.discovery.queue import LeadQueue
from tests.support.findings import Studio

pytestmark = pytest.mark.both_databases


def test_a_lead_is_stored_once(backends):
    owner, leads = Owners(backends).add("Studio"), Leads(backends)
    lead = NewLead("https://blog.example/post", "page", "list")
    assert leads.submit(owner.id, [lead, lead]) == Submission(added=1)
    assert leads.submit(owner.id, [lead]) == Submission(known=1)
    assert leads.get(lead_id(owner.id, lead)).status == "queued"


def test_charged_leads_are_stored_all_or_none(backends):
    owner, leads, quotas = Owners(backends).add("Studio"), Leads(backends), Quotas(backends)
    quotas.set_limit(owner.id, 3)
    new = [NewLead(f"https://blog.example/{number}", "page", "list") for number in range(4)]
    leads.submit(owner.id, new[:2], charged=True)
    with pytest.raises(QuotaExceeded):
        leads.submit(owner.id, new, charged=True)
    assert leads.submit(owner.id, new[:3], charged=True) == Submission(added=1, known=2)
    assert quotas.get(owner.id).used == len(list(leads.all(owner.id))) == 3


def test_leads_go_with_their_work_and_never_name_another_owners(backends):
    studio, other, leads = Studio(backends), Studio(backends, "Other"), Leads(backends)
    new = [NewLead("https://blog.example/", "page", "list", each.work.id) for each in (studio, other)]
    leads.submit(studio.owner.id, new)
    Works(backends).remove(studio.work.id)
    assert [lead.work_id for lead in leads.all()] == [None]


def test_only_old_leads_that_showed_nothing_are_forgotten(backends):
    owner, leads, queue = Owners(backends).add("Studio"), Leads(backends), LeadQueue(backends)
    leads.submit(owner.id, [NewLead(f"https://blog.example/{status}", "page", "list") for status in LEAD_STATUSES])
    for lead in queue.leads_of(queue.take(owner.id, "page", time.time())):
        queue.end(lead, LeadResult(lead.url.rpartition("/")[2]), now=100)
    leads.trim(before=99)
    assert len(list(leads.all())) == len(LEAD_STATUSES)
    leads.trim(before=101)
    assert {lead.status for lead in leads.all()} == LEAD_STATUSES.keys() - {"no_match", "gone"}
