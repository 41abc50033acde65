"""Events taken in runs against the same events taken one by one."""

import datetime as dt
import math
import random
from decimal import Decimal
from unittest.mock import patch

import msgspec
import pytest
from msgspec.structs import replace

from riskcore import Engine
from riskcore.engine.handlers import HANDLERS, runs
from riskcore.events import Cancel, Dividend, Fx, Instrument, Member, Price, Split, Trade
from riskcore.zone import Zone
from tests.support.derivatives import future, option
from tests.support.events import at, close, collateral, date, price, settings, trade
from tests.support.histories import CONTRACTS
from tests.support.tiers import quick_first

INSTRUMENTS = "ABCDEFGH" * 8 + "QWYZ"
SIDES = (("A", "buy"), ("B", "sell"))
TERMS = [
    *CONTRACTS,
    Instrument(instrument="A", kind="future", multiplier=Decimal(25), expiry=date(2), family="AH"),
    Instrument(instrument="B", currency="SEK"),
]


def odd_trade(draw, usual, earlier):
    """One that differs from an ordinary trade in one way."""
    time, one_side = usual.time, {"buyer": None, "seller": None, "member": usual.buyer, "side": "buy"}
    changes = [
        {"id": earlier.id, "instrument": earlier.instrument},
        {"id": "cancelled early"},
        one_side,
        {"buyer_account": "client"},
        {"seller": usual.buyer},
        {"seller": f"new {draw.random()}"},
        {"instrument": f"new {draw.random()}"},
        {"quantity": Decimal(draw.choice(["0.5", "1e-7", "9e9", "1e15"]))},
        {"price": Decimal(draw.choice(["10.0000001", "10.00000000000000000001", "15", "999999999999.000001"]))},
        {"time": time + dt.timedelta(seconds=draw.choice([-600, 600, -86_400, 86_400, 30 * 86_400]))},
        {"time": time.replace(tzinfo=None if time.tzinfo else dt.timezone(dt.timedelta(hours=1)))},
    ]
    return draw.choice([earlier, *(replace(usual, **each) for each in changes)])


def other_event(draw, day, time, earlier):
    instrument = draw.choice(INSTRUMENTS)
    return draw.choice(
        [
            price(10, instrument, day),
            Price(time=time - dt.timedelta(days=1), instrument=instrument, price=Decimal(10), spread=Decimal("0.1")),
            Price(time=time, instrument=instrument, price=Decimal(10), spread=Decimal("0.1")),
            Fx(time=time, currency="SEK", rate=Decimal(draw.randint(100, 110)) / 1000),
            Cancel(time=time, instrument=instrument, trade_id="cancelled early"),
            Cancel(time=time, instrument=earlier.instrument, trade_id=earlier.id),
            Split(date=date(day + 1), instrument="C", new=3, old=2),
            Dividend(date=date(day + draw.randint(0, 2)), instrument=draw.choice("EF"), amount=Decimal("0.3")),
            Member(member="M2", parent=draw.choice(["M3", None])),
            settings(price_precedence_seconds=draw.choice([5, 60]), initial_volatility=0.002, halt_closes=1),
            settings(margin_method=draw.choice(["span", "margin_a"])),
            [
                Instrument(instrument=f"A{day}", kind="future", expiry=date(30), family="AH"),
                trade("M1", "M2", instrument=f"A{day}", time=time),
            ][draw.randrange(2)],
            collateral("M1", 500, day, asset="D", haircut=Decimal("0.1")),
            collateral(f"M{draw.randrange(9)}", draw.choice([0, 300]), day),
            settings(currency=draw.choice(["EUR", "SEK"])),
            settings(margin_rule="floor", default_fund=500, refit_seconds=100),
            settings(timezone="Asia/Kathmandu", imbalance_seconds=20),
            *TERMS,
        ]
    )


def history(seed):
    draw = random.Random(seed)
    events, earlier = [settings(minimum_call=10), *TERMS[: draw.choice([0, len(TERMS)])]], trade()
    for day in range(1, 5):
        time = at(day, draw.choice(["10:00", "23:55"])).replace(tzinfo=draw.choice([None, dt.UTC]))
        for _ in range(10):
            shared = draw.choice(
                [{}] * 6
                + [{"trade_date": date(day + ahead)} for ahead in (-1, 0, 1, 14)]
                + [{"settlement_date": date(day + 1)}, {"currency": "EUR"}, {"currency": "SEK"}]
            )
            for _ in range(draw.randint(1, 60)):
                time += dt.timedelta(seconds=draw.choice([0, 0.25, 3]))
                terms = (draw.randint(1, 300), Decimal(draw.randint(990, 1000)) / 100, draw.choice(INSTRUMENTS))
                members = (f"M{number}" for number in draw.sample(range(9), 2))
                usual = trade(*members, *terms, id=str(len(events)), time=time, **shared)
                events.append(odd_trade(draw, usual, earlier) if draw.random() < 0.04 else usual)
                earlier = draw.choice([earlier, usual])
            events.append(other_event(draw, day, time, earlier))
        events += [close(day)] * (draw.random() < 0.8)
    return events


