from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

from riskcore import Engine, Settings
from riskcore.comparison import ComparisonRecorder
from riskcore.comparison.procyclicality import RULES, procyclicality
from riskcore.events import Fx, Instrument, Split, StressPeriod, Trade
from tests.support.events import at, close, date, trade


def compared(events, **changes):
    recorder = ComparisonRecorder(Engine(Settings(**{"scenario_count": 200} | changes)), {})
    assert recorder.apply(events) == []
    return recorder.result()


def test_positions_of_a_close_meet_the_next_close_whatever_is_traded_or_settles_between():
    events = [trade(), close(1, X=10), trade("B", "A", 500, 3, day=2), close(2, X=4), close(3, X=5)]
    result = compared(events, settlement_days=1)
    first, second, last = result.days
    assert (first.profits.tolist(), second.profits.tolist(), last.profits) == ([-600, 600], [-500, 500], None)
    var = 2.3263479 * 1000 * 0.03 * 0.94**0.5
    assert first.standing.margins["var"] == approx([var, var])
    assert result.backtests["var"].shortfalls[0] == approx([600 - var, 0])
    assert result.backtests["comargin"] is None and "too few scenarios" in first.standing.failures["comargin"]


def test_later_prices_change_no_earlier_margin():
    calm, crash = (compared([trade(), close(1), close(2, X=price)], scenario_model="student_t") for price in (11, 1))
    for name, margins in calm.days[0].standing.margins.items():
        assert (margins == crash.days[0].standing.margins[name]).all()


def test_split_is_no_loss_and_a_holiday_is_no_day():
    split = Split(date=date(2), instrument="X", new=2, old=1)
    result = compared([trade(), close(1), split, close(2, X=4.5), close(3, X=4.5)], settlement_days=5)
    assert result.days[0].profits == approx([-100, 100])
    assert result.backtests["requirement"].days == 1


def test_exchange_rate_moves_the_profit_and_not_the_notional_of_a_future():
    future = Instrument(instrument="X", kind="future", currency="USD", multiplier=Decimal(5), expiry=date(30))
    rates = [Fx(time=at(day), currency="USD", rate=Decimal(rate)) for day, rate in ((1, 2), (2, 3))]
    result = compared([future, rates[0], trade(), close(1), rates[1], close(2, X=9)], currency="EUR")
    assert result.days[0].profits == approx([-100 * 5 * 3, 100 * 5 * 3])


def test_expiring_option_ends_at_its_intrinsic_value():
    terms = {"underlying": "F", "right": "call", "strike": Decimal(100), "volatility": Decimal("0.3")}
    future = Instrument(instrument="F", kind="future", expiry=date(30))
    option = Instrument(instrument="X", kind="option", expiry=date(2), **terms)
    result = compared([future, option, trade(price=1), close(1, F=100, X=1), close(2, F=100.25)])
    assert result.days[0].profits == approx([-75, 75])


def test_default_requirement_stands_beside_the_users():
    margins = compared([trade(), close(1)], margin_method="var", margin_rule="emir_buffer").standing.margins
    sigma = 30 * 0.94**0.5
    assert margins["requirement"] == approx([1.25 * 2.3263479 * sigma] * 2)
    assert margins["default_requirement"] == approx(
        [6.13 * sigma * (np.sqrt(2 / np.pi) + 7 * np.sqrt(1 - 2 / np.pi)) / 2] * 2
    )


def test_netting_of_a_ring_leaves_only_the_difference():
    lone = Trade(id="lone", time=at(), instrument="X", quantity=Decimal(1), price=Decimal(10), member="A", side="buy")
    ring = [trade("A", "B", 10), trade("B", "A", 4), trade("B", "C", 6), trade("C", "A", 5), trade("A", "A", 1)]
    result = compared([*ring, trade("C", "A", 2, instrument="Y"), lone]).netting
    assert result.cash == approx((280, 60 + 60 + 70, 10))
    assert result.deliveries == approx((280, 60 + 60 + 50 + 20, 10 + 20))
    assert (result.trades, result.left_out) == (6, 1)


def test_procyclicality_of_a_short_series():
    result = procyclicality(np.array([4, 2, 3, 3, 6, 5, np.nan, 1]))
    assert (result.peak_to_trough, result.rises) == (6, {1: 1, 5: 2, 30: None})


def crisis():
    moves = np.random.default_rng(3).standard_normal(16) * np.repeat([0.02, 0.1, 0.005, 0.03], 4)
    for day, price in enumerate(np.round(100 * np.exp(moves.cumsum()), 2), 1):
        if day in (6, 10):
            yield StressPeriod(active=day == 6)
        if day > 2:
            yield trade("A", "BC"[day % 2], 10 * day, price, day=day)
        yield close(day, X=price)


@pytest.fixture(scope="module")
def rules():
    return compared(list(crisis())).rules


@pytest.mark.parametrize("rule", RULES)
def test_rule_requires_what_the_engine_does_with_it_on(rules, rule):
    closes = Engine(Settings(margin_rule=rule)).apply(crisis()).closes[2:]
    assert rules[rule].totals == approx([sum(each.requirement for each in day.margins) for day in closes])


def test_full_smoothing_does_not_move_with_the_market(rules):
    assert rules["full_smoothing"].of_rates.peak_to_trough == approx(1)
    assert rules["full_smoothing"].of_totals.peak_to_trough > 2
