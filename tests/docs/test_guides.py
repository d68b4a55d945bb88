"""The three guides and the Python example, run as written, with stand-ins on loopback for the outside world."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from email import message_from_bytes

import pytest
from PIL import ImageOps

from backends.settings import PREFIX, Settings
from crawler.control.crawls import Crawls
from rights.accounts.owners import Owners
from rights.cases.store import Cases
from tests.support.api import serving
from tests.support.commands import invoke, run
from tests.support.manual import DOCS, blocks, shell_lines
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import page
from tests.support.providers import TinEye
from tests.support.rdap import Registries
from tests.support.waiting import eventually


class Reader:
    """Types a guide's lines. `stand_ins` replaces its placeholders and its addresses, word by word."""

    def __init__(self, settings, stand_ins):
        self.settings, self.stand_ins = settings, stand_ins
        self.variables = {"PATH": os.environ["PATH"]}

    def type(self, line):
        """Run one line, which must succeed, and return what it printed."""
        program, *words = shlex.split(line, comments=True)
        if program == "export":
            for name, value in (word.split("=", 1) for word in words):
                self.variables[name] = self.stand_ins.get(value, value)
            exported = {name.removeprefix(PREFIX).lower(): value for name, value in self.variables.items()}
            changed = {name: value for name, value in exported.items() if name in Settings.model_fields}
            self.settings = Settings(**self.settings.model_dump() | changed)
            return ""
        if program == "curl":
            return subprocess.run(
                ["sh", "-c", f"{line} --fail"], env=self.variables, capture_output=True, text=True, check=True
            ).stdout
        assert program == "copyhound", line
        if words == ["up"]:  # The fixture `pipeline` runs the roles.
            return ""
        words = [self.stand_ins.get(word, word) for word in words]
        assert not any(word.startswith("https:") for word in words), "Traffic must stay on loopback."
        return (run if words[0] in ("works", "check") else invoke)(self.settings, *words).stdout


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def put_pictures(work, seed):
    """Write a work, and a mirrored copy of it as suspect.jpg in the current folder. Returns the copy."""
    work.parent.mkdir(exist_ok=True)
    work.write_bytes(jpeg(seed))
    with open("suspect.jpg", "wb") as suspect:
        suspect.write(copy := encoded(ImageOps.mirror(photo(seed))))
    return copy


def test_a_photographer_ends_with_one_case_removed_and_one_paid(pipeline, folder, web):
    guide, backends = DOCS / "photographers.md", pipeline.backends
    copy = put_pictures(folder / "photos" / "cat.jpg", 1)
    (folder / "licenses.csv").write_text(blocks(guide, "csv")[0])
    blog, shop, tineye = web(), web("127.0.0.2"), TinEye(web())
    for site in (blog, shop):
        site["/"], site["/a.jpg"] = page("/a.jpg", links=["/contact"]), copy
        site["/contact"] = "<p>Write to editor@blog.example"
    tineye.pages[shop.url()] = shop.url("/a.jpg")
    services = {"tineye_url": tineye.settings["tineye_url"], "rdap_url": Registries(web()).url}
    stand_ins = {"https://example.org": blog.url(), "YOUR_KEY": tineye.settings["tineye_key"]}
    reader = Reader(backends.settings.model_copy(update=services), stand_ins)

    def cases():
        return {case.site: case for case in Cases(backends).page(Owners(backends).find("Studio").id).items}

    for line in shell_lines(guide):
        if " ID" in line:
            stand_ins["ID"] = cases()["127.0.0.2" if "cases settle" in line else "127.0.0.1"].id
        if "cases recheck" in line:
            del blog["/a.jpg"]
        printed = reader.type(line)

    assert {site: (case.state, case.outcome) for site, case in cases().items()} == {
        "127.0.0.1": ("closed", "removed"),
        "127.0.0.2": ("settled", "paid"),
    }
    assert message_from_bytes((folder / "notice.eml").read_bytes())["To"] == "editor@blog.example"
    assert (folder / "invoice.pdf").read_bytes().startswith(b"%PDF") and "300.00" in printed


def test_an_operator_invites_an_owner_crawls_and_backs_up(pipeline, folder, web, smtp):
    backends, site = pipeline.backends, web()
    site["/"] = page()
    stand_ins = {"https://example.org": site.url(), "smtp://USER:PASSWORD@mail.example:587": smtp.settings["smtp_url"]}
    reader = Reader(backends.settings, stand_ins)
    for line in shell_lines(DOCS / "operators.md"):
        if " ID" in line:
            stand_ins["ID"] = Crawls(backends).page(limit=1)[0][0].id
        reader.type(line)

    (invitation,) = eventually(lambda: smtp.messages("desk@agency.example"))
    assert invitation["From"].endswith("<alerts@studio.example>")
    assert site.asked("/") and (folder / "all.zip").exists()


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_a_developer_registers_a_work_and_hears_of_its_copy(pipeline, folder, web):
    site, printed = web(), []
    site["/"], site["/a.jpg"], site["/hook"] = page("/a.jpg"), put_pictures(folder / "cat.jpg", 2), "ok"
    stand_ins = {"https://example.org": site.url(), "https://hooks.example/copyhound": site.url("/hook")}
    with serving(pipeline.backends) as server:
        stand_ins["http://127.0.0.1:8000/api/v1"] = f"{server.url}/api/v1"
        reader = Reader(pipeline.backends.settings, stand_ins)
        for line in shell_lines(DOCS / "developers.md"):
            printed.append(reader.type(line))
            if "owners add" in line:
                stand_ins["THE_PRINTED_KEY"] = max(re.findall(r"\S+", printed[-1]), key=len)

    compared, *answers = (json.loads(text) for text in printed if text.startswith("{"))
    work, check, finding, case, event = (answer["items"][0] for answer in answers)
    assert "mirrored" in json.dumps(compared) and work["external_id"] == "A-1041"
    assert check["matches"][0]["title"] == finding["title"] == "cat" and case["state"] == "new"
    assert (json.loads(site.asked("/hook")[0].body)["id"], event["type"]) == (event["id"], "finding.created")


def test_the_python_example_runs(folder):
    put_pictures(folder / "photos" / "cat.jpg", 1)
    (program,) = blocks(DOCS / "python.md", "python")
    environment = os.environ | {"COPYHOUND_HOME": str(folder / "home")}
    compared, checked = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, text=True
    ).splitlines()
    assert compared.startswith("confirmed ['mirrored']") and checked.startswith("cat Studio")
