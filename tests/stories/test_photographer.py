"""A photographer registers a Lightroom export, imports an Excel ledger, and crawls clients and a thief."""

from datetime import date

from PIL import ImageOps

from rights.accounts.owners import Owners
from tests.rights.licenses.test_restrictions import workbook
from tests.support.pictures import encoded, photo
from tests.support.pipeline import Inbox
from tests.support.twins import burst_frame, scaled, xmp

OWNER = ("--owner", "Studio Weiß")
HARBOUR, DUNES, SCENE, BRIDGE = (photo(seed, (1200, 900)) for seed in (501, 502, 503, 504))
FRAMES = [burst_frame(SCENE, number) for number in range(4)]
DAILY, SHOP, SPORTS, THIEF = (f"127.0.0.{number}" for number in (2, 3, 4, 5))
CREDIT = "© Studio Weiß"
LEDGER = [
    ["Sales 2025"],
    [],
    ["Date", "Invoice No.", "Client", "Image", "Website", "Usage", "Credit", "Amount", "VAT", "Paid"],
    [date(2025, 1, 20), "R-01", "Daily", "Harbour at dawn", DAILY, "Web", CREDIT, 900, 171, date(2025, 2, 3)],
    [date(2025, 2, 4), "R-02", "Shop", "Masters/DSC_0200.tif", SHOP, "Print + web", None, 250, 47.5, None],
    [date(2025, 2, 11), "R-03", "Sports", "DSC_0301.NEF", SPORTS, "Online", None, 120, 0, date(2025, 3, 1)],
    [date(2025, 3, 5), "R-04", "Calendar", "Bridge", None, "Print only", None, 400, 76, "yes"],
    [date(2025, 3, 9), "C-01", "Shop", "Dunes", None, None, None, -50, -9.5, None],
    ["Total", None, None, None, None, None, None, 1620],
]


def export(folder):
    files = {
        "Masters/DSC_0100.jpg": encoded(HARBOUR, xmp=xmp("Harbour at dawn", "Boats come in", ["port"])),
        "Masters/DSC_0100-bw.jpg": encoded(ImageOps.grayscale(HARBOUR)),
        "Masters/DSC_0200.tif": encoded(DUNES, "TIFF"),
        "Masters/DSC_0200.xmp": xmp("Dunes", keywords=["sand"]),
        "Web/DSC_0200.jpg": encoded(scaled(DUNES, 0.5), quality=80),
        "Masters/DSC_0400.jpg": encoded(BRIDGE),
        "Masters/DSC_0400.xmp": xmp("Bridge"),
        **{f"Masters/DSC_030{number}.jpg": encoded(frame) for number, frame in enumerate(FRAMES)},
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def with_currencies(book):
    for cell in book["Sales"]["H"]:
        cell.number_format = "[$$-409]#,##0.00" if cell.value == 120 else "#,##0.00 [$€-407]"


def for_the_web(image, width=600):
    return encoded(scaled(image, width / image.width), quality=75)


def publish(daily, shop, sports, thief):
    daily["/"] = '<h1>Daily</h1><article><a href="/harbour"><img src="/teaser.jpg"> The harbour wakes</a></article>'
    daily["/harbour"] = (
        '<h1>The harbour wakes</h1><figure><img src="/harbour.jpg">'
        "<figcaption>Foto: STUDIO WEISS / Daily</figcaption></figure><p>The boats are back.</p>"
    )
    daily["/harbour.jpg"], daily["/teaser.jpg"] = for_the_web(ImageOps.grayscale(HARBOUR)), for_the_web(HARBOUR, 300)

    addresses = ["/towel", "/towel?variant=2", "/towel?lang=de", "/sale/towel"]
    shop["/"] = "".join(f'<a href="{address}">Towel</a>' for address in addresses)
    for address in addresses:
        shop[address] = '<title>Towel</title><link rel="canonical" href="/towel"><h1>Towel</h1><img src="/dunes.jpg">'
    shop["/dunes.jpg"] = for_the_web(DUNES)

    sports["/"], sports["/walk.jpg"] = '<h1>Race day</h1><img src="/walk.jpg">', for_the_web(FRAMES[1])

    # The thief also points at the client's article, which must not shelter the page.
    thief["/"] = f'<link rel="canonical" href="{daily.url("/harbour")}"><img src="/1.jpg"><a href="/more">More</a>'
    thief["/more"] = '<img src="/2.jpg"><img src="/3.jpg">'
    thief["/1.jpg"], thief["/2.jpg"], thief["/3.jpg"] = map(for_the_web, (HARBOUR, FRAMES[3], BRIDGE))


def test_no_client_is_accused_and_the_money_adds_up(pipeline, copyhound, web, tmp_path):
    copyhound("owners", "add", OWNER[1])
    inbox = Inbox(pipeline.backends, Owners(pipeline.backends).find(OWNER[1]), web())
    copyhound("works", "add", export(tmp_path / "Export"), *OWNER)
    assert "Grouped as versions of a work: 2" in copyhound.notes
    titles = sorted(work["title"] for work in copyhound("works", "list", *OWNER))
    assert titles == ["Bridge", "DSC_0300", "DSC_0301", "DSC_0302", "DSC_0303", "Dunes", "Harbour at dawn"]
    assert [work["title"] for work in copyhound("works", "list", "--search", "sand")] == ["Dunes"]

    (ledger := tmp_path / "Sales.xlsx").write_bytes(workbook(with_currencies, Sales=LEDGER))
    for is_new in (True, False):
        assert [row["new"] for row in copyhound("licenses", "add", ledger, *OWNER, "--fee-basis", "flat")] == [
            is_new
        ] * 5

    sites = [web(host) for host in (DAILY, SHOP, SPORTS, THIEF)]
    publish(*sites)
    for _ in range(2):
        copyhound("crawl", *(site.url() for site in sites), "--wait")
        assert sorted((each["site"], each["title"], each["verdict"]) for each in copyhound("findings", "list")) == [
            (DAILY, "Harbour at dawn", "licensed"),
            (SHOP, "Dunes", "licensed"),
            (SPORTS, "DSC_0301", "licensed"),
            (THIEF, "Bridge", "infringing"),
            (THIEF, "DSC_0303", "infringing"),
            (THIEF, "Harbour at dawn", "infringing"),
        ]
        assert [(alert["type"], alert["data"]["site"]) for alert in inbox.alerts.values()] == [
            ("finding.created", THIEF)
        ] * 3

    def sales(by):
        names = (by, "billed", "paid", "outstanding", "currency")
        return [tuple(row[name] for name in names) for row in copyhound("reports", "--sales", "--by", by)]

    assert sales("licensee") == [
        ("Calendar", "400.00", "400.00", "0.00", "EUR"),
        ("Daily", "900.00", "900.00", "0.00", "EUR"),
        ("Shop", "200.00", "0.00", "200.00", "EUR"),
        ("Sports", "120.00", "120.00", "0.00", "USD"),
    ]
    assert [row[:2] for row in sales("month")] == [
        ("2025-01", "900.00"),
        ("2025-02", "250.00"),
        ("2025-02", "120.00"),
        ("2025-03", "350.00"),
    ]
    assert {row["fees_due"] for row in copyhound("reports", "--by", "licensee")} == {"0.00"}
