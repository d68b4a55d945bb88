"""Generated works with their probes, and real matcher processes to search them."""

import os
import subprocess
import sys
from functools import cache

from matcher.decoding import decode
from matcher.signature import Probe, enrol
from tests.support.pictures import encoded, jpeg, photo


def work_id(seed):
    return f"wrk_{seed}"


@cache
def enrolment(seed):
    return enrol(decode(jpeg(seed)).frames[0])


@cache
def probe(seed):
    """Of a cropped and recompressed copy."""
    return Probe.of(decode(encoded(photo(seed).crop((40, 30, 450, 340)), quality=70)).frames[0])


def register(catalog, seeds):
    for seed in seeds:
        catalog.put(work_id(seed), {work_id(seed): enrolment(seed)})


def found(search, seeds):
    """The seeds whose copy has its own work as the strongest candidate."""
    answers = zip(seeds, search([probe(seed) for seed in seeds]), strict=True)
    return [seed for seed, candidates in answers if candidates and candidates[0].entry == work_id(seed)]


def start_matcher(settings):
    """The process ends when its stdin is closed."""
    return subprocess.Popen(
        [sys.executable, "-m", "copyhound.roles", "matcher"],
        env=os.environ | settings.environment(),
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
