"""Sides, signs and times as brokers write them."""

import datetime as dt

import pytest

from riskcore import Engine
from riskcore.events import Trade, Unreadable
from streams.errors import InputError


def table(*rows, heading="quantity,side"):
    return "\n".join(
        [f"id,date,symbol,price,member,{heading}", *(f"{n},2025-02-03,KW,70,A,{row}" for n, row in enumerate(rows))]
    )


def sides(events):
    return [(event.side, event.quantity) for event in events if isinstance(event, Trade)]


BOTH = [("buy", 5), ("sell", 3)]


@pytest.mark.parametrize(
    ("buy", "sell", "is_noted"),
    [
        ("BOT", "SLD", False),
        ("Buy to Open", "Sell Short", False),
        ("Kauf", "Verkauf", False),
        ("买入", "卖出", False),
        ("C", "V", True),
        ("1.0", "2.0", True),
        ("1", "-1", True),
    ],
)
def test_side_codes_are_known_and_a_guess_is_told(read, buy, sell, is_noted):
    assert sides(read(table(f"5,{buy}", f"3,{sell}"))) == BOTH
    assert any("is taken as buy" in note for note in read.notes) == is_noted


@pytest.mark.parametrize(("buy", "sell"), [("0", "1"), ("P", "S"), ("C", "X")])
def test_unknown_codes_stop_the_run_until_they_are_given(read, buy, sell):
    content = table(*[f"5,{buy}", f"3,{sell}"] * 2)
    with pytest.raises(InputError, match=f"the side codes '{buy}'.*--side"):
        read(content)
    assert sides(read(content, sides={buy: "buy", sell: "sell"})) == BOTH * 2


@pytest.mark.parametrize(
    "content",
    [
        table("5,BUY", "-3,SELL"),
        table("5", "(3)", heading="quantity"),
        table("5,buy", "3,sell", heading="quantity,trade_type"),
        table("5,BOT", "3,SLD", heading="quantity,Action"),
    ],
)
def test_side_is_found_in_the_sign_or_under_a_vague_heading(read, content):
    assert sides(read(content)) == BOTH


def test_negative_buy_is_rejected(read):
    assert "negative, but the side is buy" in read(table("5,BUY", "-3,BUY"))[0].detail


def test_table_with_neither_sides_nor_signs_is_not_taken_as_all_buys(read):
    content = table("5,x", "3,y", heading="quantity,Richtung")
    with pytest.raises(InputError, match=r"no quantity is negative.*'Richtung'"):
        read(content)
    assert sides(read(content, columns={"side": ""})) == [("buy", 5), ("buy", 3)]


@pytest.mark.parametrize(
    ("rows", "shares"),
    [
        (["7,20250203,ExchTrade,BUY,50,", "8,20250204,TradeCancel,BUY (Ca.),-50,7"], 0),
        (["8,20250203,TradeCancel,SELL (Ca.),50,7", "7,20250203,ExchTrade,SELL,-50,"], 0),
        (["7,20250203,,BUY,50,", ",20250203,,BUY (Ca.),-50,7", "7,20250203,,BUY,40,"], 40),
        (["7,20250203,,BUY,50,", ",20250203,,BUY (Ca.),-50,7", "7,20250203,,BUY,40,", ",20250203,,BUY (Ca.),-40,7"], 0),
    ],
    ids=["next day", "newest first", "booked again", "and cancelled again"],
)
def test_brokers_cancel_undoes_the_trade_that_it_names(read, rows, shares):
    heading = "Member,Symbol,TradePrice,TradeID,TradeDate,TransactionType,Buy/Sell,Quantity,OrigTradeID"
    engine = Engine()
    outcome = engine.apply(read("\n".join([heading, *(f"A,KW,70,{row}" for row in rows)])))
    assert (engine.book().quantities.sum(), outcome.rejects) == (shares, [])


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (["91502250", "130000"], ["09:15:02.250", "00:01:30"]),
        (["091502250123", "151502000000"], ["09:15:02.250123", "15:15:02"]),
        (["91502", "130000"], ["09:15:02", "13:00:00"]),
        (["915", "1300"], ["09:15", "13:00"]),
        (["09.15.02", "091502.25"], ["09:15:02", "09:15:02.250"]),
        (["20250203;091502", "20250203 091502.25"], ["09:15:02", "09:15:02.250"]),
        (["20250203", "20250203091502250"], ["00:00", "09:15:02.250"]),
    ],
)
def test_times_without_colons_are_read_by_the_width_of_their_column(read, cells, times):
    events = read(table(*(f"5,B,{cell}" for cell in cells), heading="quantity,side,time"))
    assert not [event for event in events if isinstance(event, Unreadable)]
    assert [event.time.time() for event in sorted(events[:2], key=lambda each: each.id)] == list(
        map(dt.time.fromisoformat, times)
    )


def test_names_that_differ_only_in_what_cannot_be_seen_are_one(read):
    names = ["Nord Bank", "Nord\u00a0Bank", "Nord\u202fBank", "No\u00adrd Bank\u200e"]
    content = "\n".join(
        [
            "id,date,symbol,price,quantity,buyer,seller",
            *(f"{n},20250203,KW,7,1,{name},B" for n, name in enumerate(names)),
        ]
    )
    assert {event.buyer for event in read(content)[:-1]} == {"Nord Bank"}
