"""Decoding, signatures, the sharded index, verification and decision theory."""

import os

import backends  # noqa: F401 - it makes the old names of moved modules importable.

# Copyhound scales by processes. Library thread pools would only fight them for cores, and OpenMP's hangs after a fork.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
    os.environ.setdefault(_variable, "1")
