"""Cancels, amendments, one-sided reports and opening positions."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from riskcore import Engine
from riskcore.events import Amend, Cancel, Clock, Position
from tests.support.events import at, close, date, held, margins, mark, price, reasons, states, trade
from tests.support.histories import members, quantities


def cancel(trade_id, day=1, **fields):
    return Cancel(time=at(day, "12:00"), instrument="X", trade_id=trade_id, **fields)


def amend(trade_id, clock="12:00", day=1, **terms):
    numbers = {name: Decimal(value) for name, value in terms.items()}
    return Amend(time=at(day, clock), instrument="X", trade_id=trade_id, **numbers)


def one_side(member, side, quantity=100, price=10, **fields):
    return trade(None, None, quantity, price, member=member, side=side, **fields)


@st.composite
def messy_and_clean(draw):
    """The same trades twice: as they really were, and as a careless source reports them."""
    clean, messy = [], []
    for number in range(draw(st.integers(1, 12))):
        buyer, seller, quantity = draw(members), draw(members), draw(quantities)
        name, fate = str(number), draw(st.sampled_from(["right", "amended", "amended twice", "cancelled"]))
        if fate != "cancelled":
            clean.append(trade(buyer, seller, quantity, 10, id=name))
        first = (quantity, 10) if fate == "right" else (77, 12)
        whole = [trade(buyer, seller, *first, id=name)]
        halves = [one_side(buyer, "buy", *first, id=name), one_side(seller, "sell", *first, id=name)]
        messy += draw(st.sampled_from([whole, halves, whole + halves]))
        messy += {
            "right": [],
            "amended": [amend(name, quantity=quantity, price=10)],
            "amended twice": [amend(name, "11:00", quantity=5, price=10), amend(name, quantity=quantity)],
            "cancelled": draw(
                st.sampled_from([[cancel(name), amend(name, price=3)], [cancel(name, side=s) for s in ("buy", "sell")]])
            ),
        }[fate]
    messy += draw(st.lists(st.sampled_from(messy)))
    return draw(st.permutations(messy)), clean


@pytest.mark.slow
@settings(max_examples=200)
@given(messy_and_clean())
def test_any_mix_of_reports_in_any_order_ends_where_the_clean_trades_do(reports):
    results = []
    for events in reports:
        engine = Engine()
        outcome = engine.apply([close(0, X=9), *events, close(1, X=11)])
        assert set(reasons(outcome)) <= {"duplicate"}
        book, risk = engine.book(), engine.figures().risk
        positions = {member: book.quantities[0, n] for n, member in enumerate(book.members) if book.quantities[0, n]}
        needs = {member: each.shortfall for member, each in margins(engine).items() if each.shortfall}
        results.append((positions, needs, (risk.crowdix or 0, risk.margin_a, risk.unbalanced_instruments)))
    (positions, needs, totals), expected = results
    assert positions == expected[0]
    assert needs == approx(expected[1], rel=1e-9)
    assert totals == approx(expected[2], rel=1e-9)


def test_cancelled_trade_leaves_exactly_nothing():
    engine = Engine()
    outcome = engine.apply([trade(quantity="0.3", price="10.1", id="1"), price("9.7"), cancel("1")])
    assert [each.shortfall for each in margins(engine).values()] == [0, 0]
    assert states(outcome, "margin_call", "A") == ["opened", "overdue", "met"]


def test_mistyped_price_stops_being_the_mark_once_it_is_put_right():
    engine = Engine()
    engine.apply([close(0, X=9), trade(id="1"), trade(price=1100, id="2", clock="10:01"), amend("2", price=11)])
    seen = [mark(engine)]
    for trade_id in "21":
        engine.apply([cancel(trade_id)])
        seen.append(mark(engine))
    assert seen == [11, 10, 9]


def test_undated_correction_finds_yesterdays_trade_unless_there_are_two():
    engine = Engine()
    engine.apply([trade(id="1"), trade(quantity=1, id="2"), close(1), trade(quantity=10, id="2", day=2), close(2)])
    outcome = engine.apply([cancel("1", day=3), cancel("2", day=3), cancel("2", day=3, trade_date=date(2))])
    assert (reasons(outcome), held(engine, "A")) == (["invalid"], 1)
    assert reasons(engine.apply([close(3), cancel("2", day=4, trade_date=date(1))])) == ["settled"]


def test_correction_whose_trade_never_comes_is_reported_once_and_forgotten():
    engine = Engine()
    outcome = engine.apply([cancel("typo"), close(1), close(2), close(3)])
    assert [(each.seq, each.kind, each.trade_id) for each in outcome.alerts] == [(2, "unmatched_correction", "typo")]
    assert b"typo" not in engine.snapshot()


def test_imbalance_is_reported_only_if_it_lasts():
    engine = Engine()
    brief = [one_side("A", "buy", id="1"), Clock(seconds=899), one_side("B", "sell", id="other id"), Clock(seconds=900)]
    assert states(engine.apply(brief), "imbalance") == []
    outcome = engine.apply([one_side("A", "buy", id="2"), one_side("B", "sell", 60, id="2"), Clock(seconds=900)])
    assert [(each.instrument, each.quantity) for each in outcome.alerts if each.kind == "imbalance"] == [("X", 40)]
    assert engine.figures().risk.unbalanced_instruments == 1
    assert states(engine.apply([amend("2", quantity=100)]), "imbalance") == ["cleared"]


def test_opening_position_counts_once_and_settles_as_a_trade_of_its_date():
    def position(quantity):
        terms = {"quantity": Decimal(quantity), "price": Decimal(8), "trade_date": date(1)}
        return Position(time=at(2), member="A", instrument="X", **terms)

    engine = Engine()
    outcome = engine.apply([price(10), position(-50), position(-50), position(50), position(-51)])
    assert reasons(outcome) == ["duplicate", "conflicting_duplicate", "conflicting_duplicate"]
    assert (held(engine, "A"), mark(engine), margins(engine)["A"].unrealised_loss) == (-50, 10, 100)
    engine.apply([close(2), close(3)])
    assert held(engine, "A") == 0
