"""A seeded, simulated stock market the size of Menkveld's: 55 members and 242 stocks.

Members trade at random. Once a day a few large ones pile into one stock, it falls, and they sell out. The market
only makes events: what CrowdIx and the calls do about them is the engine's business.
"""

import datetime as dt
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from riskcore import Engine, Settings
from riskcore.events import Close, Collateral, Event, Price, Trade
from riskcore.model.book import Floats
from riskcore.outputs import Margin
from streams.simulation.derivatives import Derivatives

DEFAULT_START = dt.date(2010, 1, 4)
DEFAULT_SPEED = 240.0
"""Market seconds for each second of wall time. At this speed the first episode takes a minute, and a day two."""

MEMBERS = 55
STOCKS = 242
SECTORS = 11
HISTORY_DAYS = 60  # After these, 2% of the EWMA's first guess is left.
FILLING_DAYS = 2  # Trades stay open for two closes, so the book opens at its usual size.

OPENING = dt.time(9)
STEP_SECONDS = 30
STEPS_PER_MINUTE = 60 // STEP_SECONDS
SESSION_STEPS = 8 * 60 * STEPS_PER_MINUTE
TRADES_PER_STEP = 10
QUOTES_PER_STEP = 24
TYPICAL_TRADE_VALUE = 40_000
LEANING = 0.055
"""The typical share by which a member is likelier to buy, and less likely to sell, or the reverse."""

# An episode, in steps from its start.
BUYING = range(90 * STEPS_PER_MINUTE)
FALLING = range(BUYING.stop, BUYING.stop + 30 * STEPS_PER_MINUTE)
SELLING = range(FALLING.stop + 20 * STEPS_PER_MINUTE, FALLING.stop + 90 * STEPS_PER_MINUTE)
FIRST_EPISODE_STEP = 30 * STEPS_PER_MINUTE
CROWD_RISK = 0.9  # The crowd's risk at its fullest, as a share of all members' risk before it.

MORNING_COVER = 1.8
"""The collateral that a member lodges in the morning, as a multiple of what it needs."""
CALL_COVER = 1.25
"""The collateral that a member has after answering a call, as a multiple of what it needs."""
PAYMENT_MINUTES = (10, 36)  # The time to answer a call. A few answers miss the default deadline of 30.


class Step(NamedTuple):
    """Events, and the market time they take. To pace them, wait `seconds / speed`: history and nights take none."""

    seconds: float
    events: list[Event]


@dataclass(frozen=True)
class SimulatedMarket:
    """An endless run of events, the same for the same fields. No event is dated before `start`.

    Members fund themselves for an engine with `settings`, and the market keeps that engine's time zone.
    """

    seed: int = 0
    start: dt.date = DEFAULT_START
    settings: Settings = Settings()  # noqa: RUF009 (frozen)
    derivatives: bool = False
    """Whether futures, options and a second currency are traded too."""

    def __iter__(self) -> Iterator[Event]:
        for step in self.steps():
            yield from step.events

    def steps(self) -> Iterator[Step]:
        """Yields the market's events in small groups, each with its duration."""
        random = np.random.default_rng(self.seed)
        exchange = _Exchange(random)
        treasuries = _Treasuries(random, self.settings)
        steps = _all_steps(exchange, treasuries, self._openings(), random)
        if self.derivatives:
            steps = map(partial(_with_derivatives, Derivatives(self.seed, exchange.members, exchange.index)), steps)
        for step in steps:
            treasuries.engine.apply(step.events)
            yield step

    def _openings(self) -> Iterator[dt.datetime]:
        """Yields the opening time of each weekday from `start` on."""
        days = (self.start + dt.timedelta(days=offset) for offset in itertools.count())
        zone = ZoneInfo(self.settings.timezone)
        return (dt.datetime.combine(day, OPENING, zone) for day in days if day.weekday() < 5)


