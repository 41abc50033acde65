"""New months, foreign contracts, prices of zero and below, and the end of a contract."""

import math
from decimal import Decimal
from statistics import NormalDist

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine
from riskcore.analysis import Scenario, explain, what_if
from riskcore.events import Amend, CloseCorrection, Instrument, Prices
from riskcore.model.scenarios import draw_changes
from streams.inputs.decoding import decode_record
from tests.support.derivatives import MULTIPLIER, engine_after, future, option, swings, swung_variance
from tests.support.events import at, close, date, held, margins, mark, price, reasons, states, trade
from tests.support.fix import report
from tests.support.reference import assert_agrees_with_reference

GAS = [future("JAN", 60, family="GAS"), future("DEC", 360, family="GAS"), future("FEB", 90, family="GAS")]
OIL = [future(), *swings(0.05, F=20), trade("A", "B", 7, 20, "F", 41)]


def gas_closes(days=40):
    near, far = swings(0.09, days, JAN=4, X=10), swings(0.01, days, DEC=4)
    return [replace(one, prices=one.prices | other.prices) for one, other in zip(near, far, strict=True)]


def covariance(engine, *names):
    book = engine.book()
    rows = [book.instruments.index(name) for name in names]
    return book.live_covariance[np.ix_(rows, rows)]


@pytest.mark.parametrize("days", [5, 40])
@pytest.mark.parametrize("terms_come_late", [False, True])
def test_new_month_starts_with_the_volatility_and_correlations_of_its_nearest(days, terms_come_late):
    first = [trade("A", "B", 50, 4, "FEB", days + 1), GAS[2]]
    engine = engine_after(*GAS[:2], *gas_closes(days), *(first if terms_come_late else first[::-1]))
    assert margins(engine)["A"].sigma == approx(50 * 4 * MULTIPLIER * math.sqrt(swung_variance(0.09, days)))
    assert covariance(engine, "FEB", "X", "DEC") == approx(covariance(engine, "JAN", "X", "DEC"))
    assert covariance(engine, "FEB", "JAN") == approx(np.full((2, 2), swung_variance(0.09, days)))


def test_new_month_moves_with_its_nearest_until_it_has_a_close_of_its_own():
    engine = engine_after(*GAS, *gas_closes(), trade("A", "B", 50, 4, "FEB", 41), price(3, "JAN", 41, "11:00"))
    live = swung_variance(0.09) + 0.06 * math.log(3 / 4) ** 2
    assert margins(engine)["A"].sigma == approx(50 * 4 * MULTIPLIER * math.sqrt(live))
    engine.apply([close(41), close(42, FEB=4.4)])
    book = engine.book()
    assert book.history[-2:, book.instruments.index("FEB")] == approx([math.log(3 / 4), math.log(1.1)])


def test_correction_of_a_month_also_reaches_the_one_that_began_with_its_past():
    closes, listed = gas_closes(), [trade("A", "B", 50, 4, "FEB", 41), close(41)]
    wrong = replace(closes[-2], prices=closes[-2].prices | {"JAN": Decimal(400)})
    mended = engine_after(*GAS, *closes[:-2], wrong, closes[-1], *listed)
    mended.apply([CloseCorrection(date=wrong.date, prices={"JAN": closes[-2].prices["JAN"]})])
    assert margins(mended)["A"].sigma == approx(margins(engine_after(*GAS, *closes, *listed))["A"].sigma)


@pytest.mark.parametrize(
    ("changes", "first", "earlier"),
    [("absolute", 0.05, []), ("relative", 0, []), ("relative", 0.3, [close(41, JAN=-1)])],
)
def test_new_month_near_zero_has_the_risk_in_money_of_its_nearest(changes, first, earlier):
    held = [trade("C", "D", 50, 4, "JAN", 41), *earlier, trade("A", "B", 50, first, "FEB", 42)]
    engine = engine_after(GAS[0], future("FEB", 90, family="GAS", changes=changes), *swings(0.09, JAN=4), *held)
    assert margins(engine)["A"].sigma == approx(margins(engine)["C"].sigma)


