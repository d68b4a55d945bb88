"""An agency with 20 contributors syncs its catalog and its ledger, and crawls, on three days."""

from collections import Counter
from decimal import Decimal

from rights.accounts.owners import Owners
from tests.support.pictures import encoded, photo
from tests.support.pipeline import Inbox, page
from tests.support.twins import graded, scaled

OWNER = ("--owner", "Agency")
NEWS, SHOP, THIEF = (f"127.0.0.{number}" for number in (2, 3, 4))
HEADINGS = "Rechnungsdatum;Rechnungs-Nr.;Kunde;Bildnummer;Webseite;Nutzung;Gültig bis;Netto in €;Abrechnung;Bezahlt am"


def picture(number):
    return photo(600 + number, (640, 480))


def contributor(number):
    return f"Contributor {number % 20:02}"


class Agency:
    def __init__(self, copyhound, folder):
        self._copyhound, self._folder = copyhound, folder
        self.files, self.ledger = {}, {}

    def deliver(self, number, image=None, name="IMG_0001.jpg"):
        """Every contributor's camera gives the same file names."""
        self.files[number] = path = f"{contributor(number)}/{number}/{name}"
        (self._folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self._folder / path).write_bytes(encoded(image or picture(number)))

    def sell(
        self, line, *, day, invoice, client, work, site="", usage="Online", until="", net, basis="pauschal", paid=""
    ):
        self.ledger[line] = [day, invoice, client, work, site, usage, until, net, basis, paid]

    def sync(self):
        """How many works had each outcome, and how many licenses were added and amended."""
        rows = [f"AG-{number},{path},{contributor(number)},Set {number % 2}" for number, path in self.files.items()]
        (manifest := self._folder / "catalog.csv").write_text("\n".join(["external_id,file,creator,collection", *rows]))
        lines = ["Ausgangsrechnungen", HEADINGS, *map(";".join, self.ledger.values())]
        (ledger := self._folder / "ledger.csv").write_text("\r\n".join(lines), encoding="cp1252")
        works = Counter(line["status"] for line in self._copyhound("works", "sync", manifest, *OWNER))
        licenses = self._copyhound("licenses", "sync", ledger, *OWNER)
        return works, sum(line["new"] for line in licenses), sum(line["amended"] for line in licenses)


def test_three_days_give_no_wrong_verdict_and_correct_statements(pipeline, copyhound, web, tmp_path):
    copyhound("owners", "add", "Agency")
    copyhound("owners", "shares", "Agency", "--set", "*=50%", "--set", f"{contributor(1)}=60%")
    inbox = Inbox(pipeline.backends, Owners(pipeline.backends).find("Agency"), web())
    agency, sites = Agency(copyhound, tmp_path), {host: web(host) for host in (NEWS, SHOP, THIEF)}
    shown = {host: [] for host in sites}

    def show(host, path, number, image=None):
        site = sites[host]
        site[f"/{number}.jpg"] = encoded(scaled(image or picture(number), 0.7), quality=75)
        site[path] = f"<title>{path}</title><h1>All about {path}</h1>{page(f'/{number}.jpg')}"
        shown[host].append(path)
        site["/"] = page(links=shown[host])

    def crawl():
        copyhound("crawl", *(site.url() for site in sites.values()), "--wait")
        numbers = {work["id"]: int(work["external_id"][3:]) for work in copyhound("works", "list", *OWNER)}
        found = copyhound("findings", "list", *OWNER)
        return {each["id"]: (each["site"], numbers[each["work_id"]], each["verdict"]) for each in found}

    # The first day: every contributor has delivered and sold one picture.
    for number in range(20):
        agency.deliver(number)
        sale = {"client": "Bücher", "work": f"AG-{number}", "usage": "Druck", "net": f"{100 + number},00"}
        agency.sell(number, day="10.01.2025", invoice="R-1", paid="31.01.2025", **sale)
    news = {"day": "15.01.2025", "invoice": "R-2", "client": "News", "site": NEWS}
    agency.sell("news", work="AG-1, AG-2", net="1.000,00", **news)
    agency.sell(
        "shop", day="20.01.2025", invoice="R-3", client="Shop", work="AG-3", site=SHOP, net="30", basis="pro Nutzung"
    )
    for host, path, number in ((NEWS, "/a", 1), (NEWS, "/b", 2), (SHOP, "/mug", 3), (THIEF, "/x", 4)):
        show(host, path, number)
    assert agency.sync() == ({"registered": 20}, 22, 0)
    first = crawl()
    assert sorted(first.values()) == [
        (NEWS, 1, "licensed"),
        (NEWS, 2, "licensed"),
        (SHOP, 3, "licensed"),
        (THIEF, 4, "infringing"),
    ]

    # The second day: a retouched file, a new picture, a contributor who withdraws one, and a payment.
    agency.deliver(1, graded(picture(1)), "IMG_0001-2.jpg")
    agency.deliver(20)
    del agency.files[2], agency.files[5]
    agency.sell("news", work="AG-1, AG-2", net="1.000,00", paid="05.02.2025", **news)
    agency.sell("new", day="03.02.2025", invoice="R-4", client="News", work="AG-20", site=NEWS, net="200")
    show(NEWS, "/c", 20)
    show(NEWS, "/a", 1, graded(picture(1)))
    show(SHOP, "/poster", 3)
    show(THIEF, "/withdrawn", 5)
    assert agency.sync() == ({"unchanged": 17, "replaced": 1, "registered": 1, "archived": 2}, 1, 1)
    second = crawl()
    assert first.items() <= second.items()
    assert sorted(second[id] for id in second.keys() - first.keys()) == [(NEWS, 20, "licensed"), (SHOP, 3, "licensed")]

    # The third day: the catalog is as it was, an invoice is corrected, and another is partly credited.
    agency.sell("new", day="03.02.2025", invoice="R-4", client="News", work="AG-20", site=NEWS, net="240")
    agency.sell("credit", day="10.02.2025", invoice="G-1", client="News", work="AG-1", net="-100,00")
    assert agency.sync() == ({"unchanged": 19}, 1, 1)
    assert crawl() == second
    assert [(alert["type"], alert["data"]["site"]) for alert in inbox.alerts.values()] == [("finding.created", THIEF)]

    rows = copyhound("reports", "--statements", *OWNER)
    assert "No share" not in copyhound.notes and len({row["creator"] for row in rows}) == 20
    amounts = ("billed", "share_of_billed", "received", "share_of_received")
    assert [(row["month"], *map(row.get, amounts)) for row in rows if row["creator"] == contributor(1)] == [
        ("2025-01", "601.00", "360.60", "101.00", "60.60"),
        ("2025-02", "-100.00", "-60.00", "500.00", "300.00"),
    ]
    # The print sales, the two invoices of News less its credit note, and the shop's two uses.
    billed = sum(range(100, 120)) + 1000 + 240 - 100 + 2 * 30
    assert sum(Decimal(row["billed"]) for row in rows) == billed
    assert sum(Decimal(row["share_of_billed"]) for row in rows) == Decimal(billed) / 2 + Decimal("50.10")
    by_collection = copyhound("reports", "--sales", "--by", "collection", *OWNER)
    assert [(row["collection"], row["billed"], row["outstanding"]) for row in by_collection] == [
        ("Set 0", "1830.00", "240.00"),
        ("Set 1", "1560.00", "-40.00"),
    ]
