"""Waiting on conditions, with time-outs that a busy machine does not reach."""

import time

TIMEOUT = 60.0


def wait_until(condition, what="the condition", timeout=TIMEOUT):
    """Poll `condition` until it gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"Waited {timeout:g} s in vain for {what}")
        time.sleep(0.01)
    return value
