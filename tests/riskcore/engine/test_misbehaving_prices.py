"""Prices that must not be believed, prices that stop, and a fall that is no loss."""

import math
from decimal import Decimal

import pytest
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine
from riskcore.comparison.recorder import ComparisonRecorder
from riskcore.events import Cancel, CloseCorrection, Dividend, Member, Split
from riskcore.model.methods import METHODS
from streams.inputs.decoding import decode_record
from tests.support.derivatives import engine_after, future, option, swings, swung_variance
from tests.support.events import at, close, collateral, date, margins, mark, price, reasons, settings, states, trade
from tests.support.reference import assert_agrees_with_reference

Z = 2.326348
FALLEN = [*swings(X=50), trade("A", "B", 1000, 50, day=41), trade("C", "D", 10, 45, day=41, clock="11:00")]


def sides(buyer, seller, value, **fields):
    shared = {"price": value, "day": 41, "clock": "12:00", "id": "both"} | fields
    return [trade(None, None, 1, member=name, side=side, **shared) for name, side in ((buyer, "buy"), (seller, "sell"))]


@pytest.mark.parametrize(
    "own",
    [
        [trade("A", "A", 1, 50, day=41, clock="12:00")],
        [trade("A", "A", 1, 50, day=41, clock="12:00", seller_account="client")],
        [Member(member="A", parent="P"), Member(member="E", parent="P"), trade("A", "E", 1, 50, day=41, clock="12:00")],
        [Member(member="E", parent="A"), *sides("A", "E", 50)],
        sides("A", "A", 50),
        sides("A", "A", 50)[::-1],
        [trade("A", "A", 1, 50, day=41, clock="12:00") for _ in range(40)],
    ],
    ids=["itself", "its client", "sister", "child, one-sided", "one-sided", "sell first", "in a run"],
)
def test_member_cannot_erase_its_loss_by_trading_with_itself(own):
    engine = engine_after(*FALLEN, *own)
    assert mark(engine) == 45
    assert margins(engine)["A"].unrealised_loss == approx(5000, abs=5)
    engine.apply([close(41)])
    assert mark(engine) == 45


def test_own_trade_does_not_become_the_mark_when_a_later_one_is_cancelled():
    later = [
        trade("C", "D", 1, 47, day=41, clock="13:00", id="slip"),
        Cancel(time=at(41), instrument="X", trade_id="slip"),
    ]
    assert mark(engine_after(*FALLEN, *sides("A", "A", 50), *later)) == 45


@pytest.mark.parametrize("first", [[trade("A", "A", 1, 8, day=41, clock="12:00")], sides("A", "A", 8)])
def test_own_trade_is_an_instruments_first_price_until_any_true_one(first):
    engine = engine_after(*first, trade("A", "A", 1, 9, day=41, clock="13:00"))
    assert mark(engine) == 8
    engine.apply([trade(price=7, day=41, clock="11:00")])
    assert mark(engine) == 7


@pytest.mark.parametrize("closes", [[], [close(39)], [close(39, C=5), close(40, F=101)]])
@pytest.mark.parametrize("one_sided", [False, True])
def test_own_trade_in_an_option_leaves_its_volatility_though_the_future_has_moved_since_its_last_price(
    closes, one_sided
):
    day = 41 if closes else 39
    first = [future(), option("C", "call", 100), price(100, "F", 39), trade(price=5, instrument="C", day=39)]
    engine = engine_after(*first, *closes, price(103, "F", day, "11:00"))
    before = engine.book().options
    for number in range(12):
        own = {"instrument": "C", "day": day, "id": str(number)}
        engine.apply(sides("B", "B", 4, **own) if one_sided else [trade("B", "B", 1, 4, clock="12:00", **own)])
    assert engine.book().options == before


