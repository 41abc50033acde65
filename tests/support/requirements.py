"""A test that lacks a program skips and says why. With CI=true it fails, so that a green run has left nothing out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from deploy.local import Missing, find_program


@contextmanager
def skip_if_missing() -> Iterator[None]:
    """Turn `Missing` into a skip, or in CI into a failure."""
    try:
        yield
    except Missing as missing:
        if os.environ.get("CI") == "true":
            pytest.fail(str(missing), pytrace=False)
        pytest.skip(str(missing))


def require(program: str) -> Path:
    """The path of a program that the test cannot do without."""
    with skip_if_missing():
        return find_program(program)
