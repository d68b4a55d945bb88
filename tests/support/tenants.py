"""An owner with one record of every kind."""

from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.credentials import Credentials
from rights.accounts.quotas import Quotas
from rights.cases.store import Cases
from rights.discovery import Leads, NewLead
from rights.discovery.choices import ProviderChoices
from rights.mail.addresses import EmailAddresses
from rights.webhooks import Webhooks
from tests.support.findings import Studio


class Tenant(Studio):
    def __init__(self, backends, name, site):
        """`site` is a server of the test's. Nothing that is stored here names any other host to connect to."""
        super().__init__(backends, name)
        site["/hook"] = "Thanks"
        webhook = Webhooks(backends).add(self.owner.id, site.url("/hook"))
        self.hook_url, self.finding = webhook.url, self.see(f"https://{name.lower()}-fan.example/post")
        Quotas(backends).set_limit(self.owner.id, 100)
        ProviderChoices(backends).change(self.owner.id, "tineye", consent="on")
        Leads(backends).submit(self.owner.id, [NewLead(site.url("/lead"), "page", "tineye", self.work.id)])
        self.names = {
            "lead_id": next(Leads(backends).all(self.owner.id)).id,
            "owner_id": self.owner.id,
            "work_id": self.work.id,
            "finding_id": self.finding.id,
            "case_id": Cases(backends).of_findings([self.finding.id])[self.finding.id].id,
            "license_id": self.grant(licensee=f"{name}'s client", unchecked=("territory: DACH",)).id,
            "webhook_id": webhook.id,
            "email_id": EmailAddresses(backends).add(self.owner.id, "desk@studio.example", confirmed=True).id,
            "key_id": Credentials(backends).add_key(self.owner.id)[0].id,
            "crawl_id": Crawls(backends)
            .start(CrawlSpec(seeds=[site.url()], purpose="portfolio", owner_id=self.owner.id))
            .id,
        }