def test_trades_mark_again_once_the_price_feed_has_been_silent_for_a_quarter_of_an_hour():
    engine, seen = engine_after(*swings(X=50), price(50, day=41)), []
    for clock, value in [("10:14:59", 40), ("10:15", 49.5), ("10:20", 48), ("10:25", 49.9)]:
        outcome = engine.apply([trade(price=value, day=41, clock=clock)])
        seen.append(
            (mark(engine), [(each.price, each.previous_price) for each in outcome.alerts if each.kind == "price_stale"])
        )
    assert seen == [(50, []), (49.5, []), (48, [(48, 50)]), (49.9, [])]
    assert engine.figures().risk.stale_prices == 1
    outcome = engine.apply([price(49.9, day=41, clock="10:26"), trade(price=30, day=41, clock="10:27")])
    assert (states(outcome, "price_stale"), mark(engine)) == (["cleared"], 49.9)


def test_stale_price_is_found_in_a_run_of_trades_and_ends_with_the_day():
    falling = [trade(price=50 - Decimal(n) / 20, day=41, clock=f"10:{n:02}") for n in range(60)]
    outcome = engine_after(*swings(X=50), price(50, day=41)).apply([*falling, close(41)])
    first = next(each.price for each in falling if 50 - each.price > 50 * math.sqrt(swung_variance()))
    stale = [each for each in outcome.alerts if each.kind == "price_stale"]
    assert ([each.state for each in stale], stale[0].price) == (["raised", "cleared"], float(first))


def test_price_event_is_the_mark_again_if_the_trade_that_outlived_it_is_cancelled():
    engine = engine_after(price(10), trade(price=9, clock="10:10"), trade(price=5, clock="11:00", id="slip"))
    outcome = engine.apply([Cancel(time=at(), instrument="X", trade_id="slip")])
    assert (mark(engine), states(outcome, "price_stale")) == (10, ["cleared"])


@pytest.mark.parametrize("bad", ["0", "-3", "1e13", "1e-13", '"NaN"', '"Infinity"', "null", '"N/A"', "[]"])
def test_one_bad_price_or_rate_in_a_close_leaves_that_at_its_mark_and_the_others_close(bad):
    engine = engine_after(replace(close(1, X=10, Y=10), rates={"SEK": Decimal(2)}), trade(price=11, day=2))
    given = f'"prices": {{"X": {bad}, "Y": 12, "NEW": {bad}}}, "rates": {{"SEK": {bad}}}'
    outcome = engine.apply(decode_record(f'{{"type": "close", "date": "{date(2)}", {given}}}'.encode()))
    refused = [(each.instrument, each.date) for each in outcome.alerts if each.kind == "price_refused"]
    assert (refused, len(outcome.closes)) == ([(name, date(2)) for name in ("X", "NEW", "SEK")], 1)
    assert engine.book().history[-1] == approx([math.log(1.1), math.log(1.2)])
    assert engine.apply([CloseCorrection(date=date(2), prices={"X": Decimal("10.5")})]).rejects == []


def test_option_that_settles_at_nothing_raises_no_alert():
    engine = engine_after(future(), option("C", "call", 300), price(100, "F"), price(0.01, "C"))
    assert states(engine.apply([close(1, F=100, C=0)]), "price_refused") == []


def halted(closes, *more, repeated=None, **chosen):
    position = trade("A", "B", 1000, 50, day=40, settlement_date=date(900))
    *earlier, last = swings(X=50)
    silence = [close(day, **repeated or {}) for day in range(41, 41 + closes)]
    return engine_after(*earlier, position, last, *silence, *more, **{"margin_scale": 0} | chosen)


@pytest.mark.parametrize("repeated", [None, {"X": 50}], ids=["no price", "the last close again"])
@pytest.mark.parametrize("closes", [4, 5, 80])
def test_halted_stock_keeps_the_var_of_its_last_price_while_sigma_decays(closes, repeated):
    a, before = margins(halted(closes, repeated=repeated))["A"], 50_000 * math.sqrt(swung_variance())
    assert a.sigma == approx(before * 0.94 ** (closes / 2))
    at_its_last_price = 50_000 * math.sqrt(max(swung_variance(), swung_variance(days=39)))
    assert a.requirement == approx(Z * (a.sigma if closes < 5 else at_its_last_price))
    assert a.requirement_parts.halted == approx(a.requirement - Z * a.sigma, abs=1e-3)


