"""Accounts, currencies, instruments, rates, positions and other events."""

import datetime as dt
from decimal import Decimal

import pytest

from riskcore import Engine
from riskcore.events import Close, Collateral, Fx, Instrument, Position
from streams.errors import InputError
from tests.support.fix import report

HEADER = "id,date,instrument,quantity,price,buyer,seller,ccy\n"
EUROS = HEADER + "1,2024-05-13,AAA,10,5,A,B,EUR\n"
MIXED = EUROS + "2,2024-05-13,VOLV,10,200,A,B,sek\n"
MAY_13 = dt.datetime(2024, 5, 13)
TERMS = (
    "Symbol,Type,Contract Size,Expiry,Underlying,Put/Call,Strike,Vol (%)\n"
    "C100,Option,50,2024-06-14,FM4,C,100,20\nFM4,FUT,50,2024-06-21,,,,\n"
)


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_accounts_are_read_and_one_account_for_two_sides_is_asked_about(read):
    trade = read(EUROS.replace("ccy", "Buyer Account,Seller Account").replace("EUR", "House,007"))[0]
    assert (trade.buyer_account, trade.seller_account) == (None, "007")
    with pytest.raises(InputError, match="line 2: has a buyer and a seller, but one account"):
        read(EUROS.replace("ccy", "account"))


@pytest.mark.parametrize("trades", [MIXED, report("571=1|15=EUR") + b"\n" + report("571=2|15=SEK|65=B")])
def test_several_currencies_stop_the_run_until_the_books_is_named(read, trades):
    with pytest.raises(InputError, match=r"several currencies \(EUR, SEK\); name the book's with --currency"):
        read(trades)
    assert [terms.currency for terms in of(Instrument, read(trades, currency="EUR"))] == ["SEK"]
    assert any(note.startswith("no rate for SEK") for note in read.notes)


def test_only_currency_is_the_books_for_trades_and_collateral(read):
    events = read(EUROS, collateral="member,amount,currency\nA,100,EUR\n")
    assert of(Instrument | Collateral, events) == [Collateral(time=MAY_13, member="A", amount=Decimal(100))]


def test_pence_are_not_pounds_and_an_instrument_has_one_currency(read):
    with pytest.raises(InputError, match=r"prices\.csv line 2: AAA is in GBp, but in GBP in trades\.csv line 2"):
        read(EUROS.replace("EUR", "gbp"), "date,symbol,close,currency\n2024-05-13,AAA,500,GBp\n")


@pytest.mark.parametrize(
    "rates",
    [
        "Date,sek\n2024-05-13,0.09\n2024-05-10,0.08\n2024-05-11,0.085\n",
        "date;currency;rate\n2024-05-10;SEK;0,08\n2024-05-11;SEK;0,085\n2024-05-13;sek;0,09\n",
    ],
    ids=["wide", "long"],
)
def test_daily_rates_go_into_closes_and_close_no_day_themselves(read, rates):
    assert of(Close | Fx, read(MIXED, "date,VOLV\n2024-05-10,190\n", rates=rates, currency="EUR")) == [
        Close(date=dt.date(2024, 5, 10), prices={"VOLV": Decimal(190)}, rates={"SEK": Decimal("0.08")}),
        Fx(time=dt.datetime(2024, 5, 11), currency="SEK", rate=Decimal("0.085")),
        Close(date=dt.date(2024, 5, 13), rates={"SEK": Decimal("0.09")}),
    ]


def test_rates_in_another_base_stop_the_run(read):
    with pytest.raises(InputError, match=r"EUR is the book's currency, but its rate on 2024-05-13 is 1\.08"):
        read(MIXED, rates="date,EUR,SEK\n2024-05-13,1.08,0.09\n", currency="EUR")


def test_futures_come_before_their_options_and_take_the_currency_of_their_trades(read):
    future, option = read(EUROS + "2,2024-05-13,FM4,1,99,A,B,SEK\n", instruments=TERMS, currency="EUR")[:2]
    june_21 = dt.date(2024, 6, 21)
    assert future == Instrument(instrument="FM4", kind="future", currency="SEK", multiplier=Decimal(50), expiry=june_21)
    assert (option.underlying, option.right, option.strike, option.volatility) == ("FM4", "call", 100, Decimal("0.2"))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (TERMS.replace("FUT,50", "FUT,"), "line 3: kind future needs multiplier"),
        (TERMS.replace("FUT", "Bond"), "line 3: kind 'Bond' is not stock, future or option"),
        (TERMS.replace(",FM4,", ",FU4,"), "line 2: the underlying FU4 is not defined as a future"),
        (TERMS + "FM4,FUT,10,2024-06-21,,,,", "line 4: FM4 has other terms in instruments.csv line 3"),
        ("symbol,currency\nAAA,EUR\n", "is EUR the book's currency"),
    ],
    ids=["multiplier", "kind", "underlying", "twice", "currency"],
)
def test_doubtful_terms_stop_the_run(read, terms, message):
    with pytest.raises(InputError, match=message):
        read(EUROS, instruments=terms)


