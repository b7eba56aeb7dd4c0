"""Tests poll for what they expect, with patience enough for a very slow machine."""

import time

PATIENCE_S = 90


def wait_until(condition, timeout=PATIENCE_S, explain=lambda: ""):
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Still waiting after {timeout} s. {explain()}"
        time.sleep(0.03)
    return found
