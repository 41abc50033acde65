"""Wait for a condition instead of for a guessed time."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def eventually(check: Callable[[], T | None], seconds: float = 30) -> T:
    """Call `check` until it returns something true, and return that. An `AssertionError` counts as "not yet"."""
    __tracebackhide__ = True
    deadline = time.monotonic() + seconds
    while True:
        try:
            result = check()
            if result:
                return result
            failure = AssertionError(f"the check still returns {result!r}")
        except AssertionError as error:
            failure = error
        if time.monotonic() > deadline:
            failure.add_note(f"Waited {seconds} s.")
            raise failure
        time.sleep(0.05)
