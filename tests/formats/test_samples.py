"""Data as each release stored it still opens, whole."""

import json

import pytest

from backends.formats import FORMAT_VERSION
from backends.startup import connect
from copyhound.operations.checking import Checker
from tests.formats.sample import FOLDER, copy_of_the_work
from tests.support.commands import invoke


def as_far_as(now, then):
    """`now` without the fields that were added since `then`."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: as_far_as(value, then[name]) for name, value in now.items() if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_far_as, now, then))
    return now


@pytest.mark.both_databases
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_data_reads_as_it_did_and_still_works(version, settings, tmp_path):
    invoke(settings, "restore", FOLDER / f"format-{version}.zip")
    shown = json.loads((FOLDER / f"format-{version}.json").read_text())
    for command, lines in shown.items():
        assert lines and as_far_as(invoke(settings, *command.split(), "--json").lines, lines) == lines, command
    for finding in shown["findings list"]:
        invoke(settings, "findings", "export", finding["id"], "--output", tmp_path / "evidence.zip")
        invoke(settings, "findings", "verify", tmp_path / "evidence.zip")
    with connect(settings) as backends:
        assert [found.work.title for found in Checker(backends).check(copy_of_the_work(), "copy").matches] == [
            "harbour"
        ]
