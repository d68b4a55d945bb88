import time

import psutil


def eventually(condition, seconds=180):
    """The first true value of `condition`. The limit is only there to end a test that has failed."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, "the condition never became true"
        # Asking takes CPU from the processes that the test is waiting for.
        time.sleep(min(0.05 + waited / 10, 0.3))
    return value


def is_gone(process: psutil.Process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
