"""Times events whose cost could grow with the whole book, each in a simulated book and in one ten times its size."""

import datetime as dt
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.results import Result, ratios
from riskcore import Engine, Settings
from riskcore.engine import warm_up
from riskcore.events import Clock, Collateral, Event, Instrument, Price, Prices, Trade

REPEATS = 3
_NOON = dt.datetime(2024, 1, 2, 12)
_PRICE = Decimal(100)
_ONE = Decimal(1)

_Case = tuple[Settings, Sequence[Event], Sequence[Event]]
"""The settings, the events that make the book, and those that are timed."""


def _quotes(stocks: int) -> Prices:
    return Prices(time=_NOON, prices={f"S{n}": _PRICE for n in range(stocks)})


def _trades(count: int, members: int, instruments: int) -> list[Trade]:
    sides = ((f"M{n % members}", f"M{(n + 1 + n // members % (members - 1)) % members}") for n in range(count))
    trade = partial(Trade, time=_NOON, quantity=_ONE, price=_PRICE)
    return [trade(id=str(n), instrument=f"S{n % instruments}", buyer=a, seller=b) for n, (a, b) in enumerate(sides)]


def _pledges(members: int, stocks: int) -> list[Collateral]:
    pledge = partial(Collateral, time=_NOON, amount=_ONE, haircut=Decimal("0.1"))
    return [pledge(member=f"M{member}", asset=f"S{stock}") for member in range(members) for stock in range(stocks)]


def _pledging(times: int) -> _Case:
    return Settings(), [_quotes(20), *_pledges(20 * times, 20)], _pledges(20, 20)


def _pledged_price(times: int) -> _Case:
    price_events = [Price(time=_NOON, instrument="S0", price=_PRICE + n % 2) for n in range(200)]
    return Settings(), [_quotes(10 * times), *_pledges(50, 10 * times)], price_events


def _missing_rate(times: int) -> _Case:
    trades = _trades(2_000 * times + 1_000, 101, 20 * times)
    terms = [Instrument(instrument=f"S{n}", currency="SEK") for n in range(20 * times)]
    return Settings(currency="EUR"), [*trades[:-1_000], *terms], trades[-1_000:]


def _refit(members: int, held: int, listed: int) -> _Case:
    book: list[Event] = [_quotes(listed), *_trades(5 * max(members, held), members, held)]
    return Settings(margin_method="comargin"), book, [Clock(seconds=300)] * 3


def _options(times: int) -> _Case:
    expiry = _NOON.date() + dt.timedelta(days=90)
    count = 20 * times
    option = partial(Instrument, kind="option", underlying="F", right="call", expiry=expiry, volatility=Decimal("0.2"))
    future = Instrument(instrument="F", kind="future", expiry=expiry), Price(time=_NOON, instrument="F", price=_PRICE)
    options = (option(instrument=f"S{n}", strike=_PRICE + Decimal(n) / 10) for n in range(count))
    return Settings(margin_method="var"), [*future, *options, *_trades(200, 50, count)], [Clock(seconds=300)]


_CASES: dict[str, Callable[[int], _Case]] = {
    "A pledge, among 4,000 others and 400": _pledging,
    "A price of a pledged stock, when 50 members pledge 100 stocks each and 10": _pledged_price,
    "A trade that lacks its rate, among 200 such instruments and 20": _missing_rate,
    "A refit of CoMargin, for 150 members and 15": lambda times: _refit(15 * times, 50, 50),
    "The same for 50 members, who hold 50 of 1,000 instruments and of 100": lambda times: _refit(50, 50, 100 * times),
    "A refit of VaR, for 200 options and 20": _options,
}


def _seconds(settings: Settings, book: Sequence[Event], timed: Sequence[Event]) -> list[float]:
    """Returns the processor seconds for one timed event, once for each repetition.

    A first pass is left out, since it draws the scenarios that later refits keep.
    """
    engine = Engine(settings)
    seconds = []
    rejects = engine.apply(book).rejects
    for _ in range(1 + REPEATS):
        copy = Engine.restore(engine.snapshot())
        started = time.process_time()
        rejects += copy.apply(timed).rejects
        seconds.append((time.process_time() - started) / len(timed))
    if rejects:
        raise ValueError(f"the benchmark's own event was rejected: {rejects[0]}")
    return seconds[1:]


def run() -> Iterator[Result]:
    warm_up()
    with threadpool_limits(1):  # As in the service.
        for measure, case in _CASES.items():
            large = _seconds(*case(10))
            small = _seconds(*case(1))
            detail = f"{statistics.median(large) * 1e3:.3g} ms an event, beside {statistics.median(small) * 1e3:.3g} ms"
            yield Result(measure, ratios(large, small), "times as long", detail)
