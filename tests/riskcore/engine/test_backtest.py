"""The daily backtest in a live book."""

import numpy as np
import pytest
from pytest import approx

from riskcore import Engine
from riskcore.events import CloseCorrection
from riskcore.model.backtest import light
from tests.support.derivatives import engine_after, future, option
from tests.support.events import close, date, number, price, settings, trade
from tests.support.markets import event

REQUIRED = 2.326348 * 0.03 * 10_000


def holding(**changes):
    """A is long 1,000 at 10 and B short, for a month, under a plain VaR of 3% a day."""
    steady = {"margin_scale": 0, "intraday": False, "decay": 1 - 1e-12, "settlement_days": 30}
    return engine_after(trade(quantity=1_000), close(1, X=10), **steady | changes)


def told(outcome):
    return [(each.state, each.member or each.light) for each in outcome.alerts if each.kind == "backtest"]


def test_loss_is_held_against_the_requirement_of_the_close_before_whatever_is_traded_since():
    engine = holding()
    assert engine.figures().risk.backtest is None
    outcome = Engine.restore(engine.snapshot()).apply([trade("B", "A", 1_000, 10, day=2), close(2, X=9.3)])
    breach = next(each for each in outcome.alerts if each.kind == "backtest")
    assert (breach.member, breach.date, breach.loss, breach.requirement) == (
        "A",
        date(2),
        approx(700),
        approx(REQUIRED),
    )
    test = outcome.closes[0].risk.backtest
    assert (test.days, test.account_days, test.breaches, test.coverage, test.last_date) == (1, 2, 1, 0.5, date(2))
    assert told(engine.apply([close(2, X=9.31)])) == []


@pytest.mark.parametrize(
    "action",
    [
        event("split", date=str(date(2)), instrument="X", new=2, old=1),
        event("dividend", date=str(date(2)), instrument="X", amount=5),
    ],
)
def test_corporate_action_is_no_breach(action):
    engine = holding()
    assert told(engine.apply([action, close(2, X=4.99)])) == []
    assert -20.1 < engine.last_backtest_day.profits[0] < -9.9


def test_holiday_is_no_test():
    assert holding().apply([close(2)]).closes[0].risk.backtest is None


def test_light_turns_amber_and_red_and_is_green_again_once_the_breaches_have_left_the_window():
    engine = holding(backtest_days=10)
    falls = engine.apply([close(1 + day, X=round(10 * 0.9**day, 4)) for day in range(1, 8)])
    assert [each for each in told(falls) if each[0] != "breach"] == [
        ("raised", "amber"),
        ("cleared", "amber"),
        ("raised", "red"),
    ]
    engine.apply([close(day, X=4.8 + day % 2 / 100) for day in range(9, 19)])
    assert (engine.figures().risk.backtest.light, engine.figures().risk.backtest.coverage) == ("green", 1)


def test_light_follows_a_new_target_at_once():
    engine = holding()
    engine.apply([close(1 + day, X=round(10 * 0.9**day, 4)) for day in range(1, 8)])
    assert told(engine.apply([settings(var_level=0.5)])) == [("cleared", "red")]


def test_corrected_close_takes_back_its_breach_and_gives_none_the_day_after():
    engine = holding()
    engine.apply([close(2, X=1010), CloseCorrection(date=date(2), prices={"X": number(10.1)})])
    assert (engine.figures().risk.backtest.breaches, engine.last_backtest_day.profits) == (0, approx([100, -100]))
    engine.apply([close(3, X=10.2)])
    assert engine.last_backtest_day.profits == approx([100, -100])


def test_correction_alerts_on_a_new_breach_and_not_again_on_an_old_one():
    engine = holding()
    engine.apply([close(2, X=9.9)])
    first, second = (engine.apply([CloseCorrection(date=date(2), prices={"X": number(each)})]) for each in (9.2, 9.1))
    assert (told(first).count(("breach", "A")), told(second).count(("breach", "A"))) == (1, 0)


def test_corrected_close_of_a_future_with_options_leaves_out_its_holders_and_nobody_else():
    engine = engine_after(future(), option("C", "call", 100), close(1, F=100), settlement_days=30)
    engine.apply([trade("A", "B", 10, 5, "C", 2), trade("C", "D", day=2), close(2, F=100), close(3, F=1_000, X=10.1)])
    assert engine.figures().risk.backtest.breaches == 1
    engine.apply([CloseCorrection(date=date(3), prices={"F": number(100)})])
    assert (engine.figures().risk.backtest.account_days, engine.figures().risk.backtest.breaches) == (2, 0)
    engine.apply([close(4, F=100.5, X=10.2)])
    assert (engine.last_backtest_day.gross > 0).tolist() == [False, False, True, True]


def test_late_close_is_judged_at_its_own_prices():
    engine = holding()
    assert told(engine.apply([price(9, day=3), close(2, X=10.1)])) == []
    assert engine.last_backtest_day.profits == approx([100, -100])
    engine.apply([close(3, X=9)])
    assert engine.last_backtest_day.profits == approx([-1_100, 1_100])


@pytest.mark.parametrize(("breaches", "colour"), [(0, "green"), (4, "green"), (5, "amber"), (9, "amber"), (10, "red")])
@pytest.mark.parametrize("accounts", [1, 80])
def test_accounts_that_breach_as_one_get_basels_zones(breaches, colour, accounts):
    assert light(np.full(250, accounts), accounts * (np.arange(250) < breaches), 0.99) == colour


@pytest.mark.parametrize("shared", [0, 0.3, 0.9])
def test_right_margin_is_seldom_amber_and_hardly_ever_red_however_members_move_together(shared):
    random = np.random.default_rng(0)

    def lights(quantile):
        for _ in range(300):
            losses = shared**0.5 * random.normal(size=(250, 1)) + (1 - shared) ** 0.5 * random.normal(size=(250, 40))
            yield light(np.full(250, 40), (losses > quantile).sum(axis=1), 0.99)

    right, low = list(lights(2.326348)), list(lights(1.880794))  # They cover 99% and 97%.
    assert right.count("green") > 255 and right.count("red") <= 3
    assert low.count("green") < 45
