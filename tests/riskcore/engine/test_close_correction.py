"""A corrected close, against a twin that was given the right one."""

import datetime as dt
import random
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine, Settings
from riskcore.events import Close, CloseCorrection, Fx, Haircut, Instrument, Split
from riskcore.state.closed_days import CORRECTABLE_CLOSES
from streams.service.journal import snapshots
from tests.formats.store import LINEAGE
from tests.support.events import at, close, collateral, date, held, margins, mark, number, price, settings, trade
from tests.support.manual import ROOT
from tests.support.tiers import quick_first

FUTURES = {"F": "EUR", "G": "SEK"}
OPTIONS = {f"{future}{right}": (future, right) for future in FUTURES for right in ("call", "put")}


def correction(day, rates=None, **prices):
    rates = {name: number(rate) for name, rate in (rates or {}).items()}
    return CloseCorrection(date=date(day), prices=close(day, **prices).prices, rates=rates)


def future(name="F", expiry=60, **terms):
    return Instrument(instrument=name, kind="future", expiry=date(expiry), multiplier=Decimal(10), **terms)


def option(name="O", underlying="F", right="call", expiry=60, multiplier=10, **terms):
    terms = {"strike": Decimal(100), "volatility": Decimal("0.3"), "multiplier": Decimal(multiplier)} | terms
    return Instrument(instrument=name, kind="option", underlying=underlying, right=right, expiry=date(expiry), **terms)


def market(draw, days):
    """Stocks, futures and options in two currencies, with expiries, splits, gaps, late closes and new settings."""
    ends = {name: draw.randint(3, days + 6) for name in FUTURES}
    ends |= {name: draw.randint(2, ends[underlying]) for name, (underlying, _) in OPTIONS.items()}
    terms = [future(name, ends[name], currency=currency) for name, currency in FUTURES.items()]
    terms += [
        option(name, on, right, ends[name], draw.choice([10, 10, 1]), currency=FUTURES[on])
        for name, (on, right) in OPTIONS.items()
    ]
    events = [settings(currency="EUR"), Instrument(instrument="Y", currency="SEK"), *terms]
    events += [Haircut(asset="X", haircut=Decimal(0)), collateral("A", 10, asset="X")]

    def quote(name):
        return round({"SEK": 0.1}.get(name, 3 if name in OPTIONS else 100) * draw.uniform(0.95, 1.05), 4)

    events += [price(quote(name), name, clock="08:00") for name in ("X", "Y", *FUTURES, *OPTIONS)]
    for day in range(1, days + 1):
        names = [name for name in ("X", "Y", *["Z"] * (day > 3), *ends) if ends.get(name, day) >= day]
        today = [
            trade(*draw.sample("ABC", 2), draw.choice([1, 7, "2.5"]), quote(name), name, day)
            for name in draw.sample(names, len(names) if day == 1 else draw.randint(0, 2))
        ]
        today += draw.choice(
            [
                *[[]] * 5,
                [Fx(time=at(day), currency="SEK", rate=number(quote("SEK")))],
                [settings(decay=draw.choice([0.5, 0.97]), history_days=draw.choice([0, 3, 500]))],
                [replace(draw.choice(terms[2:]), volatility=number(round(draw.uniform(0.1, 0.5), 6)))],
            ]
        )
        is_late = day > 1 and draw.random() < 0.15
        events[len(events) - is_late : len(events) - is_late] = today
        if draw.random() < 0.1:
            events.append(Split(date=date(day + 1), instrument=draw.choice("XY"), new=3, old=2))
        official = close(day, **{name: quote(name) for name in names if draw.random() < 0.5})
        events.append(replace(official, rates={"SEK": number(quote("SEK"))} if draw.random() < 0.5 else {}))
    return events