def as_they_come(seed, events):
    """With fractions, prices in between, and sides apart: together, late, twice, for a client, or never."""
    draw, mixed, late = random.Random(seed), [], []
    apart, lost, priced = draw.choice([0.3, 1]), draw.choice([0, 0.03]), draw.choice([0, 0.1, 0.5])
    for event in events:
        if type(event) is not Trade or not event.buyer or event.quantity > 1e14:
            mixed.append(event)
            continue
        event = replace(event, quantity=event.quantity + Decimal(draw.choice(["0", "0.50", "0.125", "0.654321"])))
        if draw.random() < priced:
            time = event.time - dt.timedelta(seconds=draw.choice([0, 0, 0, 0, 4]))
            terms = {"instrument": draw.choice(INSTRUMENTS), "price": Decimal(draw.randint(985, 1000)) / 100}
            more = draw.choice([{}] * 9 + [{"spread": Decimal("0.02")}] * 3 + [{"by": "desk"}])
            mixed.append(Price(time=time, **terms, **more))
        if draw.random() >= apart:
            mixed.append(event)
            continue
        bare = replace(event, buyer=None, seller=None, buyer_account=None, member=event.buyer, side="buy")
        sides = [replace(bare, account=event.buyer_account), replace(bare, member=event.seller, side="sell")]
        first, second = draw.sample(sides, 2)
        second = replace(second, **draw.choice([{}] * 30 + [{"price": Decimal("9.93")}, {"account": "client"}]))
        late += [second] * (draw.random() >= lost) + [draw.choice([first, second, event])] * (draw.random() < 0.02)
        mixed.append(first)
        while late and draw.random() < 0.7:
            mixed.append(late.pop(0))
    waits = {"imbalance_seconds": draw.choice([0, 5, 600, 600]), "price_precedence_seconds": draw.choice([0, 4, 900])}
    return [settings(**waits, initial_volatility=draw.choice([0.004, 0.02])), *mixed]


def play(events, shortest, received=None):
    """The outputs and the snapshot, and how many trades and prices were taken one by one."""
    engine = Engine()
    with patch.object(runs, "SHORTEST", shortest), patch.dict(HANDLERS):
        alone, recorder = [], engine.record()
        for kind in (Trade, Price):
            handle = HANDLERS[kind].handle
            HANDLERS[kind] = HANDLERS[kind]._replace(handle=lambda *given, h=handle: (alone.append(given), h(*given)))
        outcome = engine.apply(events, received=received)
    margins = [(each.seq, each.margin_table, each.calls, each.peak) for each in recorder.take()]
    return msgspec.to_builtins([outcome, engine.figures(), margins]), engine.snapshot(), len(alone)


@pytest.mark.parametrize("seed", quick_first(3, range(40)))
def test_runs_leave_the_same_bits_as_single_trades(seed):
    events, received = history(seed), at(3, "09:57").replace(tzinfo=dt.UTC).timestamp() if seed % 2 else None
    *in_runs, left_over = play(events, 1 + seed % 3, received)
    *singly, trades = play(events, math.inf, received)
    assert in_runs == singly
    assert left_over < trades


