"""Simulated trades for a book of any size. Every member trades every stock, which is the hardest case."""

import datetime as dt
from collections.abc import Iterator

import msgspec
import numpy as np

_FIRST_OPENING = dt.datetime(2024, 1, 2, 9, tzinfo=dt.UTC)
_SESSION = dt.timedelta(hours=8)
_TRADES_PER_STEP = 10_000


def events(members: int, stocks: int, trades: int, day: int = 0, quoted: bool = False) -> Iterator[bytes]:
    """Yields one day's events, as JSON, without its close.

    Nearly every trade sets a new mark, unless the day is `quoted`. Then all prices move together, in one event before
    every 10,000 trades.
    """
    random = np.random.default_rng(day)
    opening = _FIRST_OPENING + dt.timedelta(days=day)
    prices = np.linspace(20, 300, stocks)
    for first in range(0, trades, _TRADES_PER_STEP):
        time = (opening + _SESSION * first / trades).isoformat()
        count = min(_TRADES_PER_STEP, trades - first)
        prices *= np.exp(random.normal(0, 0.01 * np.sqrt(count / trades), stocks))
        if quoted:
            marks = {f"S{stock}": f"{price:.2f}" for stock, price in enumerate(prices)}
            yield msgspec.json.encode({"type": "prices", "time": time, "prices": marks})
        traded = random.integers(stocks, size=count)
        buyers = random.integers(members, size=count)
        sellers = (buyers + random.integers(1, members, size=count)) % members
        columns = (traded, random.integers(1, 500, count), prices[traded] * random.uniform(0.999, 1.001, count))
        rows = zip(*(column.tolist() for column in (*columns, buyers, sellers)), strict=True)
        for number, (stock, quantity, price, buyer, seller) in enumerate(rows, start=first):
            yield (
                f'{{"type":"trade","id":"{day:06}{number:010}","time":"{time}","instrument":"S{stock}",'
                f'"quantity":{quantity},"price":{price:.2f},"buyer":"M{buyer}","seller":"M{seller}"}}'
            ).encode()


def close(day: int) -> bytes:
    return msgspec.json.encode({"type": "close", "date": (_FIRST_OPENING + dt.timedelta(days=day)).date()})