def with_slips(draw, right):
    """Some prices are wrong or left out, and each is put right later, some by way of another wrong one."""
    careless, mends = list(right), []
    closes = [place for place, event in enumerate(right) if type(event) is Close]
    for count, place in enumerate(closes):
        for field in ("prices", "rates"):
            for name, value in getattr(right[place], field).items():
                is_first = name == "SEK" and not any(right[each].rates for each in closes[:count])
                if draw.random() > 0.15 or name == "Z":
                    continue
                slips = [value * Decimal(factor) for factor in ("100", "0.01", "1.08", "0.93")]
                given = getattr(careless[place], field) | {name: draw.choice(slips)}
                if not is_first and draw.random() < 0.2:
                    del given[name]
                careless[place] = replace(careless[place], **{field: given})
                last = [*closes, len(right)][min(count + CORRECTABLE_CLOSES, len(closes))]
                values = [draw.choice(slips), value][draw.randint(0, 1) :]
                places = sorted(draw.randint(place + 1, draw.choice([last, min(place + 6, last)])) for _ in values)
                for later, each in zip(places, values, strict=True):
                    mends.append((later, CloseCorrection(date=right[place].date, **{field: {name: each}})))
    mends.sort(key=lambda each: each[0])
    for place, mend in reversed(mends):
        careless.insert(place, mend)
    return careless


def run(engine, events, paid):
    outcome = engine.apply(events)
    assert outcome.rejects == []
    for closed in outcome.closes:
        paid.update({each.member: each.variation_margin for each in closed.margins})


def assert_same(engine, reference, *fields):
    book, expected = engine.book(), reference.book()
    for field in ("marks", "scales", "returns", "covariance", "history", "quantities", "collateral", *fields):
        np.testing.assert_allclose(getattr(book, field), getattr(expected, field), rtol=1e-9, atol=1e-12, err_msg=field)
    assert [each.volatility for each in book.options] == approx([each.volatility for each in expected.options])
    for member, margin in margins(reference).items():
        assert margins(engine)[member].requirement == approx(margin.requirement)


@pytest.mark.parametrize("seed", quick_first(6, range(60)))
def test_corrected_book_is_that_of_the_right_closes_and_the_next_close_pays_the_difference(seed):
    draw = random.Random(seed)
    days = draw.choice([2, 5, 5, 9, 9, CORRECTABLE_CLOSES + 5])
    right = market(draw, days)
    careless = with_slips(draw, right)
    engine, whole, reference, paid, due = Engine(), Engine(), Engine(), Counter(), Counter()
    cut = draw.randrange(len(careless))
    run(engine, careless[:cut], paid)
    engine = Engine.restore(engine.snapshot())
    run(engine, careless[cut:], paid)
    run(reference, right, due)
    assert_same(engine, reference)
    whole.apply(careless)
    assert whole.snapshot() == engine.snapshot()

    engine, last = Engine.restore(engine.snapshot()), replace(close(days + 1, F=99, G=98), rates={"SEK": number(0.12)})
    run(engine, [last], paid)
    run(reference, [last], due)
    assert_same(engine, reference, "costs")
    assert dict(paid) == approx(dict(due), abs=1e-6)


def test_wildest_slip_leaves_no_trace_even_in_a_stock_that_never_moves():
    engine, reference = (Engine(Settings(decay=0.01)) for _ in range(2))
    closes = [close(day, X=5, Y=10 + day % 2) for day in range(1, 22)]
    reference.apply(closes)
    engine.apply([*closes[:-2], close(20, X="1e12", Y="1e-12"), closes[-1], correction(20, X=5, Y=10)])
    assert 0 < reference.book().covariance[0, 0] < 1e-40
    assert (engine.book().covariance == reference.book().covariance).all()


@pytest.mark.parametrize("expiry", [1, 60])
def test_what_was_paid_too_much_is_a_loss_until_the_next_close_takes_it_back(expiry):
    engine = Engine()
    outcome = engine.apply([future(expiry=expiry), trade(quantity=2, price=100, instrument="F"), close(1, F=150)])
    assert outcome.closes[0].margins[0].variation_margin == 1000
    engine.apply([correction(1, F=105)])
    assert margins(engine)["A"].unrealised_loss == 900
    second, third = engine.apply([close(2), close(3)]).closes
    assert [each.variation_margin for each in (*second.margins, *third.margins)] == [-900, 900, 0, 0]
    assert margins(engine)["A"].unrealised_loss == 0


def test_option_that_should_have_expired_in_the_money_pays_and_delivers():
    engine = Engine()
    engine.apply([future(), option(expiry=1), price(100, "F"), trade(quantity=3, price=1, instrument="O")])
    engine.apply([close(1, F=10.4), close(2, F=106), correction(1, F=104)])
    assert held(engine, "A", "F") == 3
    assert engine.apply([close(3)]).closes[0].margins[0].variation_margin == 3 * 10 * (106 - 100)


