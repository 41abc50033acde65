"""The kernel against the twin, and against itself."""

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
from riskcore.model import reference
from riskcore.model.methods import METHODS
from riskcore.outputs import Outcome
from streams.simulation.market import SimulatedMarket
from tests.support.events import close, margins, price, trade
from tests.support.exchanges import exchange_history
from tests.support.histories import histories


def assert_agrees_with_reference(engine):
    book, figures = engine.book(), engine.figures()
    expected, risk = reference.margins(book), figures.risk
    crowding = expected.crowding
    # The book's size is its risk now, not its value and not the largest that it ever was.
    # A far option has next to no sigma, and a value that is a small difference of two large terms.
    written_on = sum(book.unit_notionals[each.row] * np.abs(book.quantities[each.row]).sum() for each in book.options)
    within = {"abs": 1e-9 * crowding.member_sigma.sum() + 1e-13 * written_on, "rel": 0}
    # CrowdIx is far above 1 if one side of a large trade is missing.
    assert risk.crowdix == (crowding.crowdix and approx(crowding.crowdix, abs=1e-9, rel=1e-12))
    assert risk.mean_exposure == approx(crowding.mean_exposure, **within)
    assert risk.std_exposure == approx(crowding.std_exposure, **within)
    assert risk.margin_a == approx(crowding.margin_a, **within)
    values = np.abs(book.unit_values) @ np.abs(book.quantities) + book.scales @ np.abs(book.costs)
    money = {"abs": within["abs"] + 1e-12 * (values.sum() + book.collateral.sum()), "rel": 0}
    for name, column in expected.members.items():
        slack = money if name in ("unrealised_loss", "collateral", "shortfall") else within
        assert [getattr(each, name) for each in figures.margins] == approx(column, **slack), name
    for name, column in expected.parts.items():
        found = [getattr(each.requirement_parts, name) for each in figures.margins]
        assert found == approx(book.by_member(column), **within), name


def play(engine, events, cuts):
    outcome = Outcome()
    for start, end in pairwise([0, *sorted(cuts), len(events)]):
        outcome.extend(engine.apply(events[start:end], origin=lambda _: "here"))
    return outcome


def bits(engine, outcome):
    return msgspec.msgpack.encode([outcome, engine.figures()]), engine.snapshot()


@settings(max_examples=150)
@given(histories() | histories(rich=True))
def test_kernel_agrees_with_the_twin_after_every_event(events):
    engine = Engine()
    assert_agrees_with_reference(engine)
    for event in events:
        engine.apply([event])
        assert_agrees_with_reference(engine)


@given(histories(rich=True), st.lists(st.integers(0, 60)))
def test_batch_size_changes_no_bit(events, cuts):
    engines = [Engine(), Engine(), Engine()]
    whole, cut, single = map(bits, engines, map(play, engines, [events] * 3, [[], cuts, range(len(events))]))
    assert whole == cut == single


@given(histories(rich=True), st.integers(0, 60))
def test_restoring_a_snapshot_changes_no_bit(events, point):
    straight, first = Engine(), Engine()
    expected = play(straight, events, [])
    outcome = play(first, events[:point], [])
    restored = Engine.restore(first.snapshot())
    outcome.extend(play(restored, events[point:], []))
    assert bits(restored, outcome) == bits(straight, expected)


@pytest.mark.parametrize("seed", [*range(20), 46])  # In the last, an option is priced long before its future.
def test_book_of_derivatives_agrees_with_the_twin_after_every_event_and_has_its_bits_in_any_batches_and_restores(seed):
    events, draw = exchange_history(seed), random.Random(seed)
    whole, cut, single, outcome = Engine(), Engine(), Engine(), Outcome()
    for event in events:
        outcome.extend(play(single, [event], []))
        assert_agrees_with_reference(single)
        single = Engine.restore(single.snapshot()) if draw.random() < 0.2 else single
    cuts = draw.sample(range(len(events)), 9)
    assert bits(whole, play(whole, events, [])) == bits(cut, play(cut, events, cuts)) == bits(single, outcome)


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
def test_any_method_on_any_book_gives_finite_figures_that_agree_with_the_twin(events, method, model):
    chosen = {"margin_method": method, "scenario_model": model, "scenario_count": 2_000, "var_level": 0.9}
    engine = Engine(Settings(**chosen, default_fund=1_000))
    engine.apply(events)
    assert all(np.isfinite(each.shortfall) for each in engine.figures().margins)
    assert_agrees_with_reference(Engine.restore(engine.snapshot()))
