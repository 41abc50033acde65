"""A small simulated market as files, to try Crowdix on: eight members, six stocks, and one day still to come."""

import datetime as dt
import math
import random
from collections.abc import Iterator
from itertools import count, islice

MEMBERS = ("ALDER", "BIRCH", "CEDAR", "ELM", "HAZEL", "LARCH", "MAPLE", "ROWAN")
_FIRST_PRICES = {"SIMA": 110.0, "SIMB": 72.0, "SIMC": 45.0, "SIMD": 28.0, "SIME": 81.0, "SIMF": 58.0}
_FIRST_DAY = dt.date(2025, 10, 6)
_WARM_UP_DAYS = 40
_TRADING_DAYS = 80
_CROWDED_DAYS = 2
_TRADES_A_DAY = 40
_CROWDED_STOCK = "SIMA"


def sample_files() -> dict[str, str]:
    """Returns the sample files' contents by name.

    On the last two days three members buy one stock from three others.
    """
    draw = random.Random(1)
    prices = dict(_FIRST_PRICES)
    weekdays = (day for day in (_FIRST_DAY + dt.timedelta(days=n) for n in count()) if day.weekday() < 5)
    days = list(islice(weekdays, _WARM_UP_DAYS + _TRADING_DAYS))
    closes = [["date", *prices]]
    trades = list[str]()
    for day in days:
        market = draw.gauss(0, 0.006)
        moves = {name: market + draw.gauss(0, 0.012) for name in prices}
        if day >= days[_WARM_UP_DAYS]:
            trades += _trades(draw, day, prices, moves, is_crowded=day >= days[-_CROWDED_DAYS])
        prices = {name: round(price * math.exp(moves[name]), 2) for name, price in prices.items()}
        closes.append([str(day), *(f"{price:.2f}" for price in prices.values())])
    numbered = (f"{number},{row}\n" for number, row in enumerate(trades, 1))
    return {
        "trades.csv": "id,time,instrument,quantity,price,buyer,seller\n" + "".join(numbered),
        "closes.csv": "".join(",".join(row) + "\n" for row in closes),
        "today.jsonl": "".join(f"{line}\n" for line in _today(next(weekdays), prices)),
    }


def _trades(
    draw: random.Random, day: dt.date, prices: dict[str, float], moves: dict[str, float], is_crowded: bool
) -> Iterator[str]:
    """Yields one day's trades as CSV rows without ids. Prices go from `prices` through the day's log `moves`."""
    for number in range(_TRADES_A_DAY):
        time = dt.datetime.combine(day, dt.time(9)) + dt.timedelta(minutes=12 * number)
        name = draw.choice(list(prices))
        buyer, seller = draw.sample(MEMBERS, 2)
        quantity = 100 * draw.randint(1, 20)
        if is_crowded and number % 3 == 0:
            name = _CROWDED_STOCK
            buyer = draw.choice(MEMBERS[:3])
            seller = draw.choice(MEMBERS[3:6])
            quantity = 2_500
        price = prices[name] * math.exp(moves[name] * number / _TRADES_A_DAY)
        yield f"{time.isoformat()},{name},{quantity},{price:.2f},{buyer},{seller}"


def _today(day: dt.date, prices: dict[str, float]) -> Iterator[str]:
    """Yields the events of the day still to come, as JSON.

    Each member lodges collateral and trades once. Then the stock that one of them is long in falls by 6%.
    """
    for member in MEMBERS:
        yield f'{{"type": "collateral", "time": "{day}T08:00:00", "member": "{member}", "amount": 100000}}'
    deals = ((_CROWDED_STOCK, 12_000), ("SIMB", 6_000), ("SIMC", 9_000), ("SIMD", 15_000))
    for number, (name, quantity) in enumerate(deals):
        terms = f'"instrument": "{name}", "quantity": {quantity}, "price": {prices[name]:.2f}'
        sides = f'"buyer": "{MEMBERS[number]}", "seller": "{MEMBERS[number + 4]}"'
        yield f'{{"type": "trade", "id": "T{number + 1}", "time": "{day}T09:{number}0:00", {terms}, {sides}}}'
    fallen = f"{0.94 * prices[_CROWDED_STOCK]:.2f}"
    yield f'{{"type": "price", "time": "{day}T11:00:00", "instrument": "{_CROWDED_STOCK}", "price": {fallen}}}'