def test_correction_is_told_in_the_shares_of_its_day_and_a_new_slip_is_a_jump():
    engine = Engine()
    engine.apply([close(1, X=100), close(2, X=10100), Split(date=date(3), instrument="X", new=2, old=1)])
    (told,) = engine.apply([correction(2, X=101)]).alerts
    assert (told.kind, told.date, told.instrument) == ("close_corrected", date(2), "X")
    assert (told.previous_price, told.price, mark(engine)) == (10100, 101, 50.5)
    assert [each.kind for each in engine.apply([correction(2, X=1.01)]).alerts] == ["close_corrected", "price_jump"]


@pytest.mark.parametrize(
    ("event", "reason", "cause"),
    [
        (correction(2, X=1), "outdated", "too old"),
        (correction(5, X=1), "invalid", "no close on 2024-01-05"),
        (correction(99, X=1), "invalid", "has not closed"),
        (correction(4, X=1, TYPO=1), "invalid", "TYPO is unknown"),
        (correction(4, X=1, NEW=1), "invalid", "NEW had no price yet"),
        (correction(4, X=1, rates={"SEK": 1}), "invalid", "SEK is unknown"),
    ],
)
def test_what_cannot_be_put_right_is_refused_whole_and_says_why(event, reason, cause):
    engine = Engine()
    engine.apply([*(close(2 * day, X=10) for day in range(1, CORRECTABLE_CLOSES + 2)), price(5, "NEW", day=70)])
    before = engine.book().covariance
    (reject,) = engine.apply([event]).rejects
    assert reject.reason == reason and cause in reject.detail
    assert (engine.book().covariance == before).all()
    assert engine.apply([correction(4, X=11)]).rejects == []


def test_close_from_before_the_upgrade_is_refused_and_the_first_one_after_it_is_put_right():
    record = (ROOT / "tests" / "formats" / "version-2" / "snapshot.msgpack").read_bytes()
    engine, reference = (
        reader.engine for _ in range(2) for _, reader in snapshots.from_records([(0, record)], LINEAGE)
    )
    old = CloseCorrection(date=engine.calendar.last_close, prices={"X": Decimal(7)})
    (reject,) = engine.apply([old]).rejects
    assert reject.reason == "outdated" and "before the upgrade" in reject.detail
    for each in engine, reference:
        each.apply([settings(assume_funded=False, margin_rule="off")])  # Those remember the close as it was.
    assert engine.apply([close(4, X=700, Z=12), close(5), correction(4, X=7, Z=9)]).rejects == []
    reference.apply([close(4, X=7, Z=9), close(5)])
    assert_same(engine, reference)


def test_correction_needs_a_price_or_a_rate():
    with pytest.raises(ValueError, match="needs a price or a rate"):
        correction(1)


@pytest.mark.parametrize(
    ("before", "day", "refusal"),
    [
        ([], 11, "it is 2024-01-10 in Asia/Kathmandu"),
        ([], 10, None),  # It is still the 9th in UTC.
        ([trade(day=1)], 2, "2024-01-01 is still open"),
        ([trade(day=1)], 1, None),
        ([trade(day=1), close(1)], 2, None),
        ([trade(day=1), trade(day=2)], 2, None),
    ],
)
def test_checked_close_is_refused_if_its_day_has_not_begun(before, day, refusal):
    engine, now = Engine(Settings(timezone="Asia/Kathmandu")), at(9, "20:00").replace(tzinfo=dt.UTC).timestamp()
    outcome = engine.apply([*before, Close(date=date(day), checks=("day",))], received=now)
    assert [refusal in each.detail for each in outcome.rejects] == [True] * bool(refusal)
    assert len(engine.apply([close(day)], received=now).closes) == bool(refusal)


def test_checked_close_tells_of_a_jump_in_what_nobody_holds_and_when_it_is_late():
    engine = Engine()
    engine.apply([replace(close(1, X=10, Y=10), rates={"SEK": Decimal(1)}), price(10, day=3)])
    checked = replace(close(2, X=1000, Y=11, NEW=5), rates={"SEK": Decimal(9)}, checks=("prices",))
    jumps = [(each.instrument, each.price) for each in engine.apply([checked]).alerts if each.kind == "price_jump"]
    assert jumps == [("X", 1000), ("SEK", 9)]
