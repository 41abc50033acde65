"""`crowdix close` and `crowdix correct-close` against a running book."""

import datetime as dt
import json

import pytest
from click.testing import CliRunner
from pytest import approx

from riskcore import Engine
from streams.cli.operator.close import correct_close
from tests.support.events import close, trade


@pytest.mark.slow
def test_close_of_a_day_that_has_not_begun_needs_force(book):
    book.start("--max-future-seconds", "1e6")
    book.send(trade())
    in_history = book.invoke("close", "2024-01-02")
    assert (in_history.returncode, "2024-01-01 is still open; pass --force" in in_history.stderr) == (2, True)
    assert book.invoke("close", "2024-01-01").returncode == 0
    coming = dt.datetime.now(dt.UTC).date() + dt.timedelta(days=2)
    early = book.invoke("close", coming)
    assert (early.returncode, f"{coming} has not begun" in early.stderr) == (2, True)
    assert json.loads(book.invoke("close", coming, "--force").stdout)["closed"] == str(coming)


def test_wrong_close_is_warned_of_and_put_right_and_verify_agrees(book):
    first = [close(0, X=10, UNHELD=5), trade()]
    book.start()
    book.send(*first)
    wrong = book.invoke("close", "2024-01-01", "--price", "X=1050", "--price", "UNHELD=1", "--rate", "SEK=9")
    assert (wrong.returncode, wrong.stderr.count("outside price_band")) == (0, 2)
    assert "X moved from 10 to 1050" in wrong.stderr
    assert "crowdix correct-close 2024-01-01 --price X=PRICE" in wrong.stderr

    refused = book.invoke("correct-close", "2024-01-01", "--price", "Y=10.5")
    assert (refused.returncode, "Y is unknown" in refused.stderr) == (2, True)
    mended = book.invoke("correct-close", "2024-01-01", "--price", "X=10.5", "--rate", "SEK=0.09")
    assert (mended.returncode, "warning" in mended.stderr) == (0, False)
    assert "the close of X on 2024-01-01 is corrected from 1050 to 10.5" in mended.stderr
    reference = Engine()
    reference.apply([*first, close(1, X=10.5)])
    assert json.loads(mended.stdout)["margin_a"] == approx(reference.figures().risk.margin_a)
    assert [each["instrument"] for each in book.read("alerts") if each["kind"] == "close_corrected"] == ["SEK", "X"]
    verified = book.invoke("verify")
    assert verified.returncode == 0, verified.stdout + verified.stderr


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ([], "needs a price or a rate"),
        (["--rate", "SEK"], "is not CURRENCY=RATE"),
        (["--price", "X=1", "--price", "X=2"], "names X twice"),
        (["--rate", "SEK=0"], "is outside"),
        (["--price", "X=NaN"], "is outside"),
    ],
)
def test_bad_correction_is_refused_before_it_is_sent(book, arguments, error):
    assert error in str(CliRunner().invoke(correct_close, ["2024-01-01", *arguments, *book.options]).exception)