def test_two_futures_that_expire_in_one_month_are_a_spread():
    spread = [
        future("WEEKLY", 53, family="GAS"),
        trade("A", "B", 50, 4, "JAN", 41),
        trade("B", "A", 50, 4, "WEEKLY", 41),
    ]
    a = margins(engine_after(GAS[0], *swings(0.09, JAN=4), *spread))["A"]
    assert a.requirement == approx(0.25 * 3 * math.sqrt(swung_variance(0.09)) * 50 * 4 * MULTIPLIER)


def test_change_since_an_earlier_book_is_explained_though_a_month_was_listed_since():
    engine = engine_after(*GAS, *gas_closes(), trade("A", "B", 50, 4, "JAN", 41), close(41))
    earlier = engine.book()
    engine.apply([trade("C", "A", 50, 4, "FEB", 42), close(42, JAN=9), close(43, JAN=3, FEB=3)])
    change = explain(engine.book(), engine.figures().risk, earlier=earlier).change
    assert change.margin_a_then + change.total == approx(engine.figures().risk.margin_a)


def test_month_that_has_had_no_price_for_long_is_passed_over():
    closes = [*gas_closes(), *swings(0.01, 6, 41, DEC=4)]
    engine = engine_after(*GAS, *closes, trade("A", "B", 50, 4, "FEB", 47))
    assert covariance(engine, "FEB") == approx(covariance(engine, "DEC"))


@pytest.mark.parametrize("terms", [future(currency="CHF"), Instrument(instrument="F", currency="CHF")])
def test_foreign_instrument_that_rises_as_its_currency_falls_keeps_its_own_risk(terms):
    closes = [replace(each, rates={"CHF": round(1000 / each.prices["F"], 12)}) for each in swings(F=800)]
    engine = engine_after(terms, *closes, trade("A", "B", 3, 800, "F", 41), currency="EUR")
    assert margins(engine)["A"].sigma == approx(3 * 1000 * float(terms.multiplier) * math.sqrt(swung_variance()))


@pytest.mark.parametrize("below", [0, -30])
@pytest.mark.parametrize("how", ["price", "prices", "trade", "amend", "fix"])
def test_future_that_falls_to_zero_or_below_is_margined_in_points_from_then_on(below, how):
    engine, time = engine_after(*OIL, trade("C", "D", 1, 0.5, "F", 41, "11:00", id="low")), at(41, "12:00")
    fall = {
        "price": lambda: price(below, "F", 41, "12:00"),
        "prices": lambda: Prices(time=time, prices={"F": Decimal(below)}),
        "trade": lambda: trade("C", "D", 1, below, "F", 41, "12:00"),
        "amend": lambda: Amend(time=time, instrument="F", trade_id="low", price=Decimal(below)),
        "fix": lambda: decode_record(report("571=1", f"55=F|32=1|31={below}|60={time:%Y%m%d-%T}|75={time:%Y%m%d}"))[0],
    }[how]()
    outcome = engine.apply([fall])
    assert [(each.price, each.scale) for each in outcome.alerts if each.kind == "absolute_changes"] == [(below, 20)]
    a, variance = margins(engine)["A"], swung_variance(0.05) + 0.06 * ((below - 20) / 20) ** 2
    assert a.unrealised_loss == approx(7 * MULTIPLIER * (20 - below))
    assert a.sigma == approx(7 * MULTIPLIER * 20 * math.sqrt(variance))

    (closed,) = engine.apply([close(41)]).closes
    assert closed.margins[0].variation_margin == approx(7 * MULTIPLIER * (below - 20))
    assert states(engine.apply([close(42, F=below + 2)]), "absolute_changes") == []
    assert engine.book().history[-2:, 0] == approx([(below - 20) / 20, 0.1])


