"""The kernel against the reference, and against itself."""

import random
from itertools import islice, pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from riskcore import Engine, Settings
from riskcore.kernel.loops import REFRESH_EVENTS
from riskcore.model.methods import METHODS
from riskcore.outputs import Outcome
from streams.simulation.market import SimulatedMarket
from tests.support.events import close, margins, price, trade
from tests.support.exchanges import exchange_history
from tests.support.histories import histories
from tests.support.reference import assert_agrees_with_reference
from tests.support.tiers import quick_first


def play(engine, events, cuts):
    outcome = Outcome()
    for start, end in pairwise([0, *sorted(cuts), len(events)]):
        outcome.extend(engine.apply(events[start:end], origin=lambda _: "here"))
    return outcome


def bits(engine, outcome):
    return msgspec.msgpack.encode([outcome, engine.figures()]), engine.snapshot()


@settings(max_examples=150)
@given(histories() | histories(rich=True))
def test_kernel_agrees_with_the_reference_after_every_event(events):
    engine = Engine()
    assert_agrees_with_reference(engine)
    for event in events:
        engine.apply([event])
        assert_agrees_with_reference(engine)


@pytest.mark.slow
@given(histories(rich=True), st.lists(st.integers(0, 60)))
def test_batch_size_changes_no_bit(events, cuts):
    engines = [Engine(), Engine(), Engine()]
    whole, cut, single = map(bits, engines, map(play, engines, [events] * 3, [[], cuts, range(len(events))]))
    assert whole == cut == single


@pytest.mark.slow
@given(histories(rich=True), st.integers(0, 60))
def test_restoring_a_snapshot_changes_no_bit(events, point):
    straight, first = Engine(), Engine()
    expected = play(straight, events, [])
    outcome = play(first, events[:point], [])
    restored = Engine.restore(first.snapshot())
    outcome.extend(play(restored, events[point:], []))
    assert bits(restored, outcome) == bits(straight, expected)


# With the last seed, an option is priced long before its future.
@pytest.mark.parametrize("seed", quick_first(2, [*range(20), 46]))
def test_book_of_derivatives_agrees_with_the_reference_after_every_event_and_in_any_batches_and_restores(seed):
    events, draw = exchange_history(seed), random.Random(seed)
    whole, cut, single, outcome = Engine(), Engine(), Engine(), Outcome()
    for event in events:
        outcome.extend(play(single, [event], []))
        assert_agrees_with_reference(single)
        single = Engine.restore(single.snapshot()) if draw.random() < 0.2 else single
    cuts = draw.sample(range(len(events)), 9)
    assert bits(whole, play(whole, events, [])) == bits(cut, play(cut, events, cuts)) == bits(single, outcome)


@pytest.mark.slow
def test_long_run_at_full_size_neither_drifts_nor_depends_on_batches_or_restores():
    events = list(islice(SimulatedMarket(seed=1), 20 * REFRESH_EVENTS))
    straight, engine, outcome = Engine(), Engine(), Outcome()
    expected = play(straight, events, [])
    for start in range(0, len(events), 4_999):
        outcome.extend(play(engine, events[start : start + 4_999], [1, 7, 1000]))
        assert_agrees_with_reference(engine)
        engine = Engine.restore(engine.snapshot())
    assert {alert.kind for alert in expected.alerts} >= {"margin_call", "crowding"}
    assert bits(engine, outcome) == bits(straight, expected)


def test_perfectly_correlated_members_are_fully_crowded():
    engine = Engine()
    engine.apply([trade(f"long{n}", f"short{n}", 100) for n in range(9)] + [price(11, clock="11:00")])
    assert engine.figures().risk.crowdix == approx(1, abs=1e-9)
    assert_agrees_with_reference(engine)


def test_member_who_goes_from_huge_to_tiny_keeps_all_its_digits():
    engine = Engine()
    engine.apply([close(1, X=10, Y=7), close(2, X=11, Y=6), trade(quantity="0.001", instrument="Y", price=6, day=3)])
    tiny = margins(engine)["A"].sigma
    engine.apply([trade(quantity=10**14, price=11, day=3), price(12, day=3), trade("B", "A", 10**14, price=11, day=3)])
    assert margins(engine)["A"].sigma == approx(tiny, rel=1e-12)
    assert_agrees_with_reference(engine)


@settings(max_examples=40)
@given(
    histories(25, rich=True), st.sampled_from(list(METHODS)), st.sampled_from(["student_t", "historical", "t_copula"])
)
def test_any_method_on_any_book_gives_finite_figures_that_agree_with_the_reference(events, method, model):
    chosen = {"margin_method": method, "scenario_model": model, "scenario_count": 2_000, "var_level": 0.9}
    engine = Engine(Settings(**chosen, default_fund=1_000))
    engine.apply(events)
    assert all(np.isfinite(each.shortfall) for each in engine.figures().margins)
    assert_agrees_with_reference(Engine.restore(engine.snapshot()))