@pytest.fixture(scope="module")
def long_halt():
    return halted(200).snapshot()


@pytest.mark.parametrize("model", ["normal", "student_t", "historical", "t_copula"])
@pytest.mark.parametrize("method", METHODS)
def test_halt_holds_under_every_method_and_scenario_model(long_halt, method, model):
    chosen = settings(margin_method=method, scenario_model=model, scenario_count=4000, var_level=0.9, history_days=100)
    engine = Engine.restore(long_halt)
    assert engine.apply([chosen]).rejects == []
    assert margins(engine)["A"].requirement > 50_000 * 0.02 > 100 * margins(engine)["A"].sigma
    assert_agrees_with_reference(engine)


def test_halt_ends_at_the_close_after_a_new_price_and_a_stock_that_trades_at_one_price_has_none():
    engine = halted(9, trade("C", "D", 1, 50, day=50))
    assert margins(engine)["A"].requirement_parts.halted > 0
    engine.apply([each for day in range(50, 60) for each in (trade("C", "D", 1, 50, day=day), close(day))])
    assert margins(engine)["A"].requirement_parts.halted == 0


def dividend(amount=15, day=42):
    return Dividend(date=date(day), instrument="X", amount=Decimal(amount))


BOUGHT = [*swings(X=50), trade("A", "B", 1000, 50, day=41, id="cum")]


@pytest.mark.parametrize("place", range(4), ids=["long before", "before the close", "after it", "after the fall"])
@pytest.mark.parametrize("close_is_late", [False, True])
def test_dividend_is_no_loss_and_no_return_whenever_it_comes(place, close_is_late):
    later = [close(41, X=51), price(36, day=42)][:: -1 if close_is_late else 1]
    events = [BOUGHT[-1], *later]
    engine = engine_after(*BOUGHT[:-1])
    outcome = engine.apply([*events[:place], dividend(), *events[place:]])
    variance = 0.94 * swung_variance() + 0.06 * math.log(51 / 50) ** 2
    a, b = margins(engine)["A"], margins(engine)["B"]
    assert (a.sigma, a.unrealised_loss, b.unrealised_loss) == approx((36_000 * math.sqrt(variance), 0, 1000))
    assert bool(states(outcome, "price_jump")) == (place > events.index(later[not close_is_late]))
    engine.apply([close(42)])
    assert engine.book().history[-1, 0] == approx(0)


@pytest.mark.parametrize("eve", [[], [close(41), price(50, day=41, clock="20:00")]], ids=["not closed", "after hours"])
def test_close_of_an_ex_date_with_no_price_takes_the_dividend_off_the_last_one(eve):
    engine = engine_after(*BOUGHT, *eve, dividend(), close(42))
    assert (mark(engine), margins(engine)["B"].unrealised_loss, engine.book().history[-1, 0]) == (35, 0, 0)


@pytest.mark.parametrize(
    ("action", "restated"),
    [
        (dividend("0.2", 101), 50),
        (dividend("0.2", 101), 49.8),
        (Split(date=date(101), instrument="X", new=3, old=1), 16.67),
    ],
)
def test_close_that_an_exchange_restates_for_a_dividend_or_a_split_ends_no_halt(action, restated):
    before = margins(halted(60))["A"].requirement
    assert margins(halted(60, action, close(101, X=restated)))["A"].requirement == approx(before, rel=0.005)


def test_dividend_changes_nothing_before_its_ex_date_and_then_lowers_the_mark_and_a_pledge():
    engine = engine_after(*BOUGHT, collateral("C", 10, 41, asset="X", haircut=Decimal(0)))
    before = margins(engine)["A"].requirement
    engine.apply([dividend()])
    assert (mark(engine), margins(engine)["A"].requirement) == (50, approx(before))
    engine.apply([price(1, "OTHER", 42)])
    assert (mark(engine), margins(engine)["C"].collateral, margins(engine)["A"].unrealised_loss) == (35, 350, 0)


