"""Positions, marks and the covariance, against figures worked out by hand."""

import datetime as dt
from math import log, pi, sqrt

import msgspec
import pytest
from pytest import approx

from riskcore import Engine, Settings
from riskcore.analysis.change import change
from riskcore.events import Clock, Unreadable
from riskcore.outputs import RejectReason
from tests.support.events import (
    at,
    close,
    collateral,
    date,
    held,
    margins,
    mark,
    price,
    reasons,
    settings,
    states,
    trade,
)


def engine_after(*events, **changes):
    engine = Engine(Settings(**changes))
    assert engine.apply(events).rejects == []
    return engine


def one_side(member, side, **fields):
    return trade(None, None, member=member, side=side, **fields)


def test_empty_book_has_no_crowdix_and_no_time():
    risk = Engine().figures().risk
    assert (risk.crowdix, risk.time, risk.margin_a, risk.seq) == (None, None, 0, 0)


@pytest.mark.parametrize(("second", "std", "crowdix"), [("X", 1.2056, 1), ("Y", 0.8525, 0.7071)])
def test_menkvelds_example_comes_out_of_trades(second, std, crowdix):
    risk = engine_after(trade("2", "1", 1, 1), trade("4", "3", 1, 1, second), initial_volatility=1).figures().risk
    assert (risk.mean_exposure, risk.std_exposure, risk.crowdix) == approx((1.5958, std, crowdix), abs=5e-5)


def test_requirement_is_scaled_margin_a_and_never_under_var():
    margin_a = 30 * (1 / sqrt(2 * pi) + 7 * sqrt((pi - 2) / pi) / 2)
    buyer = margins(engine_after(trade()))["A"]
    assert (buyer.sigma, buyer.margin_a, buyer.requirement) == approx((30, margin_a, 6.13 * margin_a))
    assert margins(engine_after(trade(), margin_scale=0.1))["A"].requirement == approx(30 * 2.326348)


def test_member_who_closes_out_owes_exactly_zero():
    engine = engine_after(*[trade(quantity="0.1") for _ in range(3)], trade("C", "A", "0.3"))
    flat = margins(engine)["A"]
    assert (flat.sigma, flat.margin_a, flat.requirement, flat.shortfall) == (0, 0, 0, 0)


def test_unrealised_losses_count_and_gains_do_not():
    members = margins(engine_after(trade(), price(9), collateral("A", 40)))
    assert members["A"].shortfall == approx(members["A"].requirement + 100 - 40)
    assert members["B"].shortfall == members["B"].requirement


def test_loss_of_a_closed_position_stays_until_it_settles():
    engine = engine_after(collateral("A", 5000), trade(price=10), trade("B", "A", price=9), close(1), close(2))
    assert (margins(engine)["A"].requirement, margins(engine)["A"].shortfall) == (0, 100 - 5000)
    engine.apply([close(3)])
    assert margins(engine)["A"].shortfall == -5000


@pytest.mark.parametrize("days", [0, 1, 2, 3])
def test_trade_settles_by_closes_and_not_by_the_calendar(days):
    engine = engine_after(trade(), settlement_days=days)
    for closes_after, day in enumerate([1, 5, 6, 20]):
        engine.apply([close(day)])
        assert held(engine, "A") == (100 if closes_after < days else 0)


def test_own_settlement_date_wins():
    lasting = trade(quantity=10, settlement_date=date(9))
    engine = engine_after(trade(quantity=1, settlement_date=date(1)), lasting, trade(quantity=100))
    seen = []
    for day in (1, 2, 3, 10):
        assert reasons(engine.apply([lasting, close(day)])) == ["duplicate"]
        seen.append(held(engine, "A"))
    assert seen == [110, 110, 10, 0]


def test_late_trade_counts_until_it_settles_and_leaves_the_close_alone():
    engine = engine_after(trade(quantity=1), close(1, X=12), close(2), trade(price=5, clock="15:00"))
    assert (held(engine, "A"), mark(engine)) == (101, 12)
    assert reasons(engine.apply([close(3), trade()])) == ["settled"]
    assert held(engine, "A") == 0


def test_longer_settlement_does_not_revive_settled_trades():
    first = trade()
    engine = engine_after(first, close(1), close(2), close(3), settings(settlement_days=10), close(4))
    assert reasons(engine.apply([first])) == ["settled"]


def test_same_trade_is_a_duplicate_and_other_terms_a_conflict():
    engine = engine_after(trade(id="7"))
    again = [trade(id="7", quantity="100.0"), trade(id="7", price=11), trade("Z", id="7")]
    outcome = engine.apply(again)
    assert reasons(outcome) == ["duplicate", "conflicting_duplicate", "conflicting_duplicate"]
    assert "A bought 100 at 10" in outcome.rejects[1].detail
    assert (held(engine, "A"), mark(engine), list(margins(engine)), engine.seq) == (100, 10, ["A", "B"], 4)


def test_id_may_recur_on_another_day_or_instrument():
    assert engine_after(trade(id="7"), trade(id="7", day=2), trade(id="7", instrument="Y")).figures().risk.trades == 3


