"""The mark after a correction, against a book whose trades were right from the start."""

import datetime as dt
import random
from decimal import Decimal
from unittest.mock import patch

import pytest
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine
from riskcore.events import Amend, Cancel, Instrument, Position, Split
from riskcore.state import trade_store
from tests.support.events import at, close, collateral, date, held, margins, mark, price, reasons, trade
from tests.support.tiers import quick_first


def cancel(trade_id, instrument="X", **fields):
    return Cancel(time=at(), instrument=instrument, trade_id=trade_id, **fields)


def pledged_mark(events):
    """What one share counts for, and what the book says that it lacks."""
    engine = Engine()
    engine.apply([collateral("P", 1, asset="X", haircut=Decimal(0))])
    for event in events:
        assert not engine.apply([event]).rejects
        if isinstance(event, Cancel):
            engine = Engine.restore(engine.snapshot())
    return margins(engine)["P"].collateral, engine.figures().risk.missing_prices


def careless_and_right(seed):
    """Two open days of trades in any order, some of the evening or reported by halves, and their corrections."""
    draw, careless, right, corrections = random.Random(seed), [], [], []
    others = [price(77, day=draw.choice([1, 2]), clock="10:05"), Split(date=date(2), instrument="X", new=3, old=1)]
    reports = [(other, other) for other in others if draw.random() < 0.5]
    for number, minute in enumerate(draw.sample(range(12), draw.randint(1, 6))):
        day, dated = draw.choice([(1, 1), (1, 1), (1, 2), (2, 1), (2, 2)])
        whole = trade(price=100 + number, id=str(number), day=day, clock=f"10:{minute:02}", trade_date=date(dated))
        buy, sell = (replace(whole, buyer=None, seller=None, member=side, side=side) for side in ("buy", "sell"))
        sell = replace(sell, time=sell.time + dt.timedelta(seconds=draw.choice([0, 130 + number])))
        fate, parts = draw.choice(["right", "amended", "cancelled", "half"]), draw.choice([[whole], [buy, sell]])
        key = {"time": at(2, "12:00"), "instrument": "X", "trade_id": whole.id, "trade_date": date(dated)}
        mends = {"amended": Amend(**key, price=whole.price), "cancelled": Cancel(**key)}
        corrections += filter(None, [Cancel(**key, side="buy") if fate == "half" else mends.get(fate)])
        for part in parts:
            is_gone = fate == "cancelled" or (fate == "half" and part is buy)
            reports.append(
                (replace(part, price=Decimal(999)) if fate == "amended" else part, None if is_gone else part)
            )
    draw.shuffle(reports)
    careless, right = [each for each, _ in reports], [each for _, each in reports if each]
    for correction in corrections:
        careless.insert(draw.randint(0, len(careless)), correction)
    first = [close(0, X=90)] * draw.randint(0, 1)
    return first + careless, first + right


@pytest.mark.parametrize("seed", quick_first(1, range(0, 600, 100)))
def test_mark_is_what_it_would_have_been_had_the_trades_been_right(seed):
    for each in range(seed, seed + 100):
        careless, right = careless_and_right(each)
        for after in ([], [close(1)])[: 1 + each % 2]:
            (seen, lacks), (expected, lacked) = pledged_mark(careless + after), pledged_mark(right + after)
            assert (seen, lacks) == (approx(expected), lacked), each


@pytest.mark.parametrize("place", range(4))
def test_evening_trade_in_new_shares_is_not_split_again(place):
    events = [trade(price=100), trade(price=51, clock="20:00", trade_date=date(2)), close(1)]
    events.insert(place, Split(date=date(2), instrument="X", new=2, old=1))
    assert pledged_mark(events) == (2 * 51, ())  # The share that was pledged is two now.


def test_cancel_after_hours_gives_the_mark_back_to_the_close_and_not_to_a_trade_before_it():
    evening = [trade(price=n, id=str(n), clock=f"{n}:00", trade_date=date(2)) for n in (17, 19)]
    assert pledged_mark([evening[0], close(1, X=18), evening[1], cancel("19")]) == (18, ())


def test_position_gives_the_mark_when_the_only_trade_goes():
    position = Position(time=at(), member="C", instrument="X", quantity=Decimal(5), price=Decimal(8))
    assert pledged_mark([trade(id="1"), position, cancel("1")]) == (8, ())
    assert pledged_mark([trade(id="1"), cancel("1"), position]) == (8, ())


def test_option_follows_as_its_own_and_its_futures_only_trades_go_and_prices_come():
    future = Instrument(instrument="F", kind="future", expiry=date(60))
    terms = {"underlying": "F", "right": "call", "strike": Decimal(10), "volatility": Decimal("0.3")}
    option = Instrument(instrument="X", kind="option", expiry=date(60), **terms)
    careless, right = Engine(), Engine()
    careless.apply([future, option, trade(instrument="F", id="1"), cancel("1", "F")])
    right.apply([future, option])
    for wrong, true in [
        ([trade(price=1, id="2")], [trade(price=1, id="2")]),
        ([price(10, "F")], [price(10, "F")]),
        ([close(1, X=1), trade(price=3, id="3", day=2), cancel("3", trade_date=date(2))], [close(1, X=1)]),
    ]:
        careless.apply(wrong), right.apply(true)
        assert careless.figures().risk.missing_prices == right.figures().risk.missing_prices
        assert margins(careless)["A"].shortfall == approx(margins(right)["A"].shortfall)
    assert mark(careless) == approx(1)


@pytest.mark.slow
def test_cancel_reads_few_of_a_days_trades_however_many_there_are_or_have_gone():
    engine, count = Engine(), 10 * trade_store.PAGE_RECORDS
    times = (at() + dt.timedelta(seconds=n // 50) for n in range(count))
    trades = [
        trade(price=10 + Decimal(n) / 10**6, instrument="XYZW"[n % 4], id=str(n), time=t) for n, t in enumerate(times)
    ]
    for start in range(0, count, 1000):
        engine.apply(trades[start : start + 1000])
    for copy in (Engine.restore(engine.snapshot()), engine):
        with (
            patch.object(trade_store, "_decode_head", wraps=trade_store._decode_head) as heads,
            patch.object(trade_store, "_decode", wraps=trade_store._decode) as entries,
        ):
            copy.apply(cancel(str(count - 4 * n)) for n in range(1, 31))
        assert mark(copy) == float(trades[count - 124].price)
        assert heads.call_count <= 30 * trade_store.PAGE_RECORDS / 4 and entries.call_count < 30 * 10


@pytest.mark.parametrize("dated", [1, 2])
def test_later_expiry_does_not_bring_back_the_trades_of_a_contract_that_has_expired(dated):
    far, near = (Instrument(instrument="X", kind="future", expiry=date(day)) for day in (30, 1))
    engine = Engine()
    engine.apply([far, trade(id="1", trade_date=date(dated)), near, close(1), far])
    outcome = engine.apply([cancel("1"), trade(quantity=7, day=3)])
    assert (reasons(outcome), held(engine, "A")) == (["expired"], 7)
