"""A book of 2,000 options on 20 futures, with 55 members who each hold all of them. All of it is simulated."""

import datetime as dt
import time
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from benchmarks.kernel import reference_seconds
from benchmarks.results import Result, in_turn, microseconds, ratios
from riskcore import Engine, Settings
from riskcore.events import Close, Collateral, Event, Instrument, Price, Trade

REPEATS = 7
EVENTS = 2_000
_STEPS = 8
MEMBERS = [f"M{number}" for number in range(55)]
FUTURES = [f"F{family}-{month}" for family in range(5) for month in range(4)]
STOCKS = [f"S{number}" for number in range(242)]
_STRIKES = range(75, 125)
_DAY = dt.date(2024, 3, 1)


class OptionMarket:
    """An engine that holds the book, and a source of random trades and prices to time on it."""

    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(settings)
        self._random = np.random.default_rng(0)
        self._count = 0
        terms: list[Instrument] = []
        for position, future in enumerate(FUTURES):
            expiry = _DAY + dt.timedelta(days=60 + 31 * (position % 4))
            terms.append(Instrument(instrument=future, kind="future", family=future[:2], expiry=expiry))
            shared = {"kind": "option", "underlying": future, "expiry": expiry, "volatility": Decimal("0.3")}
            terms += (
                Instrument(instrument=f"{future}{right}{strike}", right=right, strike=Decimal(strike), **shared)  # type: ignore[arg-type]
                for strike in _STRIKES
                for right in ("call", "put")
            )
        self.options = [each.instrument for each in terms if each.kind == "option"]
        self.apply(terms)
        for back in range(40, 0, -1):
            prices = {name: _cents(100 * np.exp(self._random.normal(0, 0.015))) for name in (*FUTURES, *STOCKS)}
            prices |= dict.fromkeys(self.options if back == 1 else (), Decimal("1e-6"))  # It implies no volatility.
            self.apply([Close(date=_DAY - dt.timedelta(days=back), prices=prices)])
        self.apply([Collateral(time=self._next(), member=name, amount=Decimal(10**12)) for name in MEMBERS])
        book = self.engine.book()
        self._fair = dict(zip(book.instruments, book.marks.tolist(), strict=True))
        pairs = list(zip(MEMBERS[::2], [*MEMBERS[1::2], MEMBERS[0]], strict=True))
        self.apply([self._trade(name, *pair, 0) for name in book.instruments for pair in pairs])

    def apply(self, events: Sequence[Event]) -> float:
        """Applies the events, and returns the mean processor seconds for one."""
        started = time.process_time()
        outcome = self.engine.apply(events)
        assert not outcome.rejects, outcome.rejects[0]
        return (time.process_time() - started) / len(events)

    def timed(self, names: Sequence[str], noise: float) -> Iterator[float]:
        """Applies `_STEPS` batches of trades, and yields shares that add up to the processor seconds for one trade."""
        return (self.apply(self.trades(names, noise)) / _STEPS for _ in range(_STEPS))

    def trades(self, names: Sequence[str], noise: float) -> list[Event]:
        """Returns random trades in `names`. `noise` is the standard deviation of the log of their prices."""
        pairs = (self._random.choice(len(MEMBERS), 2, replace=False) for _ in range(EVENTS))
        return [
            self._trade(names[int(self._random.integers(len(names)))], MEMBERS[a], MEMBERS[b], noise) for a, b in pairs
        ]

    def prices(self) -> list[Event]:
        names = (FUTURES[self._random.integers(len(FUTURES))] for _ in range(EVENTS // 10))
        return [Price(time=self._next(), instrument=name, price=self._price(name, 0.001)) for name in names]

    def _trade(self, name: str, buyer: str, seller: str, noise: float) -> Trade:
        time = self._next()
        quantity = Decimal(int(self._random.integers(1, 100)))
        price = self._price(name, noise)
        return Trade(
            id=str(self._count), time=time, instrument=name, quantity=quantity, price=price, buyer=buyer, seller=seller
        )

    def _price(self, name: str, noise: float) -> Decimal:
        return Decimal(f"{self._fair[name] * np.exp(self._random.normal(0, noise)) + 0.0001:.4f}")

    def _next(self) -> dt.datetime:
        """Counts one more event, and returns its time, which is a microsecond after the last."""
        self._count += 1
        return dt.datetime.combine(_DAY, dt.time(9), dt.UTC) + dt.timedelta(microseconds=self._count)


def _cents(price: float) -> Decimal:
    return Decimal(f"{price:.2f}")


def run() -> Iterator[Result]:
    for method, label in (("margin_a", ""), ("span", ", under SPAN")):
        market = OptionMarket(Settings().changed({"margin_method": method}))
        for noise, how in ((0.001, "at a new price"), (0.0, "at the last price")):
            for names in (market.options, STOCKS):
                for _ in range(5 if not noise else 0):
                    market.apply(market.trades(names, noise))
            runs = [in_turn(market.timed(market.options, noise), market.timed(STOCKS, noise)) for _ in range(REPEATS)]
            option, stock = zip(*runs, strict=True)
            detail = f"{microseconds(option)} in the whole engine, beside {microseconds(stock)}"
            yield Result(
                f"An option trade {how}{label}", ratios(option, stock), "times a stock trade", detail, at_most=3
            )
        book = market.engine.book()
        plain, fast = zip(
            *[(reference_seconds(book, 3), market.apply(market.prices())) for _ in range(REPEATS)], strict=True
        )
        detail = f"{microseconds(fast)} in the whole engine, and the reference {microseconds(plain)}"
        yield Result(f"A new underlying price{label}", ratios(plain, fast), "times the reference", detail, at_least=20)
