"""The manual names everything that the product has, and nothing that it lacks."""

import re
from functools import cache
from typing import get_args, get_type_hints

import pytest

from backends.jobs.media_statuses import FETCH_STATUSES, MEDIA_STATUSES
from backends.settings import PREFIX, Settings
from copyhound.api.app import create_app
from copyhound.api.conventions import PREFIX as API_PREFIX
from copyhound.cli.main import COMMANDS, load_command
from copyhound.discovery.providers.provider import QUERY_STATUSES
from crawler.control.page_statuses import PAGE_STATUSES
from rights.cases.model import CaseState
from rights.catalog.imports import Status as ImportStatus
from rights.contacts.model import Lookup, Role
from rights.discovery.model import LEAD_STATUSES
from rights.event_log.event_types import CaseType, DefaultType, WorkType
from rights.findings.model import Availability, State
from rights.notices.drafts import NoticeKind as DraftKind
from rights.notices.model import Kind as NoticeKind
from rights.rules.verdicts import Verdict
from rights.settlements.model import Covers
from tests.support.manual import DOCS, PAGES, ROOT, anchors_of, code_spans, commands_in, names_in, rows_of

each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
METHOD = "(?:GET|POST|PUT|PATCH|DELETE)"


@cache
def subcommands_of(name):
    """A command's subcommands by name. A command that has none stands under the empty name."""
    command = load_command(name)
    return getattr(command, "commands", {"": command})


def usages(words):
    """The (command, subcommand) pairs that a usage such as `works add|list` names."""
    if "" in subcommands_of(words[0]):
        return [(words[0], "")]
    return [(words[0], name) for word in words[1:2] for name in re.split(r"\\?\|", word)]


def routes_in(spans):
    found = (re.fullmatch(rf"((?:{METHOD}, )*{METHOD}) (/\S+)", span) for span in spans)
    return [(method, plain_path(each[2])) for each in found if each for method in each[1].split(", ")]


def plain_path(path):
    return re.sub(r"\{\w+\}|\b[A-Z_]+\b", "*", path.removeprefix(API_PREFIX).partition("?")[0])


@each_page
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists() and (not anchor or anchor in anchors_of(linked)), f"{target}#{anchor}"


@each_page
def test_the_commands_and_options_that_a_page_names_exist(path):
    spans = (span.removeprefix("copyhound ").split() for span in code_spans(path.read_text()))
    for words in [*commands_in(path), *(words for words in spans if words[1:] and words[0] in COMMANDS)]:
        for name, subcommand in usages(words):
            assert subcommand in subcommands_of(name), words
            parameters = subcommands_of(name)[subcommand].params
            known = {"--help", *(option for each in parameters for option in (*each.opts, *each.secondary_opts))}
            assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", " ".join(words))) <= known, words


@each_page
def test_the_settings_and_files_that_a_page_names_exist(path):
    text = path.read_text()
    assert {name.lower() for name in re.findall(rf"\b{PREFIX}([A-Z_]+)", text)} <= set(Settings.model_fields)
    folders = "backends|benchmarks|copyhound|crawler|deploy|docs|matcher|rights|tests|workers"
    files = [span for span in code_spans(text) if re.fullmatch(rf"({folders})/[a-z0-9_./-]*", span)]
    assert [name for name in files if not (ROOT / name).exists()] == []


def test_the_readme_leads_to_every_page_and_every_screenshot_is_shown():
    linked = set(re.findall(r"docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert linked == {path.name for path in DOCS.glob("*.md")}
    shown = {name for path in PAGES for name in re.findall(r"screenshots/(\w+\.webp)", path.read_text())}
    assert shown == {path.name for path in DOCS.glob("screenshots/*.webp")}


def test_every_setting_is_listed_once_with_its_default_and_meaning():
    rows = rows_of("settings.md")
    assert sorted(names_in(rows)) == sorted(PREFIX + name.upper() for name in Settings.model_fields)
    for variable, default, meaning in rows:
        name = variable.strip("`").removeprefix(PREFIX).lower()
        field = Settings.model_fields[name]
        assert meaning == field.description
        if name not in ("home", "cores", "user_agent"):  # These depend on the machine or the version.
            assert default == ("" if field.default in (None, ()) else f"`{field.default}`"), variable


def test_every_command_is_listed_once():
    listed = [usage for span in names_in(rows_of("commands.md", header="Command")) for usage in usages(span.split())]
    assert sorted(listed) == sorted((name, subcommand) for name in COMMANDS for subcommand in subcommands_of(name))


def test_every_route_is_listed_once_and_no_page_names_another(backends):
    paths = create_app(backends).openapi()["paths"]
    real = [(method.upper(), plain_path(path)) for path, methods in paths.items() for method in methods]
    assert sorted(routes_in(names_in(rows_of("routes.md")))) == sorted(real)
    for path in PAGES:
        assert set(routes_in(code_spans(path.read_text()))) <= set(real), path.name


# Each table of statuses: its page, its heading, some text of its header, its column, and the values that the code has.
STATUS_TABLES = [
    ("cases.md", "States", "", 0, get_args(CaseState)),
    ("cases.md", "Events", "", 0, get_args(CaseType)),
    ("crawling.md", "Statuses", "", 0, {*PAGE_STATUSES, *MEDIA_STATUSES, *FETCH_STATUSES}),
    ("discovery.md", "Leads", "Status", 0, LEAD_STATUSES),
    ("discovery.md", "When a provider fails", "", 0, QUERY_STATUSES),
    ("findings.md", "Verdicts", "", 0, get_args(Verdict)),
    ("findings.md", "Review", "", 0, get_args(State)),
    ("findings.md", "Revisits", "", 1, get_args(Availability)),
    ("findings.md", "Notices", "", 0, get_args(DraftKind)),
    ("imports.md", "What becomes a work", "", 0, get_args(ImportStatus)),
    ("notices.md", "Whom to write to", "Role", 0, get_args(Role)),
    ("notices.md", "Whom to write to", "status", 0, get_args(get_type_hints(Lookup)["status"])),
    ("notices.md", "What a notice names", "--kind", 0, get_args(NoticeKind)),
    ("photographers.md", "", "Verdict", 0, get_args(Verdict)),
    ("settlement.md", "Offers", "", 0, get_args(Covers)),
    ("verdicts.md", "", "Verdict | When", 0, get_args(Verdict)),
    ("webhooks.md", "Events", "", 0, (*get_args(DefaultType), "webhook.test")),
    ("webhooks.md", "Events that you ask for", "", 0, get_args(WorkType)),
]


@pytest.mark.parametrize(("page", "heading", "header", "column", "values"), STATUS_TABLES)
def test_a_table_of_statuses_has_exactly_those_of_the_code(page, heading, header, column, values):
    assert set(names_in(rows_of(page, heading, header), column)) == set(values)