@pytest.mark.parametrize(("heading", "cell"), [("haircut", "0.005"), ("haircut", "0.5%"), ("Haircut (%)", "0.5")])
def test_collateral_has_assets_and_haircuts(read, heading, cell):
    content = f"member,asset,currency,amount,{heading}\nA,Cash,SEK,9,{cell}\nA,AAA,EUR,7,\n"
    balances = of(Collateral, read(EUROS, collateral=content, currency="EUR"))
    assert [(each.asset, each.haircut) for each in balances] == [("SEK", Decimal("0.005")), ("AAA", None)]


def test_row_of_totals_is_no_member(read):
    events = read(EUROS, collateral="member,amount\nA,1\nB,2\nTotal:,3\n")
    assert [balance.member for balance in of(Collateral, events)] == ["A", "B"]
    assert events[0].detail == "'Total:' is a sum of other rows, not a member"


def test_value_of_a_pledged_stock_is_not_taken_for_its_number_of_shares(read):
    with pytest.raises(InputError, match="line 2: a balance counts units of AAA, not their value"):
        read(EUROS, collateral="member,asset,value\nA,AAA,3500\n")


@pytest.mark.parametrize("short", ["-7,", "7,Short", "-7,S", "(7),", "7-,", "\u22127,"])
def test_positions_open_the_first_day(read, short):
    events = read(EUROS, positions=f"member,account,symbol,price,qty,side\nB,c1,AAA,4,{short}\nC,,AAA,4,0,\n")
    terms = {"instrument": "AAA", "quantity": Decimal(-7), "price": Decimal(4)}
    assert of(Position, events) == events[:1] == [Position(time=MAY_13, member="B", account="c1", **terms)]


def test_split_opens_its_day_and_closes_in_old_shares_show_no_crash(read):
    def sigma(trades, prices, events):
        engine = Engine()
        assert engine.apply(read(HEADER + trades, "date,AAA\n" + prices, events=events)).rejects == []
        return engine.figures().margins[0].sigma

    other = '{"type":"member","member":"A"}'
    split = '{"type":"split","date":"2024-05-14","instrument":"AAA","new":2,"old":1}\n' + other
    old = "1,2024-05-13,AAA,10,12,A,B,\n2,2024-05-14,AAA,4,6,A,B,\n", "2024-05-10,10\n2024-05-13,12\n"
    new = "1,2024-05-13,AAA,20,6,A,B,\n2,2024-05-14,AAA,4,6,A,B,\n", "2024-05-10,5\n2024-05-13,6\n"
    assert sigma(*new, other) == pytest.approx(sigma(*old, split)) != 0
    assert read.origins[0] == "events.csv line 2"
    assert read.origins[4:6] == ["events.csv line 1", "trades.csv line 3"]


def test_bad_line_among_other_events_stops_the_run(read):
    with pytest.raises(InputError, match=r"events\.csv line 1: is no event: .*`old`"):
        read(EUROS, events='{"type":"split","date":"2024-05-14","instrument":"AAA","new":2}')


def test_prices_alone_close_every_day_but_today(read):
    today = dt.datetime.now(dt.UTC).date()
    days = [today + dt.timedelta(days=offset) for offset in (-2, -1, 0, 1)]
    events = read(None, "date,AAA\n" + "".join(f"{day},5\n" for day in days))
    assert events == [Close(date=day, prices={"AAA": Decimal(5)}) for day in days[:2]]
    assert f"today ({today}) is not closed" in read.notes[-1]


def test_terms_can_ask_for_absolute_changes_and_only_then_is_a_close_of_zero_a_price(read):
    terms = (
        "symbol,type,multiplier,expiry,underlying,put/call,strike,vol,price changes\n"
        "OIL,future,10,2024-09-20,,,0,,Absolute\nGAS,future,10,2024-09-20,,,,,\nP0,option,10,2024-09-20,OIL,P,0,0.9,Bachelier\n"
    )
    prices = "date,OIL,GAS,AAA\n2024-05-09,3,3,3\n2024-05-10,0,0,0\n2024-05-13,-2,-2,-2\n"
    events = read(HEADER + "1,2024-05-13,OIL,10,-1.5,A,B,\n", prices, instruments=terms)
    assert {each.instrument: (each.changes, each.strike) for each in of(Instrument, events)} == {
        "GAS": ("relative", None),
        "OIL": ("absolute", None),
        "P0": ("relative", 0),
    }
    assert [each.prices for each in of(Close, events)][1:] == [{"OIL": 0}, {"GAS": -2, "OIL": -2}]
    (reject,) = Engine().apply(events).rejects
    assert reject.detail == "the price of AAA is -2; if it is a future, give its terms in --instruments"


@pytest.mark.parametrize("terms", ["", "instrument,kind,multiplier,expiry\n"])
def test_what_follows_from_a_file_of_terms_that_is_empty_is_said(read, terms):
    assert of(Instrument, read(EUROS.replace(",EUR", ","), instruments=terms)) == []
    assert "instruments.csv: has no terms; a future or an option that has none is margined as a stock" in read.notes
