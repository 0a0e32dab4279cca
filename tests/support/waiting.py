"""Waiting for other processes."""

import time


def wait_until(condition, timeout=60, pause=0.02):
    """Poll `condition` until it gives something true, and return that."""
    end = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > end:
            raise TimeoutError(f"still waiting after {timeout} s")
        time.sleep(pause)
    return result
