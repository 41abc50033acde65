"""Prices and rates as vendors and central banks write them."""

from decimal import Decimal

import pytest

from riskcore.events import Close
from streams.errors import InputError

TRADES = "id,date,symbol,quantity,price,buyer,seller\n1,2025-02-04,KW,5,70,A,B\n2,2025-02-04,LOW,5,30,A,B"


def closes(events, of="prices"):
    return [getattr(event, of) for event in events if isinstance(event, Close)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("KW.csv", "Date,Open,High,Low,Close,Adj Close,Volume\n2025-02-04,1,3,2,71,4,5"),
        ("kw.us.txt", "Date,Close/Last,Volume,Open,High,Low\n02/14/2020,,,,,\n02/04/2025,$71,5,$1,$3,$2"),
        ("KW Historical Data.csv", "Date,Price,Open,High,Low,Vol.,Change %\n2025-02-04,71,1,3,2,1K,1%"),
        ("prices_KW.csv", "date,close,turnover\n2025-02-04,71,5"),
    ],
)
def test_file_of_one_instrument_is_named_after_it(read, tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert closes(read(TRADES, tmp_path / name)) == [{"KW": 71}]


def test_file_of_bars_that_is_named_after_nothing_traded_stops_the_run(read):
    with pytest.raises(InputError, match=r"no price for any traded instrument \(KW, LOW\), but for prices"):
        read(TRADES, "Date,Open,High,Low,Close\n2025-02-04,1,3,2,71")


def test_bars_of_many_under_an_unknown_heading_ask_for_the_column(read):
    rows = "".join(f"\n2025-02-04,{name},1,3,2,71" for name in ("KW", "LOW", "X", "Y"))
    with pytest.raises(InputError, match="no column for instrument"):
        read(TRADES, f"Date,Papier,Open,High,Low,Close{rows}")


@pytest.mark.parametrize(
    "prices",
    [
        "date,LOW,OPEN,KW\n2025-02-04,31,,71",
        "Price,Adj Close,Adj Close,Close,Close,Low,Low\nTicker,KW,LOW,KW,LOW,KW,LOW\n"
        "Date,,,,,,\n2025-02-04,1,2,71,31,3,4",
        "Ticker,KW,KW,LOW,LOW\nPrice,Low,Close,Low,Close\n2025-02-04,3,71,4,31",
        ",Open,,Close,\nDate,KW,LOW,KW,LOW\n2025-02-04,3,4,71,31",
        "Date,KW.Low,KW.Close,LOW.Low,LOW.Close\n2025-02-04,3,71,4,31",
        "Date,Close_KW,Close_LOW,Volume_KW\n2025-02-04,71,31,9",
        "SYMBOL,SERIES,CLOSE,SETTLE_PR,TIMESTAMP\nKW,BL,1,2,04-FEB-2025\nKW,N1,1,3,04-FEB-2025\n"
        "KW,EQ,1,71,04-FEB-2025\nLOW,BE,1,31,04-FEB-2025\nZZ,N1,1,3,04-FEB-2025\nZZ,N2,1,4,04-FEB-2025",
        "date,symbol,close,settle\n2025-02-04,KW,71,0\n2025-02-04,LOW,1,31",
    ],
    ids=["tickers", "field first", "ticker first", "merged cells", "suffixes", "prefixes", "series", "no settlement"],
)
def test_table_in_any_shape_gives_the_closes(read, prices):
    assert closes(read(TRADES, prices)) == [{"KW": 71, "LOW": 31}]


def test_field_of_a_two_row_header_can_be_chosen(read):
    prices = "Price,Adj Close,Close\nTicker,KW,KW\n2025-02-04,69,71"
    assert closes(read(TRADES, prices, columns={"prices.price": "Adj Close"})) == [{"KW": 69}]


FOREIGN = "id,date,symbol,quantity,price,buyer,seller,currency\n1,2025-02-04,KW,5,70,A,B,SEK"


@pytest.mark.parametrize("rates", ["Date,SEK,\n2025-02-04,12.5,", "date,currency,rate\n2025-02-04,SEK,12.5"])
def test_rates_that_look_the_other_way_up_stop_the_run_until_the_user_says(read, rates):
    with pytest.raises(InputError, match=r"which way up.* 1 SEK is worth 12\.5 EUR.*--invert-rates"):
        read(FOREIGN, rates=rates, currency="EUR")
    for inverted, rate in ((True, "0.08"), (False, "12.5")):
        events = read(FOREIGN, rates=rates, currency="EUR", invert_rates=inverted)
        assert closes(events, "rates") == [{"SEK": Decimal(rate)}]


@pytest.mark.parametrize(
    "rates",
    [
        "date,currency,Rate (per EUR)\n2025-02-04,SEK,12.5",
        "date,EURSEK\n2025-02-04,12.5",
        "date,pair,rate\n2025-02-04,SEK/EUR,0.08",
        "CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE,UNIT\nSEK,EUR,2025-02-04,12.5,SEK",
    ],
)
def test_rates_that_say_which_way_up_they_are_need_no_flag(read, rates):
    assert closes(read(FOREIGN, rates=rates, currency="EUR"), "rates") == [{"SEK": Decimal("0.08")}]


def test_rate_for_a_hundred_units_stops_the_run(read):
    with pytest.raises(InputError, match="how many units a rate is for"):
        read(FOREIGN, rates="date,currency,units,rate\n2025-02-04,SEK,100,8", currency="EUR")
