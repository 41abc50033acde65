"""Futures, options, splits, currencies, accounts and collateral, against figures worked out apart from the code."""

from decimal import Decimal
from math import erf, exp, log, sqrt

import pytest
from pytest import approx

from riskcore import Engine, Settings
from riskcore.events import Cancel, Close, Fx, Haircut, Instrument, Member, Prices, Split
from tests.support.events import at, close, collateral, date, held, margins, mark, number, price, reasons, states, trade

FUTURE = Instrument(instrument="F", kind="future", multiplier=Decimal(50), expiry=date(5))


def engine_after(*events, **changes):
    engine = Engine(Settings(**changes))
    assert engine.apply(events).rejects == []
    return engine


def fx(currency, rate, day=1):
    return Fx(time=at(day), currency=currency, rate=number(rate))


def option(right="call", strike=20, expiry=122, **terms):
    terms = {"volatility": Decimal("0.25"), "multiplier": Decimal(50)} | terms
    return Instrument(
        instrument="O", kind="option", underlying="F", right=right, strike=Decimal(strike), expiry=date(expiry), **terms
    )


def variation(outcome, member="A"):
    return [each.variation_margin for day in outcome.closes for each in day.margins if each.member == member]


@pytest.mark.parametrize("terms_come_first", [True, False])
def test_future_pays_daily_outlives_settlement_and_ends_at_expiry(terms_come_first):
    bought = trade(quantity=2, price=100, instrument="F")
    engine = engine_after(*([FUTURE, bought] if terms_come_first else [bought, FUTURE]), price(99, "F", clock="11:00"))
    assert (margins(engine)["A"].sigma, margins(engine)["A"].unrealised_loss) == approx((2 * 50 * 99 * 0.03, 100))

    outcome = engine.apply([close(1, F=98), close(2, F=101), close(3, F=101), close(4, F=97)])
    assert variation(outcome) == approx([-200, 300, 0, -400])
    assert (held(engine, "A", "F"), margins(engine)["A"].unrealised_loss) == (2, 0)

    outcome = engine.apply([trade("C", "A", 1, 98, "F", day=5), close(5, F=99), trade(instrument="F", day=6)])
    assert [variation(outcome, member) for member in "ABC"] == [[150], [-200], [50]]
    assert (reasons(outcome), engine.figures().risk.margin_a, margins(engine)["A"].requirement) == (["expired"], 0, 0)
    assert margins(engine)["A"].shortfall == margins(engine)["A"].owed == 200 + 400


def test_cancelled_future_pays_back_its_variation_margin():
    engine = engine_after(FUTURE, trade(quantity=2, price=100, instrument="F", id="1"), close(1, F=103))
    outcome = engine.apply([Cancel(time=at(2), instrument="F", trade_id="1"), close(2, F=90)])
    assert variation(outcome) == [-300]


def black_put(future, strike, years, volatility, rate):
    def normal(x):
        return (1 + erf(x / sqrt(2))) / 2

    d1 = (log(future / strike) + volatility**2 * years / 2) / (volatility * sqrt(years))
    d2 = d1 - volatility * sqrt(years)
    discount = exp(-rate * years)
    return discount * (strike * normal(-d2) - future * normal(-d1)), -discount * normal(-d1)


def test_option_counts_at_its_delta_and_follows_its_underlying():
    # The usual textbook case: F = K = 20, four months, 9% interest and 25% volatility make the put worth 1.12.
    years = 121 / 365
    premium, delta = black_put(20, 20, years, 0.25, 0.09)
    assert premium == approx(1.12, abs=0.01)
    future = Instrument(instrument="F", kind="future", multiplier=Decimal(50), expiry=date(200))
    put = option("put", interest_rate=Decimal("0.09"), volatility=Decimal("0.9"))  # The trade implies the right one.
    engine = engine_after(future, put, price(20, "F"), trade("A", "B", 10, premium, "O"))
    assert margins(engine)["A"].sigma == approx(10 * 50 * -delta * 20 * 0.03)

    engine.apply([price(18, "F", clock="11:00"), trade("A", "C", 3, 18, "F", clock="11:00")])
    value, delta = black_put(18, 20, years, 0.25, 0.09)
    assert margins(engine)["A"].sigma == approx(abs(10 * delta + 3) * 50 * 18 * 0.03)
    assert margins(engine)["B"].unrealised_loss == approx(10 * 50 * (value - premium))

    engine.apply([close(1), close(2), close(3)])  # The writer has now been paid, and owes the whole option.
    assert margins(engine)["B"].unrealised_loss == approx(10 * 50 * black_put(18, 20, 119 / 365, 0.25, 0.09)[0])