def test_two_one_sided_reports_make_one_trade():
    engine = engine_after(one_side("A", "buy", id="7"), one_side("B", "sell", id="7"))
    assert reasons(engine.apply([trade(id="7"), one_side("A", "buy", id="7")])) == ["duplicate"] * 2
    assert (held(engine, "A"), held(engine, "B")) == (100, -100)


def test_trades_set_the_mark_until_the_day_has_a_price():
    engine = engine_after(trade(price=10), trade(price=11, clock="10:05"), trade(price=8, clock="10:01"))
    assert mark(engine) == 11
    engine.apply([price(12, clock="10:10"), trade(price=13, clock="10:15"), price(9, clock="10:09")])
    assert mark(engine) == 12
    engine.apply([close(1), trade(price=14, day=2)])
    assert mark(engine) == 14


def test_price_after_the_close_moves_the_mark_and_one_from_before_it_does_not():
    engine = engine_after(trade(clock="16:00"), close(1, X=10), price(9, clock="15:00"))
    assert mark(engine) == 10
    engine.apply([price(8, clock="19:00")])
    assert mark(engine) == 8


def test_covariance_decays_from_three_percent_and_counts_todays_move():
    engine = engine_after(close(1, X=10), close(2, X=11), trade(price=11, day=3))
    omega = 0.94 * (0.94 * 0.03**2) + 0.06 * log(1.1) ** 2
    assert margins(engine)["A"].sigma == approx(1100 * sqrt(omega))
    engine.apply([price(9, day=3)])
    assert margins(engine)["A"].sigma == approx(900 * sqrt(omega + 0.06 * log(9 / 11) ** 2))
    engine.apply([settings(intraday=False, horizon_days=4)])
    assert margins(engine)["A"].sigma == approx(900 * 2 * sqrt(omega))
    engine.apply([settings(minimum_volatility=0.1)])
    assert margins(engine)["A"].sigma == approx(900 * 2 * 0.1)


def test_late_close_uses_its_own_days_prices():
    monday = [close(1, X=10), trade(day=2), price(11, day=2, clock="16:00")]
    tuesday = [price(15, day=3), trade(instrument="NEW", day=3)]
    late = engine_after(*monday)
    assert states(late.apply(tuesday), "close_missing") == ["raised"]
    assert states(late.apply([close(2)]), "close_missing") == ["cleared"]
    assert margins(late)["A"].sigma == approx(margins(engine_after(*monday, close(2), *tuesday))["A"].sigma, rel=1e-12)


def test_day_is_the_books_own():
    evening = dt.datetime(2024, 1, 1, 20, tzinfo=dt.UTC)  # Already 2 January in Kathmandu.
    engine = engine_after(trade(time=evening), close(1), close(2), close(3), timezone="Asia/Kathmandu")
    assert held(engine, "A") == 100
    naive = engine_after(trade(clock="12:00"), timezone="Asia/Kathmandu")
    assert naive.figures().risk.time == dt.datetime(2024, 1, 1, 6, 15, tzinfo=dt.UTC)


def test_clock_moves_time_on_by_the_silence():
    assert engine_after(Clock(seconds=5)).figures().risk.time is None
    engine = engine_after(trade(), Clock(seconds=90), price(10))
    assert engine.figures().risk.time == at(1, "10:01:30").replace(tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (close(1), "repeated_close"),
        (close(0), "repeated_close"),
        (close(9), "future_time"),
        (price(1, day=9), "future_time"),
        (Clock(seconds=9 * 86_400), "future_time"),
        (trade(day=2, trade_date=date(40)), "future_time"),
        (trade(day=2, settlement_date=date(1)), "invalid"),
        (trade("A", "C", day=2), "book_full"),
        (trade(instrument="Y", day=2), "book_full"),
        (close(2, X=11, Y=1), "book_full"),
        (settings(decay=1), "invalid"),
        (settings(decya=0.5), "invalid"),
        (settings(timezone="Mars/Olympus"), "invalid"),
        (Unreadable(reason=RejectReason.MALFORMED, detail="no JSON", input="{"), "malformed"),
    ],
)
def test_rejected_event_changes_nothing_but_seq(event, reason):
    engine = engine_after(trade(), close(1), max_members=2, max_instruments=1)
    before = msgspec.msgpack.decode(engine.snapshot())
    (reject,) = engine.apply([event], lambda index: f"line {index + 1}", received=at(2).timestamp()).rejects
    assert (reject.reason, reject.seq, reject.source) == (reason, 3, "line 1")
    before[0]["state"]["seq"] += 1
    assert msgspec.msgpack.decode(engine.snapshot()) == before


def test_bad_settings_are_refused_at_once():
    with pytest.raises(ValueError, match="decay"):
        Engine(Settings(decay=1.5))


def test_nothing_has_changed_just_after_a_late_close():
    book = engine_after(close(1, X=10), trade(day=2), price(12, day=3), close(2)).book()
    assert set(change(book, book).causes.values()) == {0}
