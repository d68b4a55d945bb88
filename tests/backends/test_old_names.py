"""A program that was written against the first release's modules still finds what it imports."""

import ast
import dataclasses
import inspect
import re
from importlib import import_module

import pytest

from backends.compatibility.old_names import MOVED_MODULES, RENAMED
from tests.support.first_release import PROJECT, extract_first_release

PACKAGES = ("backends", "rights", "matcher", "crawler", "workers", "copyhound")
# These handled the Redis keys in which format 1 kept its records, or were parts of its judge and index.
WITHOUT_SUCCESSOR = {
    *("rights.findings.index", "rights.findings.pages", "rights.transactions", "rights.webhooks.queues"),
    *(f"rights.changes.{name}" for name in ("Change", "revision_key", "changes_key", "note_change")),
    *(f"rights.paging.{name}" for name in ("id_at", "position_before", "newest")),
    *("rights.events.append_event", "rights.findings.revisions.stage", "rights.findings.revisions.Reviser"),
    *("backends.dumps.writes_paused", "rights.webhooks.outbox.Backlog.due_at"),
    *("matcher.verification.evidence.Evidence.coverage", "matcher.index.lists"),
}


def public_definitions(nodes):
    kinds = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
    return [node for node in nodes if isinstance(node, kinds) and not node.name.startswith("_")]


def missing_from(module_name, tree):
    try:
        module = import_module(module_name)
    except ModuleNotFoundError:
        yield module_name
        return
    for node in public_definitions(tree.body):
        if not hasattr(module, node.name):
            yield f"{module_name}.{node.name}"
        elif isinstance(node, ast.ClassDef):
            kind = getattr(module, node.name)
            for member in public_definitions(node.body):
                if not (hasattr(kind, member.name) or member.name in inspect.get_annotations(kind)):
                    yield f"{module_name}.{node.name}.{member.name}"


def test_the_first_releases_modules_classes_and_functions_are_there(tmp_path):
    if not extract_first_release(tmp_path):
        pytest.skip("This checkout does not have the first release's commit")
    missing = set()
    for file in (file for package in PACKAGES for file in (tmp_path / package).rglob("*.py")):
        name = ".".join(file.relative_to(tmp_path).with_suffix("").parts).removesuffix(".__init__")
        if file.stem != "__main__":
            missing |= set(missing_from(name, ast.parse(file.read_text())))
    assert missing == WITHOUT_SUCCESSOR


def test_every_old_name_leads_to_the_very_thing():
    for old, new in MOVED_MODULES.items():
        assert import_module(old) is import_module(new) and import_module(old).__spec__.name == new
    for module_name, names in RENAMED.items():
        module = import_module(module_name)
        for old, new in names.items():
            owner, _, member = old.rpartition(".")
            if old.endswith("=)"):
                method = getattr(getattr(module, owner), member.partition("(")[0])
                assert new in inspect.signature(method).parameters
            elif owner:
                assert hasattr(getattr(module, owner), member)
            else:
                home, _, name = new.rpartition(":")
                assert getattr(module, old) is getattr(import_module(home or module_name), name)
        assert not hasattr(module, "no_such_name")


def test_old_keywords_and_members_behave_as_they_did(backends):
    downloading, fetching = import_module("crawler.downloading"), import_module("workers.fetching")
    policy = downloading.Manners(delay=1, patience=3)
    assert (policy.patience, policy.slot_timeout_seconds) == (3, 3)
    assert dataclasses.replace(policy, patience=4).slot_timeout_seconds == 4
    assert fetching.Fetcher(backends, patience=0)
    assert import_module("backends.http").FetchFailed("timed_out", "Too slow").may_pass


def test_the_project_itself_imports_no_old_name():
    for file in (file for folder in (*PACKAGES, "tests", "benchmarks") for file in (PROJECT / folder).rglob("*.py")):
        if re.search("first_release.py|side_by_side.py", file.as_posix().removeprefix(str(PROJECT))):
            continue  # These also run under the first release.
        for node in ast.walk(ast.parse(file.read_text())):
            for name in (alias.name for alias in node.names) if isinstance(node, ast.ImportFrom) else ():
                assert node.module not in MOVED_MODULES and f"{node.module}.{name}" not in MOVED_MODULES, file
                assert name not in RENAMED.get(node.module, ()), file
