"""Runs a command, and samples the CPU time and memory of every process that works for it."""

import subprocess
import time
from collections import Counter
from contextlib import suppress

import psutil

SAMPLE_SECONDS = 0.5


def _unit_of(process):
    words = process.cmdline()
    return words[words.index("copyhound.roles") + 1] if "copyhound.roles" in words else "command"


def measure(command, environment, output, helpers):
    """`helpers` names the process ids that serve the command without being its children."""
    watched = {psutil.Process(pid): name for name, pid in helpers.items()}
    before = {process: sum(process.cpu_times()[:2]) for process in watched}
    cpu, peak = {}, Counter()
    started = time.perf_counter()
    with psutil.Popen(command, env=environment, stdout=output, stdin=subprocess.DEVNULL) as running:
        while running.poll() is None:
            with suppress(psutil.Error):
                watched |= {process: _unit_of(process) for process in (running, *running.children(recursive=True))}
            for process, unit in watched.items():
                with suppress(psutil.Error):
                    cpu[process] = sum(process.cpu_times()[:2]) - before.get(process, 0)
                    peak[unit] = max(peak[unit], process.memory_info().rss >> 20)
            with suppress(psutil.TimeoutExpired):
                running.wait(SAMPLE_SECONDS)
    seconds = time.perf_counter() - started
    if running.returncode:
        raise SystemExit(f"{' '.join(command[:5])} ended with status {running.returncode}.")
    by_unit = Counter()
    for process, used in cpu.items():
        by_unit[watched[process]] += used
    return {"seconds": seconds, "cpu_seconds": dict(by_unit.most_common()), "peak_mb": dict(peak)}
