"""Runs the command line as a user would."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass

from typer.testing import CliRunner

COMMAND = [sys.executable, "-m", "copyhound"]


@dataclass
class Result:
    status: int
    stdout: str
    stderr: str

    @property
    def lines(self):
        """The objects that --json printed."""
        return [json.loads(line) for line in self.stdout.splitlines()]


def _checked(result, status):
    assert status is None or result.status == status, result
    return result


def run(settings, *arguments, status=0):
    """In a process of its own, for commands that start roles or fork."""
    environment = os.environ | settings.environment() | {"COLUMNS": "200"}
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    return _checked(Result(done.returncode, done.stdout, done.stderr), status)


def invoke(settings, *arguments, status=0):
    """In this process, which is far cheaper."""
    from copyhound.cli.main import app

    environment = settings.environment() | {"COLUMNS": "200"}
    done = CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)
    return _checked(Result(done.exit_code, done.stdout, done.stderr), status)
