"""A ledger that the first release's own code imported adds nothing when it is imported again."""

import os
import subprocess
import sys
from datetime import date

import pytest

from backends.settings import Settings
from tests.rights.licenses.test_restrictions import workbook
from tests.support.commands import invoke
from tests.support.first_release import extract_first_release

WRITER = """
import sys
from backends.connections import connect
from backends.settings import load_settings
from rights.licenses.granting import import_licenses
from tests.support.findings import Studio

with connect(load_settings()) as backends:
    owner = Studio(backends).owner
    for path in sys.argv[1:]:
        import_licenses(backends, owner, open(path, "rb").read(), "ledger")
"""
SALES = [
    ["Sales"],
    ["Invoice", "Invoice date", "Image", "Client", "Website", "Usage", "Licence type", "Fee", "Paid", "VAT"],
    ["R-1", date(2020, 1, 2), "Harbour", "News", "news.example", "Web", "Rights managed", 900, "yes", 171],
    ["R-2", date(2020, 2, 3), "Harbour", "Mag", "mag.example", "Print only", None, 49.5, None, None],
    # The first release did not read what tells these two apart, and stored one license.
    ["R-3", date(2020, 3, 4), "*", "Blog", "blog.example", None, None, 10, None, None],
    ["R-4", date(2020, 4, 5), "*", "Blog", "blog.example", None, None, 10, None, None],
]
# Its columns `Amount` and `Invoice date` cannot be read without a guess.
UNCLEAR = "ID,work,Kunde,domain,Amount,Invoice date\n1,Harbour,A,a.example,1.250,\n2,Harbour,B,b.example,,01/02/2020\n"


def test_ledgers_of_the_first_release_add_nothing(tmp_path):
    (code := tmp_path / "code").mkdir()
    if not extract_first_release(code):
        pytest.skip("this checkout does not have the first release's commit")

    def in_euros(book):
        for cell in book["Sales"]["H"]:
            cell.number_format = "#,##0.00 [$€-407]"

    (sales := tmp_path / "sales.xlsx").write_bytes(workbook(in_euros, Sales=SALES))
    (unclear := tmp_path / "unclear.csv").write_text(UNCLEAR)
    environment = os.environ | {"PYTHONPATH": str(code), "COPYHOUND_HOME": str(tmp_path / "home")}
    subprocess.run([sys.executable, "-P", "-c", WRITER, sales, unclear], env=environment, check=True)
    settings = Settings(home=tmp_path / "home")

    def licenses(*arguments):
        return invoke(settings, "licenses", *arguments, "--owner", "Studio", "--json").lines

    ids = {line["id"] for line in licenses("list")}
    assert len(ids) == 5 and len(licenses("list", "--reference", "rights managed")) == 1
    for amended in (3, 0):
        lines = licenses("add", sales) + licenses("add", unclear)
        assert ({line["id"] for line in lines}, sum(line["amended"] for line in lines)) == (ids, amended)
    [first] = licenses("list", "--reference", "R-1")
    assert [first[name] for name in ("currency", "fee_basis", "sold_on", "unchecked")] == [
        "EUR",
        "use",
        "2020-01-02",
        [],
    ]
    assert [line["reference"] for line in licenses("sync", sales) if line["new"]] == ["R-4"]