def test_close_below_zero_switches_a_future_over_and_so_does_a_correction():
    straight = engine_after(*OIL, close(41, F=-4), close(42, F=3))
    mended = engine_after(*OIL, close(41, F=4), close(42, F=3))
    assert states(mended.apply([CloseCorrection(date=date(41), prices={"F": Decimal(-4)})]), "absolute_changes")
    assert straight.book().history[-2:, 0] == approx([-24 / 20, 7 / 20])
    assert margins(mended)["A"].sigma == approx(margins(straight)["A"].sigma)


def test_scale_that_came_from_a_wrong_close_is_corrected_with_it():
    wrong = engine_after(*OIL, close(41, F=1900), price(-1, "F", 42))
    wrong.apply([CloseCorrection(date=date(41), prices={"F": Decimal(19)})])
    assert margins(wrong)["A"].sigma == approx(
        margins(engine_after(*OIL, close(41, F=19), price(-1, "F", 42)))["A"].sigma
    )


def test_terms_can_ask_for_absolute_changes_and_cannot_take_them_back():
    engine = engine_after(*OIL)
    assert states(engine.apply([future(changes="absolute"), price(5, "F", 41, "11:00")]), "absolute_changes") == []
    assert margins(engine)["A"].sigma == approx(7 * MULTIPLIER * 20 * math.sqrt(swung_variance(0.05) + 0.06 * 0.75**2))
    assert reasons(engine.apply([future()])) == ["invalid"]


def test_scenarios_and_what_if_take_an_absolute_future_below_zero():
    engine = engine_after(
        *OIL, close(41, F=-4), close(42, F=1), scenario_model="historical", margin_method="var", var_level=0.9
    )
    assert np.concatenate([*draw_changes(engine.book())])[-2:, 0] == approx([-1.2, 0.25])
    (a,) = (each for each in what_if(engine, Scenario(shocks={"F": -0.5})).members if each.member == "A")
    assert a.shortfall.after - a.requirement.after - margins(engine)["A"].owed == approx(7 * MULTIPLIER * 10)


def test_option_on_an_absolute_future_follows_bachelier_and_may_have_a_strike_below_zero():
    def put(at_price, strike, points):
        d = (strike - at_price) / points
        return (strike - at_price) * NormalDist().cdf(d) + points * NormalDist().pdf(d)

    engine = engine_after(*OIL)
    assert reasons(engine.apply([option("P", "put", -5)])) == ["invalid"]
    points = 25 * math.sqrt(30 / 365)
    written = trade("B", "C", 1, f"{put(-2, -5, points):.12f}", "P", 41, "12:00")
    assert reasons(engine.apply([price(-2, "F", 41, "11:00"), option("P", "put", -5), written])) == []
    assert engine.book().options[0].volatility == approx(25 / 20)
    engine.apply([price(-9, "F", 41, "13:00")])
    assert margins(engine)["C"].unrealised_loss == approx(MULTIPLIER * (put(-9, -5, points) - put(-2, -5, points)))
    assert_agrees_with_reference(engine)
    (closed,) = engine.apply([close(70, F=-8)]).closes
    assert (closed.margins[2].variation_margin, held(engine, "C", "F")) == (approx(-3 * MULTIPLIER), 1)


def test_option_keeps_the_value_of_its_last_price_when_its_future_switches_over():
    quoted = [option("P", "put", 5), price(2, "F", 41, "11:00"), price(3.5, "P", 41, "11:00")]
    engine = engine_after(*OIL, *quoted, price(-1, "F", 41, "12:00"), price(2, "F", 41, "13:00"))
    assert engine.book().options[0].fixed_scale == 20
    assert mark(engine, "P") == approx(3.5)


