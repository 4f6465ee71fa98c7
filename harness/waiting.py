"""Waiting in tests. It imports nothing of Edgebed, since it also runs beside an earlier release."""

import time


def wait_until(condition, seconds):
    """The first true value of `condition()`, or else its last."""
    deadline = time.monotonic() + seconds
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return value


def wait_for(condition, seconds=120):
    """As `wait_until`, but it raises if no true value comes."""
    value = wait_until(condition, seconds)
    assert value, f"the condition did not hold within {seconds} s"
    return value
