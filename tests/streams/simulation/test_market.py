import datetime as dt
import itertools
from collections import Counter

import pytest

from riskcore import Engine, Settings
from riskcore.events import Close, Price, Trade
from streams.simulation.market import DEFAULT_SPEED, SimulatedMarket
from tests.support.tiers import quick_first


def play(market, wall_seconds):
    """Each step's second of wall time at the default speed, its events, and what an engine makes of them."""
    engine, second = Engine(market.settings), 0.0
    for step in market.steps():
        second += step.seconds / DEFAULT_SPEED
        if second > wall_seconds:
            return
        outcome = engine.apply(step.events)
        assert outcome.rejects == []
        yield second, step.events, outcome.alerts, engine


@pytest.mark.parametrize("seed", quick_first(1, range(3)))
def test_first_minute_has_a_crowd_a_fall_and_calls_that_are_met(seed):
    levels, calls, prices = [], [], {}
    for second, events, alerts, engine in play(SimulatedMarket(seed), 60):
        levels += [alert.state for alert in alerts if alert.kind == "crowding" and second]
        calls += [(second, alert.state) for alert in alerts if alert.kind == "margin_call"]
        for event in events:
            if isinstance(event, Price):
                prices.setdefault(event.instrument, []).append(event.price)
        if second == 7:
            calm = engine.figures()

    assert (len(calm.margins), len(prices)) == (55, 242)
    assert calm.risk.crowding == "normal"
    assert [call for call in calls if call[0] <= 7] == []
    sizes = sorted(margin.sigma for margin in calm.margins)
    assert sizes[-1] > 3 * sizes[27]

    assert (levels[:2], levels[-1]) == (["warning", "critical"], "cleared")
    assert sum(path[-1] / max(path) < 0.9 for path in prices.values()) == 1
    states = Counter(state for _, state in calls)
    assert states["opened"] >= 10
    assert states["met"] >= states["opened"] - 5


@pytest.mark.slow
def test_crowds_recur_in_any_zone_from_any_date_and_the_market_calms_between():
    market = SimulatedMarket(7, dt.date(2024, 2, 10), Settings(timezone="Pacific/Auckland"))
    critical_days, closing, trade_keys = set(), [], []
    for second, events, alerts, engine in play(market, 2 * 120):
        trade_keys += [(event.time.date(), event.id) for event in events if isinstance(event, Trade)]
        if second and any(alert.state == "critical" for alert in alerts):
            critical_days.add(second // 120)
        if second and isinstance(events[0], Close):
            closing.append(engine.figures().risk.crowding)
    assert critical_days == {0, 1}
    assert closing == ["normal"] * 2
    assert len(set(trade_keys)) == len(trade_keys)
    assert next(iter(market)).date == dt.date(2024, 2, 12)  # The Monday after that Saturday.


@pytest.mark.slow
def test_seed_fixes_every_event():
    def events(seed):
        return list(itertools.islice(SimulatedMarket(seed), 25_000))

    assert events(1) == events(1) != events(2)


def test_derivatives_come_in_several_months_and_a_second_currency():
    steps = list(play(SimulatedMarket(2, derivatives=True), 20))
    engine, kinds = steps[-1][3], {alert.kind for *_, alerts, _ in steps for alert in alerts}
    book = engine.book()
    held = [
        book.terms[name]
        for name, row in zip(book.instruments, book.quantities, strict=True)
        if row.any() and name in book.terms
    ]
    futures = Counter((each.family, each.currency) for each in held if each.kind == "future")
    assert futures == {("INDEX", None): 3, ("OIL", "XTS"): 3}
    assert sum(each.kind == "option" for each in held) > 30
    for part in ("convexity", "between_months"):
        assert max(getattr(each.requirement_parts, part) for each in engine.figures().margins) > 10_000
    assert kinds <= {"margin_call", "crowding"}
