"""A preview says exactly what the change then does, and leaves no trace."""

from collections import Counter

import pytest

from rights.accounts.owners import Owners
from rights.catalog.archiving import delete_work
from rights.catalog.versions import Versions
from rights.catalog.works import Works
from rights.findings import previews
from rights.findings.previews import VerdictChange, preview
from rights.licenses import granting
from rights.licenses.amending import amend_license
from tests.support.findings import Studio, add_work
from tests.support.records import all_rows


class Catalog(Studio):
    def __init__(self, backends):
        super().__init__(backends)
        Works(backends).update(self.work.id, {"collection": "Travel"})
        self.version = add_work(backends, self.owner, "Harbour, cropped", version_of=self.work.id)
        self.other, self.twin = add_work(backends, self.owner, "Dunes"), add_work(backends, self.owner, "Dunes 2")
        self.license = self.grant(licensee="Daily News", collection="Travel")
        self.grant(licensee="Shop", work_ids=(self.twin.id,), sites=("shop.example",))
        self.see("https://example.org/1")
        self.see("https://example.org/2", work=self.version)
        self.see("https://example.org/3", work=self.other)
        self.see("https://shop.example/", work=self.other, twins=(self.twin.id,))
        self.see("https://studio.example/")
        self.thief = self.see("https://instagram.com/thief/1")

    def verdicts(self):
        return {finding.page_url: finding.verdict for finding in self.findings.all()}


LOST, GAINED = ("licensed", "infringing"), ("infringing", "licensed")
NEWS = ("example.org", "Daily News")
LEDGER = b"work,licensee,domain\nDunes,Daily News,example.org\n"
CHANGES = {
    "collection": (lambda c: Works(c.backends).update(c.work.id, {"collection": "Food"}), {(*NEWS, *LOST): 2}),
    "title": (lambda c: Works(c.backends).update(c.work.id, {"title": "Port"}), {}),
    "end": (lambda c: granting.end_license(c.backends, c.license.id), {(*NEWS, *LOST): 2}),
    "remove": (lambda c: granting.remove_license(c.backends, c.license.id), {(*NEWS, *LOST): 2}),
    "amend": (
        lambda c: amend_license(c.backends, c.license.id, {"work": "Dunes"}),
        {(*NEWS, *LOST): 2, (*NEWS, *GAINED): 1},
    ),
    "import": (lambda c: granting.import_licenses(c.backends, c.owner, LEDGER, "a.csv"), {(*NEWS, *GAINED): 1}),
    "domains": (
        lambda c: Owners(c.backends).set_domains(c.owner.id, []),
        {("studio.example", "", "own_site", "infringing"): 1},
    ),
    "allow": (lambda c: granting.allow_site(c.backends, c.thief), {("instagram.com/thief",) * 2 + GAINED: 1}),
    "merge": (lambda c: Versions(c.backends).merge([c.work.id, c.other.id]), {(*NEWS, *GAINED): 1}),
    "split": (lambda c: Versions(c.backends).split([c.version.id]), {(*NEWS, *LOST): 1}),
    "delete a twin": (lambda c: delete_work(c.backends, c.twin.id), {("shop.example", "Shop", *LOST): 1}),
}


@pytest.mark.both_databases
@pytest.mark.parametrize("name", CHANGES)
def test_a_preview_tells_what_the_change_then_does(backends, name):
    catalog, (change, expected) = Catalog(backends), CHANGES[name]
    rows, before = all_rows(backends), catalog.verdicts()
    _, found = preview(backends, catalog.owner.id, lambda: change(catalog))
    assert dict(found.flips) == expected and not found.unchecked
    assert all_rows(backends) == rows

    change(catalog)
    catalog.findings.rejudge(catalog.owner.id)
    flipped = Counter((before[url], verdict) for url, verdict in catalog.verdicts().items() if before[url] != verdict)
    assert flipped == Counter(flip[2:] for flip in found.flips.elements())


def test_past_the_limit_allowed_uses_are_checked_first_and_the_rest_are_counted(backends, monkeypatch):
    catalog = Catalog(backends)
    monkeypatch.setattr(previews, "MAX_FINDINGS", 3)
    _, found = preview(backends, catalog.owner.id, lambda: CHANGES["collection"][0](catalog))
    assert found.flips == {VerdictChange(*NEWS, *LOST): 2} and found.unchecked == 1
    assert found.in_words().splitlines() == [
        "2 findings would change verdict:",
        "  Daily News (example.org): 2 from licensed to infringing",
        "Another 1 were not checked, and may change too.",
    ]