@pytest.mark.parametrize("seed", quick_first(3, range(40)))
def test_runs_of_sides_fractions_and_prices_leave_the_same_bits_in_batches_of_any_size(seed):
    events = as_they_come(seed, history(seed))
    for end in (len(events) // 7, len(events) // 2, len(events)):  # A close clears much of what a run leaves.
        assert play(events[:end], 1 + seed % 3)[:2] == play(events[:end], math.inf)[:2]


def test_sides_fractions_and_prices_are_not_taken_one_by_one():
    events = []
    for number in range(3_000):
        time, terms = (
            at(1) + dt.timedelta(seconds=3 * number),
            (Decimal(number % 7 + 1) * Decimal("0.123457"), 10 + number % 3 / 100),
        )
        whole = trade("A", "B", *terms, "XYZ"[number % 3], id=str(number), time=time)
        events += [replace(whole, buyer=None, seller=None, member=name, side=side) for name, side in SIDES]
        events += [Price(time=time, instrument="X", price=Decimal(10))] * (number % 10 == 0)
    events = [settings(price_precedence_seconds=10), *events]
    *in_runs, left_over = play(events, runs.SHORTEST)
    assert in_runs == list(play(events, math.inf)[:2])
    assert left_over <= runs.LONGEST / 6


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe"])
@pytest.mark.parametrize("day", [dt.date(2024, 3, 31), dt.date(2024, 10, 6), dt.date(2024, 10, 27)])
def test_local_times_are_located_alike_when_the_clocks_change(zone, day):
    times = [dt.datetime.combine(day, dt.time(hour, 30, 0, 123_457)) for hour in range(22)]
    assert Zone(zone).locate_all(times)[0] == [Zone(zone).locate(time)[0] for time in times]


@pytest.mark.parametrize("seed", quick_first(3, range(12)))
def test_runs_of_options_and_their_futures_leave_the_same_bits_as_single_trades(seed):
    draw, time = random.Random(seed), at(2)
    prices = {"F": [99, 100, 100, 104], "G": [100, 101], "C": ["1.5", 4, 4], "P": ["0.5", 5, 9], "GP": [2, 3]}
    events = [settings(margin_method=draw.choice(["margin_a", "span"]), price_precedence_seconds=4)]
    events += [
        future(family="OIL"),
        future("G", family="OIL", changes="absolute"),
        option("GP", "put", 99, underlying="G"),
    ]
    events += [option("C", "call", 100), option("P", "put", 102, interest_rate=0.05), close(1, F=100, G=100)]
    for step in range(400):
        time += dt.timedelta(seconds=draw.choice([0, 0, 1, 1, -1, 2]))
        name = draw.choice(["F", "G", *["C", "P", "GP"] * 3] if step > 30 else "CP")
        value = Decimal(draw.choice(prices[name]))
        usual = trade(draw.choice("ABC"), draw.choice("CDE"), draw.randint(1, 9), value, name, time=time)
        events.append(Price(time=time, instrument=name, price=value) if draw.random() < 0.02 else usual)
        if step in (20, 399):  # The snapshot has only the last few tries at each volatility.
            *in_runs, left_over = play(events, 1)
            *singly, trades = play(events, math.inf)
            assert in_runs == singly
    assert left_over < 0.8 * trades


@pytest.mark.parametrize(
    ("before", "last"),
    [
        ([trade(quantity=1, price="20000000000.000001")], trade(quantity=1, price="20000000000.000001")),
        ([trade(), close(1), trade(instrument="Y", clock="09:00")], trade(price=10.5, clock="09:00")),
        ([trade(), trade(instrument="Y", day=2, trade_date=date(16))], trade(trade_date=date(16))),
        ([trade(), trade("B", "A"), settings(default_fund=5), close(0)], trade()),
        ([TERMS[-1], trade(instrument="B"), collateral("C", 0)], trade("C", instrument="B")),
    ],
    ids=["dear", "closed day", "dated too far ahead", "book was empty at a refit", "no exchange rate"],
)
def test_rare_trade_is_left_to_the_single_path(before, last):
    events = [*before, collateral("A", 0), last]
    assert play(events, 1) == play(events, math.inf)


def test_ordinary_trades_are_not_taken_one_by_one():
    events = [trade(price=10 + number % 3 / 100) for number in range(5_000)]
    assert play(events, runs.SHORTEST)[2] <= runs.LONGEST / 6
    assert play([events[0], collateral("A", 0), *events[1:]], runs.SHORTEST)[2] == 1


def test_sums_too_large_for_the_grid_stay_exact():
    there, back = ([trade(*sides, 10**9 + 1, "99.999999") for _ in range(200)] for sides in ("AB", "BA"))
    engine = Engine()
    engine.apply(there[:1])
    engine.apply(there[1:])
    assert engine.book().costs[0, 0] == float(200 * (10**9 + 1) * Decimal("99.999999"))
    engine.apply(back)
    assert not engine.book().costs.any() and engine.figures().risk.margin_a == 0


@pytest.mark.parametrize("seed", quick_first(1, range(4)))
def test_runs_leave_the_same_bits_while_parts_take_grids_from_each_other(seed, monkeypatch):
    monkeypatch.setattr("riskcore.state.ledger._MOST_GRIDS", 2)
    monkeypatch.setattr("riskcore.state.cells._FEW", 8)
    events = history(seed)
    *in_runs, left_over = play(events, 1)
    *singly, trades = play(events, math.inf)
    assert in_runs == singly
    assert left_over < trades


def test_run_stops_where_the_net_of_many_parts_is_too_large_for_its_grid():
    large = [trade(quantity=10**9, price=140, settlement_date=date(day)) for day in range(2, 18)]
    events = [trade(quantity=1, price=140), *large, collateral("A", 0), trade(quantity=10**9, price=140)]
    assert play(events, 1) == play(events, math.inf)


def test_samples_are_the_figures_after_their_events_and_miss_no_peak():
    events = [trade(f"M{n % 5}", f"M{n % 7 + 5}", n % 9 + 1, 10 + n % 3 / 100, "XYZ"[n % 3]) for n in range(300)]
    whole, stepwise, expected = Engine(), Engine(), []
    sampler = whole.sample(40)
    peak = whole.apply(events).crowdix_peak
    for start in range(0, 300, 40):
        highest = stepwise.apply(events[start : start + 40]).crowdix_peak
        expected.append((stepwise.figures().risk.time, stepwise.figures().risk.crowdix, highest))
    assert sampler.take() == expected
    assert peak == max(each[2] for each in expected)