class _Exchange:
    """The stocks, which follow a market factor and a sector each, and the members who trade them.

    Both are listed largest first.
    """

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self.members = [f"CM{rank:02}" for rank in random.permutation(MEMBERS) + 1]
        self.stocks = [f"SIM{rank:03}" for rank in random.permutation(STOCKS) + 1]
        self.member_shares = _skewed(MEMBERS, flatness=3)
        # Members lean long and short by turns. So all hold some of the market factor, and a calm day is a bit crowded.
        leanings = LEANING * random.uniform(0.7, 1.3, MEMBERS) * np.resize([1, -1, -1, 1], MEMBERS)
        self._buying, self._selling = self.member_shares * (1 + leanings), self.member_shares * (1 - leanings)
        self._stock_shares = _skewed(STOCKS, flatness=30)
        self._sectors = random.integers(SECTORS, size=STOCKS)
        self._market_volatility = 0.006 * random.uniform(0.6, 1.4, STOCKS)
        self._sector_volatility = 0.007 * random.uniform(0.6, 1.4, STOCKS)
        self._own_volatility = random.uniform(0.011, 0.02, STOCKS)
        self._anchors = random.uniform(math.log(20), math.log(300), STOCKS)
        self.log_prices = self._anchors.copy()
        self._quotes = [_cents(math.exp(log_price)) for log_price in self.log_prices]
        self._trade_ids = itertools.count(1)

    def daily_risk(self, stock: int) -> float:
        """Returns the standard deviation of a day's profit on one share."""
        parts = (self._market_volatility, self._sector_volatility, self._own_volatility)
        return math.hypot(*(part[stock] for part in parts)) * float(self._quotes[stock])

    def index(self) -> float:
        """Returns an equally weighted index of all stocks, which starts at 1,000."""
        return 1_000 * math.exp((self.log_prices - self._anchors).mean())

    def move(self, days: float) -> None:
        """Moves the stocks' underlying prices on by `days`. Trades use the old quote until a stock is quoted again."""
        normal = self._random.standard_normal
        shocks = (
            self._market_volatility * normal()
            + self._sector_volatility * normal(SECTORS)[self._sectors]
            + self._own_volatility * normal(STOCKS)
        )
        # A slight pull home keeps prices in range however long the market runs.
        self.log_prices += shocks * math.sqrt(days) + 0.01 * days * (self._anchors - self.log_prices)

    def quote(self, time: dt.datetime, stock: int) -> Price:
        return Price(time=time, instrument=self.stocks[stock], price=self._requote(stock))

    def trade(self, time: dt.datetime, stock: int, buyer: int, seller: int, quantity: int) -> Trade:
        return Trade(
            id=f"T{next(self._trade_ids)}",
            time=time,
            instrument=self.stocks[stock],
            quantity=Decimal(quantity),
            price=self._quotes[stock],
            buyer=self.members[buyer],
            seller=self.members[seller],
        )

    def random_quotes(self, time: dt.datetime) -> list[Event]:
        return [self.quote(time, stock) for stock in self._draw(self._stock_shares, QUOTES_PER_STEP)]

    def random_trades(self, start: dt.datetime, steps: int) -> list[Event]:
        """Returns trades between random members, spread evenly over `steps` steps from `start`."""
        count = steps * TRADES_PER_STEP
        stocks = self._draw(self._stock_shares, count)
        buyers = self._draw(self._buying, count)
        sellers = self._draw(self._selling, count)
        values = TYPICAL_TRADE_VALUE * self._random.lognormal(0, 0.5, count)
        # The smaller party sets the size, or one trade could double a small member's risk.
        values *= np.sqrt(MEMBERS * np.minimum(self.member_shares[buyers], self.member_shares[sellers]))
        times = (start + dt.timedelta(seconds=i * STEP_SECONDS / TRADES_PER_STEP) for i in range(count))
        return [
            self.trade(time, stock, buyer, seller, math.ceil(value / float(self._quotes[stock])))
            for time, stock, buyer, seller, value in zip(times, stocks, buyers, sellers, values, strict=True)
            if buyer != seller
        ]

    def close(self, date: dt.date) -> Close:
        return Close(date=date, prices={name: self._requote(stock) for stock, name in enumerate(self.stocks)})

    def _requote(self, stock: int) -> Decimal:
        self._quotes[stock] = _cents(math.exp(self.log_prices[stock]))
        return self._quotes[stock]

    def _draw(self, weights: Floats, count: int) -> list[int]:
        """Draws `count` indexes, each with a chance in proportion to its weight."""
        drawn: list[int] = self._random.choice(len(weights), count, p=weights / weights.sum()).tolist()
        return drawn


