"""Losses that leave the book at a close: who is presumed to pay them, who owes them, and that none is lost."""

from collections import Counter, defaultdict
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from pytest import approx

from riskcore import Engine
from riskcore.events import CloseCorrection
from tests.support.derivatives import engine_after, future
from tests.support.events import action, call_of, close, collateral, date, margins, number, payment, reasons, trade


def after_a_fall(*before, **changes):
    """A has bought 20 futures of 10 points at 100, which close at 97."""
    return engine_after(future(), *before, trade(quantity=20, price=100, instrument="F"), close(1, F=97), **changes)


def test_variation_margin_of_a_member_with_an_open_call_is_owed_and_stays_in_its_shortfall():
    owing = margins(after_a_fall())["A"]
    assert (owing.owed, owing.unrealised_loss, owing.shortfall) == (600, 0, approx(owing.requirement + 600))


def test_loss_on_a_stock_is_owed_from_its_settlement():
    engine = engine_after(trade(quantity=500), close(1, X=9), close(2, X=8.5))
    assert (margins(engine)["A"].owed, margins(engine)["A"].unrealised_loss) == (0, 750)
    engine.apply([close(3, X=8)])
    assert (margins(engine)["A"].requirement, margins(engine)["A"].shortfall, call_of(engine).outstanding) == (
        0,
        1_000,
        1_000,
    )


@pytest.mark.parametrize(
    ("before", "changes", "owed"),
    [
        ([collateral("A", 10**6)], {}, 0),
        ([collateral("A", 10**6)], {"confirm_payments": True}, 600),
        ([], {"assume_funded": True, "confirm_payments": True}, 0),
    ],
)
def test_who_is_presumed_to_pay(before, changes, owed):
    assert margins(after_a_fall(*before, **changes))["A"].owed == owed


@pytest.mark.parametrize(("confirm_payments", "owed"), [(False, 0), (True, 600)])
def test_close_with_no_open_call_clears_a_debt_unless_payments_must_be_confirmed(confirm_payments, owed):
    engine = after_a_fall(confirm_payments=confirm_payments)
    engine.apply([collateral("A", 10**6, day=2), close(2, F=97)])
    assert margins(engine)["A"].owed == owed


def test_payment_counts_once_also_after_a_snapshot():
    engine, paid = after_a_fall(), [payment("A", 100, day=2), payment("A", 100, day=2, id="wire")]
    engine.apply(paid)
    engine = Engine.restore(engine.snapshot())
    assert reasons(engine.apply(paid)) == ["duplicate"] * 2
    assert margins(engine)["A"].owed == 400


def test_payment_of_what_was_presumed_paid_is_no_credit_and_its_failure_is_a_debt():
    engine = after_a_fall(collateral("A", 10**6))
    engine.apply([payment("A", 600, day=2)])
    assert margins(engine)["A"].owed == 0
    engine.apply([payment("A", -600, day=2)])
    assert margins(engine)["A"].owed == 600


@pytest.mark.parametrize("meanwhile", [collateral("A", 0, day=2), close(2, F=97)], ids=["a call", "another close"])
def test_late_word_of_a_presumed_payment_is_no_new_money(meanwhile):
    engine = after_a_fall(collateral("A", 10**6))
    engine.apply([meanwhile])
    before = margins(engine)["A"].shortfall
    (alert,) = (each for each in engine.apply([payment("A", 600, day=3)]).alerts if each.kind == "action")
    assert (alert.presumed_paid, margins(engine)["A"].shortfall) == (600, before)


def test_member_whose_call_only_waits_gets_no_credit():
    engine = after_a_fall(call_wait_seconds=300)
    assert (call_of(engine), margins(engine)["A"].owed) == (None, 600)


def test_payment_can_fail_under_its_own_id_and_only_once():
    engine = after_a_fall()
    outcome = engine.apply([payment("A", amount, day=2, id="wire") for amount in (100, -100, -100)])
    assert (reasons(outcome), margins(engine)["A"].owed) == (["duplicate"], 600)


