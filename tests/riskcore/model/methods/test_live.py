"""Each method behind the engine's requirement."""

import numpy as np
import pytest
from pytest import approx

from riskcore import Engine, Settings
from riskcore.model.methods import METHODS
from riskcore.model.scenarios import draw_profits
from tests.support.events import close, collateral, margins, price, settings, states, trade
from tests.support.markets import random_market

QUICK = {"scenario_count": 4000, "var_level": 0.9, "scenario_model": "student_t", "comargin_floor": False}
each_method = pytest.mark.parametrize("method", [name for name in METHODS if name != "margin_a"])


def market(method, **changes):
    engine = random_market()
    assert engine.apply([settings(margin_method=method, **QUICK | changes)]).rejects == []
    return engine


def live(engine, figure="requirement"):
    return np.array([getattr(margins(engine)[member], figure) for member in engine.book().members])


def in_full(engine):
    book = engine.book()
    return METHODS[book.settings.margin_method](book, draw_profits(book))


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("margin_a", "span")])
def test_requirement_is_the_method_at_a_refit_and_follows_var_until_the_next(method):
    engine = market(method)
    assert live(engine) == approx(in_full(engine))
    ratio = live(engine) / live(engine, "sigma")

    engine.apply([trade("M0", "M1", 900, 50, "I0", 13, "10:01"), price(55, "I1", 13, "10:04:59")])
    assert live(engine) == approx(ratio * live(engine, "sigma"))
    assert live(engine) != approx(in_full(engine))

    for refit in (price(56, "I1", 13, "10:05"), close(13)):
        engine.apply([refit])
        assert live(engine) == approx(in_full(engine))


def test_margin_a_is_scaled_and_floored_and_needs_no_refit():
    engine = market("margin_a", margin_scale=0.85)
    engine.apply([trade("M0", "M1", 900, 50, "I0", 13, "10:01")])
    assert live(engine) == approx(np.maximum(0.85 * in_full(engine), 1.2815516 * live(engine, "sigma")))


@each_method
def test_calls_are_for_the_methods_requirement(method):
    engine = market(method)
    outcome = engine.apply([collateral("M6", 1e9, 13), collateral("M6", 1, 13)])
    losses = margins(engine)["M6"].unrealised_loss + margins(engine)["M6"].owed
    short = in_full(engine)[engine.book().members.index("M6")] + losses - 1
    assert [each.amount for each in outcome.alerts if each.state == "opened"] == approx([short])


@pytest.mark.parametrize(
    ("method", "model"), [*((name, "student_t") for name in METHODS), ("var", "historical"), ("comargin", "t_copula")]
)
def test_batches_and_restores_change_no_bit(method, model):
    random, events = np.random.default_rng(0), []
    for day in range(1, 25):
        events.append(close(day, X=round(random.uniform(9, 11), 2), Y=round(random.uniform(9, 11), 2)))
    events.append(settings(margin_method=method, **QUICK | {"scenario_model": model}))
    for minute in range(12):
        terms = (*map(str, random.choice(list("ABCD"), 2, replace=False)), random.integers(1, 99), 10 + minute / 8)
        events.append(trade(*terms, "XY"[minute % 2], 25, f"10:{minute:02}"))

    whole, stepped, alerts = Engine(), Engine(), []
    outcome = whole.apply(events)
    for at, event in enumerate(events):
        alerts += stepped.apply([event]).alerts
        stepped = Engine.restore(stepped.snapshot()) if at % 3 == 0 else stepped
    assert outcome.rejects == [] and states(outcome, "margin_method") == []
    assert (stepped.figures(), alerts) == (whole.figures(), outcome.alerts)


def test_too_few_scenarios_raise_an_alert_and_var_is_charged_meanwhile():
    engine = Engine(Settings(margin_method="comargin", scenario_count=1000))
    assert states(engine.apply([trade()]), "margin_method") == ["raised"]
    assert live(engine) == approx([2.326348 * 30] * 2)
    assert states(engine.apply([settings(scenario_count=50_000)]), "margin_method") == ["cleared"]
