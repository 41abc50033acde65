import datetime as dt
from decimal import Decimal

import pytest

from riskcore import Engine
from riskcore.events import Dividend
from streams.errors import InputError

TRADES = "id,date,instrument,quantity,price,buyer,seller\n1,2024-05-13,AAA,10,50,A,B\n2,2024-05-14,AAA,1,42,C,D\n"
PRICES = "date,AAA\n2024-05-09,55\n2024-05-10,50\n2024-05-13,50\n2024-05-14,42\n"


def test_dividends_open_their_ex_dates_so_that_neither_a_trade_nor_the_history_shows_a_fall(read):
    table = (
        "Symbol;Pay Date;Ex-Dividend Date;Dividend per share\n"
        "AAA;28.05.2024;14.05.2024;8,00\nAAA;24.05.2024;10.05.2024;5,00\nAAA;;13.05.2024;0\nZZZ;;14.05.2024;1,5\n"
    )
    events, engine = read(TRADES, PRICES, dividends=table), Engine()
    assert [each for each in events if isinstance(each, Dividend)] == [
        Dividend(date=dt.date(2024, 5, day), instrument="AAA", amount=Decimal(amount))
        for day, amount in [(10, 5), (14, 8)]
    ]
    assert engine.apply(events).rejects == []
    assert not engine.book().history.any() and not any(each.unrealised_loss for each in engine.figures().margins)
    assert "dividends.csv: neither traded nor priced, and so left out: ZZZ" in read.notes


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("AAA,2024-05-14,-8,EUR", "line 2: amount -8 is outside"),
        ("aaa,2024-05-14,8,EUR", "line 2: 'aaa' is 'AAA' in the other files"),
        ("AAA,,8,EUR", "line 2: the ex-date is empty"),
        ("AAA,2024-05-14,8%,EUR", "line 2: amount '8%'"),
        ("AAA,2024-05-14,8,EUR\nAAA,2024-05-14,1,EUR", "line 3: AAA has another dividend .* line 2; give their sum"),
        ("AAA,2024-05-14,8,USD", "line 2: AAA is in USD, but in EUR"),
    ],
)
def test_one_doubtful_dividend_stops_the_run(read, rows, message):
    trades = TRADES.replace("seller", "seller,ccy").replace(",B", ",B,EUR").replace(",D", ",D,EUR")
    with pytest.raises(InputError, match=f"dividends.csv {message}"):
        read(trades, dividends=f"symbol,ex date,amount,currency\n{rows}\n")