@pytest.mark.parametrize("name", ["X", "NEW", "P"])
def test_nothing_but_a_future_takes_a_price_of_zero_or_below(name):
    engine = engine_after(*OIL, option("P", "put", 20), trade(day=41, id="1"), price(1, "P", 41))
    before = engine.book()
    events = [
        price(0, name, 41),
        Prices(time=at(41), prices={"F": Decimal(19), name: Decimal(-1)}),
        trade(price=-1, instrument=name, day=41),
        Amend(time=at(41), instrument=name, trade_id="1", price=Decimal(0)),
        CloseCorrection(date=date(40), prices={name: Decimal(0)}),
    ]
    assert reasons(engine.apply(events)) == ["invalid"] * 5
    assert (engine.book().marks == before.marks).all()


def test_expired_contract_gives_back_its_place_at_once():
    engine = engine_after(
        future("A", 2), future("B", 9), trade(instrument="A"), trade(instrument="B"), max_instruments=2
    )
    assert reasons(engine.apply([close(1), future("C", 9)])) == ["book_full"]
    assert reasons(engine.apply([close(2), future("C", 9), trade(instrument="C", day=3), trade(day=3)])) == [
        "book_full"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["margin_a", "span"])
def test_book_that_lists_a_contract_every_day_stops_growing_and_has_no_trace_of_the_old(method):
    def day(number):
        name, value = f"F{number}", 10 + number % 3
        terms = [future(name, number + 2), option(f"C{number}", "call", 10, number + 1, name)]
        trades = [trade("A", "B", number, value, name, number), trade("B", "C", 2, 1, f"C{number}", number)]
        return [*terms, *trades, close(number, **{f"F{number - 1}": value} if number > 1 else {})]

    def last_days(engine):
        assert engine.apply([event for number in range(77, 81) for event in day(number)]).rejects == []
        return [each.requirement for each in engine.figures().margins]

    engine = engine_after(
        *(event for number in range(1, 71) for event in day(number)), max_instruments=6, margin_method=method
    )
    engine.apply([close(number) for number in range(71, 77)])
    size, earlier = len(engine.book().instruments), engine.book()
    assert size < 70
    engine = Engine.restore(engine.snapshot())
    assert last_days(engine) == approx(last_days(engine_after(future("F76", 76), close(76), margin_method=method)))
    assert len(engine.book().instruments) == size
    assert_agrees_with_reference(engine)
    change = explain(engine.book(), engine.figures().risk, earlier=earlier).change
    assert change.causes["positions"] == approx(engine.figures().risk.margin_a)


def test_contract_that_has_left_the_book_does_not_come_back_as_a_stock_but_its_name_can_be_listed_again():
    engine = engine_after(future(expiry=1), trade(instrument="F"), *map(close, range(1, 32)))
    assert engine.book().instruments == ("",)
    late = [trade(instrument="F", day=32), price(10, "F", 32), future(expiry=1), close(32, F=10, X=5)]
    assert reasons(engine.apply(late)) == ["expired"] * 2
    assert engine.book().instruments == ("X",)
    assert reasons(engine.apply([future(expiry=400), trade(price=12, instrument="F", day=33)])) == []
    assert (mark(engine, "F"), margins(engine)["A"].sigma) == (12, approx(100 * 12 * MULTIPLIER * 0.03))


def test_prices_of_a_contract_that_has_expired_change_nothing():
    engine = engine_after(future(expiry=1), trade(instrument="F"), close(1))
    outcome = engine.apply([price(0, "F", 2), *(close(day, F=0) for day in range(2, 40))])
    assert (reasons(outcome), states(outcome, "absolute_changes"), len(outcome.closes)) == (["expired"], [], 38)


def test_expiry_can_be_corrected_for_as_long_as_any_close():
    engine = engine_after(future(expiry=1), trade(instrument="F"), close(1, F=110), *map(close, range(2, 31)))
    outcome = engine.apply([CloseCorrection(date=date(1), prices={"F": Decimal(11)}), close(31)])
    assert outcome.closes[0].margins[0].variation_margin == approx(-99 * 100 * MULTIPLIER)
