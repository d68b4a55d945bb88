from rights.accounts.owner_details import OwnerDetails
from rights.cases.store import Cases
from tests.support.commands import invoke
from tests.support.pdfs import pdf_contains
from tests.support.settlements import DETAILS


def test_from_a_price_to_a_paid_invoice(backends, settings, studio, tmp_path):
    finding, pdf = studio.see(), tmp_path / "a.pdf"
    case = Cases(backends).of_findings([finding.id])[finding.id]

    def settle(*options, status=0):
        return invoke(settings, "cases", "settle", case.id, *options, status=status)

    assert "Harbour" in settle().stdout and "no price for “Harbour”" in settle("--offer", status=1).stderr
    invoke(settings, "prices", "set", "Web", "250 GBP", "--owner", "Studio")
    assert invoke(settings, "prices", "list", "--owner", "Studio", "--json").lines[0]["amount"] == "250.00"
    assert "goes with --offer" in settle("--months", "0", status=2).stderr
    billing = ("--invoice", "Blog Ltd", "--invoice", "2 High Street")
    assert "your legal name" in settle("--offer", *billing, status=1).stderr
    assert settle("--json").lines[0]["offers"] == []
    OwnerDetails(backends).change(studio.owner.id, DETAILS)
    settle("--offer", "-o", pdf)
    assert pdf_contains(pdf.read_bytes(), "Offer of a license")
    assert "Invoice CH-0001 (open): 250.00 GBP" in settle(*billing, "-o", pdf).stdout
    assert pdf_contains(pdf.read_bytes(), "2 High Street")
    settle("--void", "No tax", *billing, "--tax", "20", "--paid", "100")
    assert "on record already" in settle("--paid", "100").stderr
    assert "1 from infringing to licensed" in settle("--paid", "all", "--dry-run").stdout
    [done] = settle("--paid", "all", "--json").lines
    assert done["state"] == "settled" and studio.findings.get(finding.id).verdict == "licensed"
    settle("--undo", done["offers"][0]["invoices"][1]["payments"][0]["id"])
    [row] = invoke(settings, "reports", "--settlements", "--json").lines
    assert [row[name] for name in ("offered", "paid", "outstanding", "currency")] == [
        "250.00",
        "200.00",
        "100.00",
        "GBP",
    ]
    invoke(settings, "prices", "remove", "web", "--owner", "Studio")