class _Episode:
    """A day's crowded episode, in which four large members buy one stock from five others.

    The stock rises, then falls hard, and they all trade back.
    """

    def __init__(self, exchange: _Exchange, random: np.random.Generator, total_risk: float) -> None:
        self._exchange = exchange
        self._stock = int(random.integers(40))
        buyers = random.choice(6, 4, replace=False)
        sellers = random.choice(np.setdiff1d(np.arange(12), buyers), 5, replace=False)
        size = CROWD_RISK * total_risk / exchange.daily_risk(self._stock) / len(BUYING)
        self._purchases = [
            (int(random.choice(buyers)), int(random.choice(sellers)), math.ceil(size * random.uniform(0.5, 1.5)))
            for _ in BUYING
        ]
        self._rise = random.uniform(0.01, 0.03)
        self._fall = random.uniform(0.12, 0.16)

    def events(self, time: dt.datetime, step: int) -> list[Event]:
        """Returns the episode's events at `step`, which is counted from its start."""
        exchange = self._exchange
        stock = self._stock
        if step in BUYING:
            exchange.log_prices[stock] += self._rise / len(BUYING)
            return [exchange.quote(time, stock), exchange.trade(time, stock, *self._purchases[step])]
        if step in FALLING:
            exchange.log_prices[stock] -= self._fall / len(FALLING)
            return [exchange.quote(time, stock)]
        if step in SELLING:
            due = self._purchases[SELLING.index(step) :: len(SELLING)]
            return [exchange.trade(time, stock, seller, buyer, quantity) for buyer, seller, quantity in due]
        return []


class _Treasuries:
    """The members' back offices. They cannot see the clearing house's output, so they run its model themselves."""

    def __init__(self, random: np.random.Generator, settings: Settings) -> None:
        self.engine = Engine(settings)
        self._random = random
        self._payments_due: dict[str, dt.datetime] = {}
        self._last_needs: dict[str, float] = {}

    def total_risk(self) -> float:
        """Returns the sum of the members' standard deviations over one day."""
        sigmas = sum(margin.sigma for margin in self.engine.figures().margins)
        return sigmas / math.sqrt(self.engine.settings.horizon_days)

    def note_needs(self) -> None:
        """Records the collateral that each member needs.

        It is called before a close, when the book is at its fullest.
        """
        self._last_needs = {margin.member: _need(margin) for margin in self.engine.figures().margins}

    def fund_the_day(self, time: dt.datetime) -> list[Event]:
        """Returns each member's morning balance, which covers the larger of its current and its last recorded need."""
        return [
            _balance(time, margin.member, MORNING_COVER * max(_need(margin), self._last_needs.get(margin.member, 0)))
            for margin in self.engine.figures().margins
        ]

    def answer_calls(self, time: dt.datetime) -> list[Event]:
        """Gives each new call a random time of payment, and returns the balances of the members whose time has come."""
        figures = self.engine.figures()
        self._payments_due = {
            call.member: self._payments_due.get(call.member)
            or time + dt.timedelta(minutes=self._random.uniform(*PAYMENT_MINUTES))
            for call in figures.calls
        }
        paying = {member for member, due in self._payments_due.items() if due <= time}
        return [
            _balance(time, margin.member, CALL_COVER * _need(margin))
            for margin in figures.margins
            if margin.member in paying
        ]