@pytest.mark.parametrize(
    ("right", "multiplier", "paid", "futures"), [("call", 50, 1500, 10), ("put", 50, 0, 0), ("call", 5, 150, 0)]
)
def test_option_in_the_money_is_exercised_at_expiry(right, multiplier, paid, futures):
    terms = option(right, expiry=3, multiplier=Decimal(multiplier))
    engine = engine_after(FUTURE, terms, price(20, "F"), trade("A", "B", 10, "0.2", "O"), close(1), close(2))
    assert variation(engine.apply([close(3, F=23)])) == [paid]
    assert (held(engine, "A", "O"), held(engine, "A", "F"), held(engine, "B", "F")) == (0, futures, -futures)


def test_option_whose_underlying_has_no_price_is_reported():
    engine = engine_after(FUTURE, option(expiry=5), trade(price=1, instrument="O"))
    assert (engine.figures().risk.missing_prices, margins(engine)["A"].complete) == (("price:F",), False)
    assert states(engine.apply([price(20, "F")]), "price_missing") == ["cleared"]
    assert margins(engine)["A"].sigma > 0


@pytest.mark.parametrize("place", [0, 1, 2])
def test_two_for_one_split_leaves_risk_as_it_was_whenever_it_arrives(place):
    before = [
        close(0, X=40),
        trade(quantity=100, price=42),
        collateral("A", 10, asset="X", haircut=Decimal(0)),
        close(1),
    ]
    after = [trade(quantity=20, price=21, day=2), trade(quantity=5, price=42, clock="15:00")]  # The second is late.
    after.insert(place, Split(date=date(2), instrument="X", new=2, old=1))
    engine = engine_after(*before, *after, close(2))
    assert (held(engine, "A"), mark(engine)) == (230, 21)
    omega = 0.94 * (0.94**2 * 0.03**2 + 0.06 * log(42 / 40) ** 2)
    buyer = margins(engine)["A"]
    assert (buyer.sigma, buyer.unrealised_loss, buyer.collateral) == approx((115 * 42 * sqrt(omega), 0, 420))


def test_member_is_exactly_flat_across_a_split_into_thirds():
    split = Split(date=date(3), instrument="X", new=1, old=3)
    engine = engine_after(trade(quantity=1), trade(quantity=2, day=2), split, trade("B", "A", 1, 30, day=3))
    assert (held(engine, "A"), margins(engine)["A"].shortfall) == (0, 0)
    assert reasons(engine.apply([split])) == ["duplicate"]


def test_book_in_three_currencies_has_values_in_its_own_and_returns_in_those_of_its_instruments():
    terms = [Instrument(instrument=name, currency=each) for name, each in [("N", "EUR"), ("V", "SEK"), ("C", "DKK")]]
    days = [(1, (4, 100, 500), ("0.10", "0.134")), (2, (4, 100, 510), ("0.11", "0.134"))]
    closes = [
        Close(
            date=date(day),
            prices=dict(zip("NVC", map(Decimal, prices), strict=True)),
            rates=dict(zip(["SEK", "DKK"], map(Decimal, rates), strict=True)),
        )
        for day, prices, rates in days
    ]
    trades = [trade("A", "B", 1000, 4, "N", 3), trade("A", "B", 200, 100, "V", 3), trade("B", "A", 30, 510, "C", 3)]
    engine = engine_after(*terms, *closes, *trades, fx("SEK", "0.12", day=3), price(95, "V", 3), currency="EUR")

    nokia, volvo, carlsberg = 1000 * 4, 200 * 95 * 0.12, -30 * 510 * 0.134
    own = 0.94**2 * 0.03**2 * (nokia**2 + volvo**2 + carlsberg**2)
    yesterday = carlsberg * log(510 / 500)
    today = volvo * log(95 / 100)
    assert margins(engine)["A"].sigma == approx(sqrt(own + 0.06 * yesterday**2 + 0.06 * today**2))
    assert margins(engine)["A"].unrealised_loss == approx(200 * 5 * 0.12)


