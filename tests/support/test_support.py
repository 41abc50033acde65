"""The helpers cannot turn a failure into a pass."""

import pytest

from tests.support import eventually, require


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_missing_program_skips_with_a_remedy_but_fails_in_ci(ci, outcome, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    # Catch both, or a wrong skip would skip this test too.
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="install Maven") as raised:
        require("mvn")
    assert raised.type is outcome


def test_eventually_returns_the_first_true_result():
    results = iter([None, [], "margin"])
    assert eventually(lambda: next(results)) == "margin"


def test_eventually_fails_when_the_check_never_holds():
    with pytest.raises(AssertionError, match="still returns False"):
        eventually(lambda: False, seconds=0.1)
