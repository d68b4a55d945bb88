"""The manual is checked against the product, and its guides are run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import ImageOps

from backends.settings import PREFIX, Settings
from copyhound.cli.main import COMMANDS, load_command
from crawler.crawls import Crawls
from rights.findings import Findings
from tests.support.commands import invoke, run
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import page

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(path, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", path.read_text(), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def commands_in(path):
    for line in path.read_text().replace("\\\n", " ").splitlines():
        if found := re.match(r"(?:\$ |    )?(?:copyhound|\./run) (?!test|install)(.*?)(?: [|>] .*)?$", line):
            yield shlex.split(found[1], comments=True)


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_options_and_settings_are_real(path):
    text = path.read_text()
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", text):
        linked = path.parent / target if target else path
        assert linked.exists() and (not anchor or anchor in anchors_of(linked)), f"{target}#{anchor}"
    for name, *arguments in commands_in(path):
        command = load_command(name)
        if hasattr(command, "commands"):
            command = command.commands[arguments[0]]
        known = {"--help", *(option for parameter in command.params for option in parameter.opts)}
        assert {word.partition("=")[0] for word in arguments if word.startswith("--")} <= known, (name, arguments)
    assert {name.lower() for name in re.findall(rf"\b{PREFIX}([A-Z_]+)", text)} <= set(Settings.model_fields)


def test_the_reference_lists_every_page_setting_and_command():
    assert {path.name for path in PAGES[1:]} == set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text()))
    settings = (DOCS / "settings.md").read_text()
    for name, field in Settings.model_fields.items():
        (row,) = re.findall(rf"^\| `{PREFIX}{name.upper()}` .*", settings, re.MULTILINE)
        assert field.description in row and (not isinstance(field.default, int | float) or f"`{field.default}`" in row)
    commands = (DOCS / "commands.md").read_text()
    for name in COMMANDS:
        (usage,) = re.findall(rf"[|,] `{name}( [^`]*)?`", commands.partition("## JSON")[0])
        if subcommands := getattr(load_command(name), "commands", None):
            assert set(usage.strip().split(r"\|")) == set(subcommands)


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The files that the guides speak of, in the current directory."""
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos" / "cat.jpg").write_bytes(jpeg(1))
    (tmp_path / "suspect.jpg").write_bytes(encoded(ImageOps.mirror(photo(1))))
    (tmp_path / "licenses.csv").write_text(blocks(DOCS / "owners.md", "csv")[0])
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_guides_run_as_written(pipeline, desk, web):
    backends, site = pipeline.backends, web()
    site["/"], site["/a.jpg"], site["/hook"] = page("/a.jpg"), (desk / "suspect.jpg").read_bytes(), "ok"
    loopback = {"https://example.org": site.url(), "https://hooks.example/copyhound": site.url("/hook")}
    for arguments in [*commands_in(DOCS / "owners.md"), *commands_in(DOCS / "operators.md")]:
        if arguments == ["up"]:  # The fixture stands in for it.
            continue
        if "ID" in arguments:
            newest = Crawls(backends).page(limit=1)[0] if arguments[0] == "crawls" else Findings(backends).all()
            loopback["ID"] = next(iter(newest)).id
        arguments = [loopback.get(word, word) for word in arguments]
        assert not any(word.startswith("https:") for word in arguments)
        (run if arguments[0] in ("works", "check") else invoke)(backends.settings, *arguments)
    assert [(finding.title, finding.verdict) for finding in Findings(backends).all()] == [("cat", "licensed")]
    assert site.asked("/hook") and (desk / "all.zip").exists()


def test_the_python_example_runs(desk):
    (program,) = blocks(DOCS / "python.md", "python")
    environment = os.environ | {"COPYHOUND_HOME": str(desk / "home")}
    compared, checked = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, text=True
    ).splitlines()
    assert compared.startswith("confirmed ['mirrored']") and checked.startswith("cat Studio")
