"""Columns that nothing has taken, and the flags that settle them."""

import pytest

from riskcore.events import Close, Trade
from streams.errors import InputError
from streams.inputs.files.inputs import Where


def table(heading, first, second):
    rows = [f"{n},2025-02-03T10:00:00,KW,5,70,A,B,{cell}" for n, cell in enumerate((first, second))]
    return "\n".join([f"id,time,symbol,quantity,price,buyer,seller,{heading}", *rows])


def trades(events):
    return [event for event in events if isinstance(event, Trade)]


@pytest.mark.parametrize(
    ("heading", "first", "second", "noun"),
    [
        ("FutExpiryDt", "2025-03-14", "2025-05-14", "an expiry"),
        ("Contract", "H5", "K5", "an expiry"),
        ("Laufzeit", "Mar 25", "May 25", "an expiry"),
        ("Strike Level", "70", "75", "a strike"),
        ("Art", "Call", "Put", "put or call"),
        ("Share Class", "A", "B", "a series"),
        ("ISIN", "XX0000000011", "XX0000000029", "what tells two instruments apart"),
        ("Settlement Ccy", "USD", "JPY", "a currency"),
        ("Denomination", "USD", "JPY", "a currency"),
        ("Price Multiplier", "50", "50", "a multiplier"),
        ("Match Status", "Matched", "Unmatched", "a status"),
        ("Type", "Call", "Put", "put or call"),
        ("Type", "STK", "FUT", "a kind of instrument"),
        ("Description", "KW MAR25 FUT", "KW MAY25 FUT", "a contract's name"),
        ("Situação", "Normal", "Cancelado", "a status"),
        ("Code", "O", "Ca", "a status"),
        ("Remarks", "late", "Busted", "a status"),
        ("LevelOfDetail", "EXECUTION", "ORDER", "what tells totals from fills"),
    ],
)
def test_column_that_may_change_a_row_stops_the_run_until_it_is_settled(read, heading, first, second, noun):
    content = table(heading, first, second)
    with pytest.raises(InputError, match=f"column '{heading}' is not used, but it looks like {noun},.*--ignore-column"):
        read(content)
    assert len(trades(read(content, ignored_columns=(heading,)))) == 2
    if first != second:
        assert [trade.id for trade in trades(read(content, where=(Where(heading, first),)))] == ["0"]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("FutExpiryDt", "2025-03-14", "2025-03-14"),
        ("Commission Currency", "USD", "JPY"),
        ("Settlement Ccy", "USD", "USD"),
        ("Price Multiplier", "1", "1.0"),
        ("Lot Size", "100", "100"),
        ("Match Status", "Matched", ""),
        ("Settlement Status", "Pending", "Settled"),
        ("Capacity", "C", "P"),
        ("Exchange", "N", "Q"),
        ("CP", "GS", "MS"),
        ("Valuta", "05.02.2025", "06.02.2025"),
        ("ISIN", "XX0000000011", ""),
        ("Asset Class", "Equity", "EQUITY"),
        ("Settlement Period", "T+1", "T+2"),
        ("Fee Multiplier", "2", "3"),
        ("Client Status", "Retail", "Professional"),
        ("Contract Amount", "350", "351"),
    ],
)
def test_column_that_changes_nothing_is_passed_over(read, heading, first, second):
    assert len(trades(read(table(heading, first, second)))) == 2


def test_flags_that_the_message_names_use_the_column_or_settle_its_field(read):
    content = table("FutExpiryDt", "2025-03-14", "2025-05-14")
    assert len({each.instrument for each in trades(read(content, columns={"trades.expiry": "FutExpiryDt"}))}) == 2
    assert len({each.instrument for each in trades(read(content, columns={"expiry": ""}))}) == 1


def test_one_currency_that_is_not_the_books_is_a_doubt(read):
    with pytest.raises(InputError, match="looks like a currency, and holds 'JPY'"):
        read(table("Settlement Ccy", "JPY", "JPY"), currency="USD")


@pytest.mark.parametrize("word", ["Rejected", "Reversal", "Storno", "Pending"])
def test_type_that_may_undo_a_trade_is_asked_about(read, word):
    with pytest.raises(InputError, match=f'--status "{word}=ACTION"'):
        read(table("Transaction Type", "Block", word))


def test_expiry_beside_a_time_in_force_may_be_an_orders(read):
    content = table("TIF,Expiry", "GTD,2025-02-07", "DAY,")
    with pytest.raises(InputError, match="may be an order's"):
        read(content)
    assert {each.instrument for each in trades(read(content, columns={"expiry": ""}))} == {"KW"}


def test_doubt_beyond_the_sample_is_found(read):
    content = table("Match Status", "Matched", "Matched")
    content += "\n" + f"{content.splitlines()[-1]}\n" * 1_500 + "9,2025-02-03,KW,5,70,A,B,Unmatched"
    with pytest.raises(InputError, match="'Unmatched'"):
        read(content)


def test_stock_and_future_under_one_symbol_stop_the_run(read):
    with pytest.raises(InputError, match="is both 'STK' and 'FUT' for KW"):
        read(table("Asset Class", "STK", "FUT"))


@pytest.mark.parametrize("heading", ["Board", "Series", "Mercado"])
@pytest.mark.parametrize("order", [1, -1])
def test_two_closes_that_a_column_tells_apart_need_a_choice_in_any_order(read, heading, order):
    prices = "\n".join([f"date,symbol,{heading},close", *["2025-02-03,KW,MAIN,71", "2025-02-03,KW,ODD,60"][::order]])
    with pytest.raises(InputError, match=f"--where .*{heading}="):
        read(table("x", "", ""), prices)
    events = read(table("x", "", ""), prices, where=(Where(f"prices.{heading}", "odd", keeps=False),))
    assert [event.prices for event in events if isinstance(event, Close)] == [{"KW": 71}]
    assert "rows left out by --where: 1" in read.notes


def test_filter_takes_several_values_and_a_mistyped_one_stops_the_run(read):
    content = table("Desk", "a", "b")
    assert len(trades(read(content, where=(Where("desk", "a,b"),)))) == 2
    assert len(trades(read(content, where=(Where("desk", "a"), Where("desk", "b"), Where("prices.x", "1"))))) == 2
    with pytest.raises(InputError, match="--where Dsk=a: no file has that column"):
        read(content, where=(Where("Dsk", "a"),))


def test_filter_does_not_hide_a_shifted_row(read):
    events = read(table("Desk", "a", "Ltd,a"), where=(Where("Desk", "a"),))
    assert "the row has 9 cells" in events[0].detail
