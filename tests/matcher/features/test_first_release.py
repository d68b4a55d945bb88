import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from tests.support.first_release import PROJECT, extract_first_release
from tests.support.pictures import photo

FINGERPRINT = """
import pickle, sys
from matcher.decoding import Picture
from matcher.signature import Featureless, Probe, Signature
for rgb in pickle.load(sys.stdin.buffer):
    picture = Picture(rgb, rgb.shape[1], rgb.shape[0])
    try:
        print(Signature.of(picture).to_bytes().hex(), Probe.of(picture).to_bytes().hex())
    except Featureless:
        print("featureless")
"""


def test_signatures_and_probes_are_byte_for_byte_those_of_the_first_release(tmp_path):
    if not extract_first_release(tmp_path):
        pytest.skip("this checkout does not have the first release's commit")
    sizes = (480, 360), (900, 700), (40, 30), (1500, 60)
    pictures = [np.asarray(photo(seed).resize(size)) for seed, size in enumerate(sizes)]
    pictures.append(np.tile(pictures[0][:30, :30], (7, 7, 1)))  # Full of equal blobs, whose order must not change.
    pictures.append(np.tile(pictures[0][:16], (1, 30, 1)))  # Too thin for a single octave.

    def fingerprints(code):
        command, environment = [sys.executable, "-P", "-c", FINGERPRINT], os.environ | {"PYTHONPATH": str(code)}
        done = subprocess.run(command, input=pickle.dumps(pictures), env=environment, capture_output=True, check=True)
        return done.stdout.splitlines()

    now = fingerprints(PROJECT)
    assert now == fingerprints(tmp_path)
    assert now.count(b"featureless") == 1
