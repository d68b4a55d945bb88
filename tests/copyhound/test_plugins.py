"""The manual's plug-ins, installed as a package of their own would be."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.pictures import jpeg

MANUAL = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text()


@pytest.fixture
def python(tmp_path):
    names = ("gallery_source", "acme_provider", "median_method")
    for name, source in zip(names, re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL), strict=True):
        assert not re.search(r"^from (backends|crawler|matcher|rights|copyhound\.(?!plugins))", source, re.MULTILINE)
        (tmp_path / f"{name}.py").write_text(source)
    declared = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
    (package := tmp_path / "extras-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: extras\nVersion: 1\n")
    entries = declared.replace("project.entry-points.", "").replace('"', "") + "broken = nowhere:METHOD\n"
    (package / "entry_points.txt").write_text(entries)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    options = {"env": os.environ | {"PYTHONPATH": path}, "text": True, "capture_output": True, "check": True}
    return lambda *arguments: subprocess.run([sys.executable, *arguments], **options)


def test_a_hash_method_is_offered_and_a_broken_one_is_named(python, tmp_path):
    (picture := tmp_path / "a.jpg").write_bytes(jpeg(1))
    done = python("-m", "copyhound", "hash", picture, "--method", "median")
    assert re.search(r"\b[0-9a-f]{16}\b", done.stdout) and "'broken' could not be loaded" in done.stderr


def test_a_plug_in_can_be_imported_before_copyhound(python):
    program = """
import median_method
from backends.settings import Settings
from copyhound.discovery.providers import load_provider
from matcher.methods import METHODS
print(METHODS["median"] is median_method.MEDIAN, load_provider("acme", Settings()).title)
"""
    assert python("-c", program).stdout == "True Acme\n"