def _all_steps(
    exchange: _Exchange, treasuries: _Treasuries, openings: Iterator[dt.datetime], random: np.random.Generator
) -> Iterator[Step]:
    """Yields the market's steps: the closes of its history, the days that fill the book, and then sessions for ever.

    The caller must apply each step to the members' own engine before it takes the next.
    """
    for opening in itertools.islice(openings, HISTORY_DAYS):
        exchange.move(days=1)
        yield Step(0, [exchange.close(opening.date())])
    for day, opening in enumerate(openings, start=-FILLING_DAYS):
        if day < 0:
            yield from _filling_day(exchange, opening)
        else:
            yield Step(0, treasuries.fund_the_day(opening))
            start = (
                int(random.integers(FIRST_EPISODE_STEP, SESSION_STEPS - SELLING.stop)) if day else FIRST_EPISODE_STEP
            )
            yield from _session(exchange, treasuries, opening, start, random)
        treasuries.note_needs()
        if day == -1:  # The ample collateral goes before this close, or it would be the cause of the next day's calls.
            yield Step(0, treasuries.fund_the_day(opening))
        yield Step(0, [exchange.close(opening.date())])


def _with_derivatives(derivatives: Derivatives, step: Step) -> Step:
    """Returns the step with the derivatives' events added."""
    last = step.events[-1] if step.events else None
    if isinstance(last, Close):
        return Step(step.seconds, derivatives.around(last))
    if step.seconds and isinstance(last, Trade | Price):
        return Step(step.seconds, step.events + derivatives.step(last.time, days=1 / SESSION_STEPS))
    return step


def _filling_day(exchange: _Exchange, opening: dt.datetime) -> Iterator[Step]:
    """Yields a day of random trades that takes no market time, to fill the book before the first session."""
    # With no record of its needs yet, a member lodges about a day's purchases, which is ample.
    purchases = exchange.member_shares * SESSION_STEPS * TRADES_PER_STEP * TYPICAL_TRADE_VALUE
    yield Step(0, [_balance(opening, *funding) for funding in zip(exchange.members, purchases, strict=True)])
    trades = exchange.random_trades(opening, SESSION_STEPS)
    for first in range(0, len(trades), 1_000):
        yield Step(0, trades[first : first + 1_000])
    exchange.move(days=1)


def _session(
    exchange: _Exchange, treasuries: _Treasuries, opening: dt.datetime, episode_start: int, random: np.random.Generator
) -> Iterator[Step]:
    """Yields the steps of one trading day, whose episode begins at the step `episode_start`."""
    episode = None
    for step in range(SESSION_STEPS):
        time = opening + dt.timedelta(seconds=step * STEP_SECONDS)
        exchange.move(days=1 / SESSION_STEPS)
        if step == episode_start:
            episode = _Episode(exchange, random, treasuries.total_risk())
        events = treasuries.answer_calls(time)
        if episode:
            events += episode.events(time, step - episode_start)
        yield Step(STEP_SECONDS, events + exchange.random_quotes(time) + exchange.random_trades(time, steps=1))


def _skewed(count: int, flatness: float) -> Floats:
    """Returns `count` shares that sum to 1 and fall with rank, by the Zipf-Mandelbrot law."""
    weights = 1 / (np.arange(count) + flatness)
    shares: Floats = weights / weights.sum()
    return shares


def _need(margin: Margin) -> float:
    """Returns the collateral with which the member would have no shortfall."""
    return margin.shortfall + margin.collateral


def _balance(time: dt.datetime, member: str, amount: float) -> Collateral:
    """Returns the event that sets a member's collateral to `amount`, rounded up to a thousand."""
    return Collateral(time=time, member=member, amount=Decimal(math.ceil(amount / 1_000) * 1_000))


def _cents(price: float) -> Decimal:
    return Decimal(f"{price:.2f}")
