"""Divides the cases of one test between `make test` and `make test-all`."""

import pytest


def quick_first(count, cases):
    """Returns the cases for `parametrize`, with all but the first `count` marked as slow."""
    cases = list(cases)
    return cases[:count] + [pytest.param(case, marks=pytest.mark.slow) for case in cases[count:]]
