"""No input within the documented ranges stops the engine, or makes it publish what is no number."""

import math
import os
from decimal import Decimal

import msgspec
import pytest
from pytest import approx

from riskcore import Engine, Settings
from riskcore.alerts import price_missing
from riskcore.events import StressScenario
from tests.support.events import close, margins, settings, states, trade
from tests.support.extremes import extreme_history
from tests.support.tiers import quick_first

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HISTORIES = int(os.environ.get("EXTREME_HISTORIES", "20"))
CRASH = StressScenario(name="crash", shocks={"X": Decimal("-0.5")})


def floats(value):
    if isinstance(value, float):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from floats(each)


@pytest.mark.parametrize("seed", quick_first(2, range(HISTORIES)))
def test_extreme_history_gives_finite_figures_true_alerts_and_the_same_bits_after_a_restore(seed):
    engine, events, alerts, fund_is_raised = Engine(), extreme_history(seed), [], False
    for at, event in enumerate(events):
        outcome, figures = engine.apply([event]), engine.figures()
        assert all(map(math.isfinite, floats(msgspec.to_builtins([outcome, figures])))), event
        assert engine._state.missing == price_missing.all_gaps(engine._state), event
        assert [each.collateral for each in figures.margins] == engine.book().collateral.tolist(), event
        for state in states(outcome, "default_fund"):
            fund_is_raised = state == "raised"
        used = figures.risk.default_fund_used or 0
        assert fund_is_raised or used < max(engine.settings.default_fund_threshold, 1e-9), event
        assert not any("finite" in each.detail for each in outcome.alerts if each.kind == "margin_method"), event
        alerts += outcome.alerts
        engine = Engine.restore(engine.snapshot()) if at % 29 == 28 else engine
    whole = Engine()
    assert (whole.apply(events).alerts, whole.figures()) == (alerts, engine.figures())


def test_wild_day_of_a_stock_that_nobody_holds_changes_neither_the_funds_use_nor_a_margin():
    engine = Engine(Settings(default_fund=250, horizon_days=300, margin_method="var", scenario_model="student_t"))
    engine.apply([CRASH, trade(settlement_date=close(9).date), close(1, Z="1e-12")])
    calm = Engine.restore(engine.snapshot())
    calm.apply([close(2, Z="1e-12")])
    assert states(engine.apply([close(2, Z="1e12")]), "default_fund") == []
    assert engine.figures().risk.default_fund_used == 500 / 250
    assert margins(engine) == margins(calm)


def test_past_day_raises_a_price_by_no_more_than_the_whole_range_of_prices():
    engine = Engine(Settings(default_fund=1, horizon_days=365, var_level=0.5, scenario_model="historical"))
    engine.apply([*(close(day, X="1e12" if day % 2 else "1e-12") for day in range(1, 42)), trade(price="1e12", day=42)])
    assert states(engine.apply([settings(margin_method="expected_shortfall")]), "margin_method") == []
    assert (margins(engine)["B"].requirement, engine.figures().risk.default_fund_used) == approx((1e14 * 1e24,) * 2)


def test_share_of_a_fund_of_next_to_nothing_is_finite_and_raises_its_alert():
    engine = Engine(Settings(default_fund=5e-324))
    (alert,) = (each for each in engine.apply([CRASH, trade()]).alerts if each.kind == "default_fund")
    assert (alert.state, alert.share, engine.figures().risk.default_fund_used) == ("raised", 1e300, 1e300)
