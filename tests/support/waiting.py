"""Waiting for a condition, with a deadline that is generous on a loaded machine."""

import time

PATIENCE = 60


def wait_for(condition, what="the condition", timeout=PATIENCE, context=str):
    """Return the first true value of `condition()`. `context()` is shown if none comes."""
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, f"never saw {what}\n{context()}"
        time.sleep(0.03)
    return found
