"""Follows an engine through a history, and holds each close's margins against the next close's prices."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskcore.comparison.backtest import Backtest, backtest, realised_profits
from riskcore.comparison.netting import Netting, netting
from riskcore.comparison.procyclicality import RULES, Procyclicality, RuleRunner, procyclicality
from riskcore.comparison.residual import Residual, residual_risk, stages
from riskcore.comparison.standing import DEFAULT, REQUIREMENT, Standing, standing
from riskcore.engine import Engine
from riskcore.events import Close, Event, Unreadable
from riskcore.model.book import Book, Floats
from riskcore.model.methods import METHODS, TooFewScenarios
from riskcore.model.waterfall import Cover, cover, stresses
from riskcore.outputs import Reject
from riskcore.state import snapshot

POSTED = "posted_collateral"


@dataclass(eq=False)
class Day:
    """A close, and what came of its positions."""

    date: dt.date
    standing: Standing
    gross: Floats
    rules: dict[str, Floats]
    in_stress: bool
    var_level: float
    profits: Floats | None = None
    """None until the next close, and if no price that mattered had moved by then, as after a holiday."""
    unmoved: float = 0.0
    """The gross value whose price was the same at the next close."""


@dataclass(frozen=True, eq=False)
class Rule:
    totals: Floats
    rates: Floats
    """Over the gross value of the positions, so that a busy day does not pass for a rise in margin."""
    of_totals: Procyclicality
    of_rates: Procyclicality
    backtest: Backtest | None


@dataclass(frozen=True, eq=False)
class Comparison:
    days: list[Day]
    backtests: dict[str, Backtest | None]
    """By method. Their rows are `days`."""
    rules: dict[str, Rule]
    look_back_days: int
    book: Book
    """As it stood at the end. All that follows is of this."""
    standing: Standing
    residuals: dict[str, Residual] | str
    """By stage of the waterfall, or why there are none."""
    covers: dict[str, tuple[Cover, Cover]]
    """Cover 1 and 2, if members held each method's margin and their unrealised loss. Empty with no stress to try."""
    netting: Netting


class Recorder:
    """Give it the events in the engine's place. It only ever sees the book as it is, so it cannot look ahead.

    `changes` are to the settings of the analysis alone. Closes before `since` only warm it up.
    """

    def __init__(
        self, engine: Engine, changes: Mapping[str, object], coverage: float = 0.999, since: dt.date = dt.date.min
    ) -> None:
        self.engine, self._changes, self._coverage, self._since = engine, changes, coverage, since
        self._days: list[Day] = []
        self._dates: list[dt.date] = []
        self._rules = RuleRunner()
        self._last: Book | None = None
        self._closed_at = -1

    @property
    def last_close(self) -> dt.date:
        return self._dates[-1] if self._dates else dt.date.min

    def apply(
        self, events: Sequence[Event | Unreadable], origin: Callable[[int], str] = str, received: float | None = None
    ) -> list[Reject]:
        def run(start: int, end: int) -> bool:
            outcome = self.engine.apply(events[start:end], lambda index: origin(start + index), received)
            rejects.extend(outcome.rejects)
            return bool(outcome.closes)

        rejects: list[Reject] = []
        start = 0
        for at, event in enumerate(events):
            if type(event) is Close:
                run(start, at)
                # The engine restates the last close's quantities at a split, and forgets them at the next close.
                before = self.engine.book().last_close if self._last else None
                if run(at, at + 1):
                    self._close(event.date, before.quantities if before else None)
                start = at + 1
        run(start, len(events))
        return rejects

    def _book(self) -> Book:
        book = self.engine.book()
        return replace(book, settings=book.settings.changed(self._changes))

    def _close(self, date: dt.date, held: Floats | None) -> None:
        book = self._book()
        self._dates.append(date)
        self._rules.remember(book)
        if self._last and held is not None:
            self._judge(self._days[-1], self._last, held, book, date)
        if not book.accounts:
            return
        rules = self._rules.requirements(book)
        if date >= self._since and (self._days or book.gross.any()):
            now = standing(book, self._coverage)
            self._days.append(Day(date, now, book.gross, rules, book.in_stress, book.settings.var_level))
            self._last, self._closed_at = book, self.engine.seq

    @staticmethod
    def _judge(day: Day, then: Book, held: Floats, now: Book, date: dt.date) -> None:
        profits = realised_profits(then, held, now, date)
        if profits.any():
            unmoved = then.marks == now.marks[: len(then.marks)]
            day.profits = profits
            day.unmoved = float((then.unit_notionals * unmoved) @ np.abs(then.quantities).sum(axis=1))

    def result(self) -> Comparison:
        book, days = self._book(), self._days
        now = days[-1].standing if self._closed_at == self.engine.seq else standing(book, self._coverage)

        def matrix(rows: Sequence[Floats | None]) -> Floats:
            filled = np.full((len(rows), len(book.accounts)), np.nan)
            for into, row in zip(filled, rows, strict=True):
                if row is not None:
                    into[: len(row)] = row
            return filled

        margins = {
            name: matrix([day.standing.margins.get(name) for day in days]) for name in (REQUIREMENT, DEFAULT, *METHODS)
        }
        profits, gross = matrix([day.profits for day in days]), matrix([day.gross for day in days])
        held, rate = (gross > 0) & ~np.isnan(profits), 1 - book.settings.var_level

        def rule(name: str) -> Rule:
            required = matrix([day.rules[name] for day in days])
            totals, sizes = np.nansum(required, axis=1), np.nansum(gross, axis=1)
            rates = np.divide(totals, sizes, out=np.full_like(totals, np.nan), where=sizes > 0)
            tested = backtest(required, profits, held, margins["var"], rate)
            return Rule(totals, rates, procyclicality(totals), procyclicality(rates), tested)

        try:
            residuals: dict[str, Residual] | str = residual_risk(book, stages(book, now.margins))
        except TooFewScenarios as error:
            residuals = str(error)
        return Comparison(
            days=days,
            backtests={name: backtest(each, profits, held, margins["var"], rate) for name, each in margins.items()},
            rules={name: rule(name) for name in RULES},
            look_back_days=self._rules.look_back_days,
            book=book,
            standing=now,
            residuals=residuals,
            covers=self._covers(book, now),
            netting=netting(snapshot.decode(self.engine.snapshot())[0]),
        )

    def _covers(self, book: Book, now: Standing) -> dict[str, tuple[Cover, Cover]]:
        lost = now.figures.accounts["unrealised_loss"]
        collaterals = {name: book.by_member(margin + lost) + book.owed for name, margin in now.margins.items()}
        if book.collateral.any() and not book.settings.assume_funded:
            collaterals[POSTED] = book.collateral
        # A book does not keep the dates of its returns, but they are those of the last closes.
        past = stresses(book)[0][len(book.stresses) :]
        dates = {name: str(date) for name, date in zip(reversed(past), reversed(self._dates), strict=False)}

        def dated(found: Cover) -> Cover:
            return replace(found, stress=dates.get(found.stress, found.stress))

        covers = {name: (cover(book, 1, held), cover(book, 2, held)) for name, held in collaterals.items()}
        return {name: (dated(one), dated(two)) for name, (one, two) in covers.items() if one and two}