def test_trades_from_before_the_ex_date_are_converted_also_if_they_come_late_and_can_be_cancelled():
    engine = engine_after(
        *BOUGHT, close(41), dividend(), trade("C", "D", 10, 35, day=42), trade("E", "F", 10, 52, day=41)
    )
    assert [each.unrealised_loss for each in engine.figures().margins] == approx([0, 0, 0, 0, 20, 0])
    engine.apply([Cancel(time=at(42), instrument="X", trade_id="cum")])
    assert margins(engine)["A"].shortfall == 0
    assert_agrees_with_reference(engine)


@pytest.mark.parametrize("amount", ["0.1", "0.07", "1.1"])
def test_member_who_buys_with_a_dividend_and_sells_without_it_owes_exactly_nothing(amount):
    back = trade("B", "A", 3, 50 - Decimal(amount), day=42)
    engine = engine_after(trade("A", "B", 3, 50, day=41), dividend(amount), back)
    assert [each.shortfall for each in engine.figures().margins] == [0, 0]


def test_copy_without_trades_which_answers_what_ifs_knows_the_dividend_in_their_cost():
    engine = engine_after(*BOUGHT, close(41), dividend(), price(35, day=42))
    copy = Engine.restore(b"".join(engine.snapshot_pieces(trades=False)))
    copy.apply([trade("A", "B", 1, 35, day=42), price(34, day=42, clock="11:00")])
    assert margins(copy)["A"].unrealised_loss == approx(1001)
    assert_agrees_with_reference(copy)


def test_dividend_is_for_a_share_of_its_ex_date():
    split = Split(date=date(42), instrument="X", new=5, old=1)
    engine = engine_after(*BOUGHT, close(41), dividend(3), split, price(7, day=42))
    assert [each.unrealised_loss for each in engine.figures().margins] == approx([0, 0], abs=1e-9)
    assert engine.book().returns[0] == approx(0)


def test_close_before_an_ex_date_is_corrected_in_its_own_prices():
    def book(value):
        return engine_after(*BOUGHT, close(41, X=value), dividend(), close(42, X=36))

    mended = book(510)
    mended.apply([CloseCorrection(date=date(41), prices={"X": Decimal(51)})])
    assert mended.book().covariance == approx(book(51).book().covariance)


def test_dividend_that_is_repeated_late_too_large_or_on_a_future_is_rejected():
    engine = engine_after(*BOUGHT, future(), dividend())
    wrong = [dividend(), dividend(14), dividend(day=40), dividend(35, 50), replace(dividend(), instrument="F")]
    assert reasons(engine.apply(wrong)) == ["duplicate", "conflicting_duplicate", "outdated", "invalid", "invalid"]


def test_backtest_counts_no_dividend_as_a_loss():
    recorder = ComparisonRecorder(Engine(), {"scenario_count": 200})
    recorder.apply([*BOUGHT, close(41), dividend(), close(42, X=36)])
    assert recorder.result().days[0].profits == approx([1000, -1000])


@pytest.mark.parametrize("rule", ["emir_volatility_floor", "emir_stressed_weight"])
def test_rules_that_look_back_measure_a_young_stock_over_its_own_days(rule):
    young = [*swings(0.08, 11, 201, X=50), *swings(0.001, 21, 211, X=50)[1:]]
    engine = engine_after(
        *swings(days=200, OLD=9), *young, trade(quantity=1000, price=50, day=232), margin_rule=rule, margin_scale=0
    )
    a, own = margins(engine)["A"], Z * 50_000 * math.sqrt((10 * 0.08**2 + 20 * 0.001**2) / 30)
    expected = own if rule == "emir_volatility_floor" else 0.75 * a.requirement_before_rule + 0.25 * own
    assert a.requirement == approx(expected, rel=1e-6)
