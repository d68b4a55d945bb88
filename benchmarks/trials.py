"""Reads a copy-detection trial: `works/`, `queries/`, and `truth.csv` with the work that each query copies."""

import csv
import tempfile
from contextlib import contextmanager
from pathlib import Path

from backends.settings import Settings
from backends.startup import connect
from matcher.decoding import decode
from matcher.signature import Featureless, enrol


def picture_at(path):
    return decode(path.read_bytes()).frames[0]


def truth(trial):
    with (trial / "truth.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def register(catalog, paths):
    """Returns the ids, which are the files' stems."""
    registered = []
    for path in paths:
        try:
            catalog.put(path.stem, {path.stem: enrol(picture_at(path))})
        except Featureless:
            continue
        registered.append(path.stem)
    return registered


@contextmanager
def empty_backends():
    """The embedded server and a blob folder of their own, whatever the environment says."""
    with tempfile.TemporaryDirectory() as home:
        settings = Settings(
            home=Path(home), database_url=None, redis_url=None, broker_url=None, blob_url=None, log_level="WARNING"
        )
        with connect(settings) as backends:
            yield backends