def test_missing_rate_is_reported_and_never_taken_as_one():
    engine = Engine(Settings(currency="EUR"))
    outcome = engine.apply([Instrument(instrument="X", currency="SEK"), trade(), trade("C", "D", instrument="Y")])
    assert [each.missing for each in outcome.alerts if each.kind == "price_missing"] == ["rate:SEK"]
    assert [(each.sigma, each.complete) for each in margins(engine).values()] == [(0, False)] * 2 + [(30, True)] * 2
    assert states(engine.apply([fx("SEK", "0.1")]), "price_missing") == ["cleared"]
    assert (margins(engine)["A"].sigma, engine.figures().risk.missing_prices) == (approx(3), ())


@pytest.mark.parametrize("book_currency", ["EUR", ""])
def test_trade_that_names_another_currency_is_never_counted_in_the_books(book_currency):
    engine = engine_after(
        trade(currency="EUR"), trade("C", "D", instrument="V", currency="SEK"), currency=book_currency
    )
    assert (margins(engine)["A"].sigma, margins(engine)["C"].sigma) == (30, 0)
    assert engine.figures().risk.missing_prices == ("rate:SEK",)
    outcome = engine.apply([trade(currency="SEK"), trade(instrument="V", currency="EUR"), fx("SEK", "0.1")])
    assert (reasons(outcome), margins(engine)["C"].sigma) == (["invalid"] * 2, approx(3))


def test_house_and_client_accounts_are_margined_apart_and_add_up():
    engine = engine_after(
        trade("A", "B"), trade("C", "A", seller_account="clients"), price(9), Member(member="A", groups=("banks",))
    )
    apart = margins(engine_after(trade("A", "B"), trade("C", "clients"), price(9)))
    member = margins(engine)["A"]
    assert [(each.account, each.requirement) for each in member.accounts] == [
        ("house", approx(apart["A"].requirement)),
        ("clients", approx(apart["clients"].requirement)),
    ]
    # The clients' gain does not pay for the house's loss.
    assert member.shortfall == approx(apart["A"].requirement + apart["clients"].requirement + 100)
    assert (margins(engine)["C"].accounts, margins(engine)["C"].shortfall) == ((), approx(apart["C"].shortfall))
    assert engine.book().groups == {"banks": ("A",)}


def test_collateral_in_several_assets_counts_after_haircuts_and_follows_prices():
    pledges = [collateral("A", 100), collateral("A", 1000, asset="SEK"), collateral("A", 10, asset="X")]
    engine = engine_after(*pledges, price(50), currency="EUR")
    assert engine.figures().risk.missing_prices == ("haircut:X", "price:SEK")
    assert margins(engine)["A"].collateral == 100
    engine.apply(
        [fx("SEK", "0.1"), Haircut(asset="SEK", haircut=number(0.08)), Haircut(asset="X", haircut=number(0.3))]
    )
    assert margins(engine)["A"].collateral == approx(100 + 92 + 350)
    engine.apply([price(40), fx("SEK", "0.09"), collateral("A", 0, asset="EUR")])
    assert (margins(engine)["A"].collateral, margins(engine)["A"].complete) == (approx(82.8 + 280), True)
    assert reasons(engine.apply([collateral("A", 10**6, clock="09:00")])) == ["outdated"]


@pytest.mark.parametrize("count", [3, 60])
def test_many_prices_in_one_event_equal_one_event_each(count):
    trades = [trade(f"M{n % 7}", f"M{n % 5 + 7}", instrument=f"I{n}", day=2) for n in range(count)]
    start, prices = [close(1, I0=9, I1=10), *trades], {f"I{n}": Decimal(10 + n % 3) for n in range(count)}
    together = margins(engine_after(*start, Prices(time=at(2), prices=prices)))
    apart = margins(engine_after(*start, *[price(value, name, day=2) for name, value in prices.items()]))
    assert [each.shortfall for each in together.values()] == approx([each.shortfall for each in apart.values()])


def test_price_history_that_comes_after_the_first_trades_warms_the_covariance():
    history, today = [close(day, X=10 + day % 3) for day in range(1, 30)], [trade(day=30), price(11, day=30)]
    late = engine_after(*today, *history)
    assert (held(late, "A"), margins(late)["A"].sigma) == (
        100,
        approx(margins(engine_after(*history, *today))["A"].sigma),
    )


def test_crowding_alert_names_the_crowd():
    engine = engine_after(*[trade(f"L{n}", f"S{n}", instrument=f"I{n}") for n in range(6)])
    (alert,) = [
        each for each in engine.apply([trade("L3", "S1", 10**4, instrument="I4")]).alerts if each.kind == "crowding"
    ]
    assert (set(alert.top_members[:2]), alert.top_instruments[0]) == ({"L3", "S1"}, "I4")
