import datetime as dt
from decimal import Decimal

import pytest

from riskcore.events import Close, Collateral, Trade
from streams.errors import InputError

HEADER = "id,time,instrument,quantity,price,buyer,seller\n"
ROW = "1,2024-05-13T10:00:00,AAA,10,5,007,B\n"
TRADES = HEADER + ROW
TERMS = {"time": dt.datetime(2024, 5, 13, 10), "instrument": "AAA", "quantity": Decimal(10), "price": Decimal(5)}
TRADE = Trade(id="1", buyer="007", seller="B", **TERMS)


def test_usual_names_are_known_an_empty_column_loses_and_the_choice_is_told(read):
    header = "Trade ID,contractId,Trade Time,Symbol,Qty,Rate (Rs),Buyer Broker,Seller Broker,Amount\n"
    assert read(f"{header},{ROW.strip()},50")[0] == TRADE
    assert read.notes == [
        "trades.csv: trades: id = contractId, time = Trade Time, instrument = Symbol, quantity = Qty, "
        "price = Rate (Rs), buyer = Buyer Broker, seller = Seller Broker; not used: Trade ID, Amount"
    ]


@pytest.mark.parametrize("name", ["Menge", "Quantity (000s)"])
def test_unknown_or_scaled_column_is_asked_for_and_then_mapped(read, name):
    content = TRADES.replace("quantity", name)
    with pytest.raises(InputError, match=r"line 1: no column for quantity .* --column trades\.quantity=NAME"):
        read(content)
    assert read(content, columns={"quantity": name.upper()})[0] == TRADE


def test_file_with_no_header_is_read_by_column_numbers_and_keeps_its_first_row(read):
    numbers = {field: str(at) for at, field in enumerate(HEADER.strip().split(","), 1)}
    assert read(ROW, columns=numbers)[0] == TRADE
    assert read("a,b,c,d,e,f,g\n" + ROW, columns=numbers)[0] == TRADE


@pytest.mark.parametrize(
    ("columns", "message"), [({"prize": "x"}, "no such field"), ({"price": "Rtae"}, "no file has that column")]
)
def test_mistyped_mapping_stops_the_run(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(TRADES, columns=columns)


def test_two_columns_of_one_name_stop_the_run(read):
    with pytest.raises(InputError, match="columns 5 and 8 could both be the price"):
        read(f"{HEADER.strip()},Price\n{ROW.strip()},6")


def test_one_sided_reports_and_own_dates_are_read(read):
    header = "id,trade date,time,instrument,quantity,price,member,side,settlement date\n"
    dates = {"trade_date": dt.date(2024, 5, 13), "settlement_date": dt.date(2024, 5, 14)}
    trade = read(header + "1,2024-05-13,10:00,AAA,10,5,007,S,2024-05-14")[0]
    assert trade == Trade(id="1", member="007", side="sell", **TERMS, **dates)


def test_equal_trades_without_ids_both_count(read):
    first, second, _ = read(HEADER + ROW[1:] * 2)
    assert first.id != second.id
    assert "trades.csv: has no trade ids, so a trade that is repeated counts twice" in read.notes


@pytest.mark.parametrize(
    ("row", "detail"),
    [
        (ROW.replace(",10,", ",1,500,"), "the row has 8 cells, but the table has 7 columns"),
        (ROW[:-3], "the row has 6 cells, but the table has 7 columns"),
        (ROW.replace(",5,", ",n/a,"), "price 'n/a' is not a number"),
        (ROW.replace(",10,", ",-10,"), "quantity -10 is outside"),
        (ROW.replace("007", " "), "buyer is empty"),
        (ROW.replace("007", "#REF!"), "buyer '#REF!' is a spreadsheet's error"),
        (ROW.replace("05-13", "02-30"), "time '2024-02-30T10:00:00' is not a date"),
        ("2.02405E+15" + ROW[1:], "id '2.02405E+15' has been rounded"),
    ],
)
def test_bad_row_is_a_reject_with_its_line_and_the_rest_is_read(read, row, detail):
    reject, *trades, _ = read(f"{TRADES}{ROW}\n{row}")
    assert reject.detail.startswith(detail)
    assert read.origins[0] == "trades.csv line 5"
    assert trades == [TRADE, TRADE]


def test_shifted_row_is_rejected_even_when_its_last_cell_is_empty(read):
    good = ROW.replace("\n", ",\n")
    reject, *trades, _ = read(HEADER.replace("\n", ",remark\n") + good * 2 + good.replace(",10,", ",1,500,"))
    assert (reject.reason, trades) == ("malformed", [TRADE, TRADE])


def test_file_with_no_good_row_stops_the_run(read):
    with pytest.raises(InputError, match=r"line 2: time '10:00' has no date.*no row of the file can be used"):
        read(TRADES.replace("2024-05-13T10:00:00", "10:00"))


@pytest.mark.parametrize(
    "prices",
    [
        "date,AAA,BBB\n2024-05-10,4.5,\n2024-05-09,4,7\n2024-05-11,0,#N/A\n",
        "Closes\n,aaa,BBB\n2024-05-09 00:00:00-04:00,4,7\n2024-05-10 00:00:00-04:00,4.5,-\n",
        "Symbol;Open;Close;Date\nAAA;1;4,5;10.05.2024\nBBB;1;7;09.05.2024\nAAA;1;4;09.05.2024\nBBB;1;NA;10.05.2024\n",
        "time,ticker,last\n2024-05-09 16:00,AAA,4\n2024-05-09 11:00,AAA,3\n2024-05-09,BBB,7\n2024-05-10 9:00,AAA,4.5\n",
    ],
    ids=["wide", "data frame", "long", "timed"],
)
def test_price_history_in_any_shape_gives_the_same_closes(read, prices):
    assert read(TRADES, prices)[:-2] == [
        Close(date=dt.date(2024, 5, 9), prices={"AAA": Decimal(4), "BBB": Decimal(7)}),
        Close(date=dt.date(2024, 5, 10), prices={"AAA": Decimal("4.5")}),
    ]


def test_bad_price_does_not_spoil_its_row(read):
    reject, close, *_ = read(TRADES, "date,BBB,AAA\n2024-05-10,oops,4\n")
    assert (reject.detail, close.prices) == ("price of BBB 'oops' is not a number", {"AAA": 4})


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ("date,Wertpapier,close\n2024-05-10,AAA,4\n", "no column for instrument"),
        ("date,symbol,close\n2024-05-10,AAA.N,4\n", r"no price for any traded instrument \(AAA\)"),
        ("date,AAA,AAA\n2024-05-10,4,5\n", "2 columns are named 'AAA'"),
        ("", "holds no price"),
    ],
)
def test_prices_that_cannot_be_the_traded_instruments_stop_the_run(read, prices, message):
    with pytest.raises(InputError, match=message):
        read(TRADES, prices)


def test_collateral_with_no_dates_holds_from_the_start_and_a_lost_zero_is_pointed_out(read):
    first = read(TRADES, collateral="Member,Balance\n7,100.10\n")[0]
    assert first == Collateral(time=dt.datetime(2024, 5, 13), member="7", amount=Decimal("100.10"))
    assert read.history.has_collateral
    assert "these members look alike, but count as different: '007' and '7'" in read.notes


def test_two_undated_balances_of_one_member_stop_the_run(read):
    with pytest.raises(InputError, match="line 3: a second balance for 'B'"):
        read(TRADES, collateral="Stichtag,member,amount\n2024-05-13,B,1\n2024-05-14,B,2\n")