def test_nobody_owes_a_loss_that_came_of_a_wrong_close():
    engine = after_a_fall()
    engine.apply([CloseCorrection(date=date(1), prices={"F": number(99)})])
    assert margins(engine)["A"].owed == approx(200)


members, prices = st.sampled_from("ABC"), st.integers(90, 110)
_steps = st.one_of(
    st.tuples(
        st.just("trade"),
        members,
        members,
        st.sampled_from("FX"),
        st.integers(1, 50),
        prices,
        st.sampled_from(["house", "client"]),
    ),
    st.tuples(st.just("close"), prices, prices),
    st.tuples(st.just("payment"), members, st.integers(-500, 3_000).filter(bool)),
    st.tuples(st.just("collateral"), members, st.sampled_from([0, 5_000, 10**7])),
    st.tuples(st.just("waive"), members),
    st.tuples(st.just("restore")),
)


class ExactLosses:
    """The losses that closes take out of the book, in exact numbers and with no help from the engine."""

    def __init__(self, settlement_days):
        self.settlement_days, self.futures, self.stocks, self.losses = settlement_days, [], defaultdict(list), Counter()

    def trade(self, day, account, instrument, quantity, price):
        (self.futures if instrument == "F" else self.stocks[day + self.settlement_days]).append(
            (account, quantity, price)
        )

    def close(self, day, future_price, stock_price):
        results = Counter()
        for account, quantity, price in self.futures:
            results[account] += 10 * quantity * Fraction(future_price - price)
        for account, quantity, price in self.stocks.pop(day, ()):
            results[account] += quantity * Fraction(stock_price - price)
        self.futures = [(account, quantity, future_price) for account, quantity, _ in self.futures]
        for (member, _), result in results.items():
            self.losses[member] += max(-result, 0)


@pytest.mark.slow
@examples(max_examples=200)
@given(
    st.lists(_steps, min_size=15, max_size=50),
    st.integers(0, 2),
    st.sampled_from([{}, {}, {"confirm_payments": True}, {"assume_funded": True}]),
)
def test_each_members_losses_are_what_it_paid_was_presumed_to_pay_and_owes(steps, settlement_days, changes):
    engine = engine_after(
        future(), *(collateral(name, 0) for name in "ABC"), settlement_days=settlement_days, **changes
    )
    accounts, day, paid, presumed = ExactLosses(settlement_days), 1, Counter(), Counter()
    for step, (kind, *terms) in enumerate(steps):
        clock, events = f"10:{step:02}", []
        if kind == "trade":
            buyer, seller, instrument, quantity, price, account = terms
            events = [trade(buyer, seller, quantity, price, instrument, day, clock, buyer_account=account)]
            accounts.trade(day, (buyer, account), instrument, quantity, price)
            accounts.trade(day, (seller, "house"), instrument, -quantity, price)
        elif kind == "close":
            events = [close(day, F=terms[0], X=terms[1])]
            accounts.close(day, *terms)
            day += 1
        elif kind == "payment":
            (name, amount), events = terms, [payment(*terms, day, clock)]
            paid[name] += amount
        elif kind == "collateral":
            events = [collateral(*terms, day, clock)]
        elif kind == "waive" and (call := call_of(engine, *terms)):
            events = [action(call, "waive")]
        elif kind == "restore":
            engine = Engine.restore(engine.snapshot())

        outcome = engine.apply(events)
        assert outcome.rejects == []
        for closed in outcome.closes:
            presumed.update({each.member: each.presumed_paid for each in closed.margins})
        presumed.subtract({each.member: each.presumed_paid for each in outcome.alerts if each.presumed_paid})
        assert min(presumed.values(), default=0) > -0.01
        for name, margin in margins(engine).items():
            assert paid[name] + presumed[name] + margin.owed == approx(accounts.losses[name], abs=1e-6)
            assert margin.shortfall == approx(
                margin.requirement + margin.unrealised_loss + margin.owed - margin.collateral, abs=1e-6
            )
        assert all(0 < call.outstanding <= margins(engine)[call.member].shortfall for call in engine.figures().calls)
    assert not (changes.get("confirm_payments") and any(presumed.values()))
