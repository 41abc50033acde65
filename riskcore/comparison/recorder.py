"""Runs an engine through a history, and tests each close's margins against the next close's prices."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from riskcore.comparison.backtest import MethodBacktest, backtest
from riskcore.comparison.closes import Suspect, close_by_close, stacked, without_suspects
from riskcore.comparison.netting import Netting, netting
from riskcore.comparison.procyclicality import RULES, Procyclicality, RuleRunner, procyclicality
from riskcore.comparison.residual import Residual, residual_risk, stages
from riskcore.comparison.same_money import SameMoney, same_money
from riskcore.comparison.standing import DEFAULT, REQUIREMENT, MethodMargins, standing
from riskcore.engine import Engine
from riskcore.events import Event, Unreadable
from riskcore.model.backtest import BacktestDay
from riskcore.model.book import Book, Floats
from riskcore.model.methods import METHODS, TooFewScenarios
from riskcore.model.methods.comargin import comargin_bounds
from riskcore.model.scenarios import draw_profits
from riskcore.model.waterfall import Cover, cover, stresses
from riskcore.outputs import Reject
from riskcore.state import snapshot

POSTED = "posted_collateral"


@dataclass(eq=False)
class ComparedDay:
    """One close: its margins under every method and rule, and the profits that its positions went on to make."""

    date: dt.date
    standing: MethodMargins
    gross: Floats
    rules: dict[str, Floats]
    in_stress: bool
    var_level: float
    residuals: dict[str, Residual] | str
    """The residual risk at each stage of the waterfall, or a message that says why there is none."""
    profits: Floats | None = None
    """Each account's profit by the next close.

    It is None until then, and stays None if no price that mattered had moved, as after a holiday.
    """
    unmoved: float = 0.0
    """The gross value whose price was the same at the next close."""


@dataclass(frozen=True, eq=False)
class Rule:
    """What one anti-cyclical rule would have required on each day, how sharply that moved, and its backtest."""

    totals: Floats
    rates: Floats
    """Each day's total over the positions' gross value, so that a busy day does not pass for a rise in margin."""
    of_totals: Procyclicality
    of_rates: Procyclicality
    backtest: MethodBacktest | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of comparing margin methods and rules over a history."""

    days: list[ComparedDay]
    backtests: dict[str, MethodBacktest | None]
    """The backtest of each method, by name. Their rows are `days`."""
    rules: dict[str, Rule]
    look_back_days: int
    same_money: SameMoney | None
    suspects: list[Suspect]
    book: Book
    """The book at the end of the history. The fields below describe this book."""
    standing: MethodMargins
    residuals: dict[str, Residual] | str
    under_copula: dict[str, Residual] | str
    """The residual risk with the tails of a t copula that is fitted to the history, in place of Student t."""
    comargin_bounds: tuple[Floats, Floats] | None
    covers: dict[str, tuple[Cover, Cover]]
    """Cover 1 and 2, if members held each method's margin and their unrealised loss. Empty with no stress to try."""
    netting: Netting


class ComparisonRecorder:
    """Wraps an engine to compare methods: pass the events to `apply`, and then ask for the `result`.

    It only ever sees the book as it is, so it cannot look ahead.

    `changes` are to the settings of the analysis alone. Closes before `since` only warm it up. A fall of more
    than `suspect_fall` may be left out, as a corporate action.
    """

    def __init__(
        self,
        engine: Engine,
        changes: Mapping[str, object],
        coverage: float = 0.999,
        since: dt.date = dt.date.min,
        suspect_fall: float = 1.0,
    ) -> None:
        self._suspect_fall = suspect_fall
        self._suspects = list[Suspect]()
        self.engine = engine
        self._changes = changes
        self._coverage = coverage
        self._since = since
        self._days: list[ComparedDay] = []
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
        """Applies events as `Engine.apply` does, records each close, and returns the rejects."""
        rejects: list[Reject] = []
        for outcome in close_by_close(self.engine, events, origin, received):
            rejects += outcome.rejects
            if outcome.closes:
                self._close(self.engine.calendar.last_close)
        return rejects

    def _book(self) -> Book:
        """Returns the engine's book, with the analysis's changes to its settings."""
        book = self.engine.book()
        return replace(book, settings=book.settings.changed(self._changes))

    def _close(self, date: dt.date) -> None:
        """Records a close: the profits on the last close's positions, and the margins on the new ones."""
        book = self._book()
        self._dates.append(date)
        self._rules.remember(book)
        if self._last and (judged := self.engine.last_backtest_day) and judged.profits.any():
            self._judge(self._days[-1], self._last, judged)
        if not book.accounts:
            return
        rules = self._rules.requirements(book)
        if date >= self._since and (self._days or book.gross.any()):
            now = standing(book, self._coverage)
            left = _residuals(book, now)
            self._days.append(ComparedDay(date, now, book.gross, rules, book.in_stress, book.settings.var_level, left))
            self._last = book
            self._closed_at = self.engine.seq

    def _judge(self, day: ComparedDay, then: Book, judged: BacktestDay) -> None:
        """Fills in a day's profits from the next close's backtest, leaving out suspect moves."""
        profits, suspects = without_suspects(then, judged, self._suspect_fall)
        day.profits = np.where((judged.gross > 0) | (then.gross == 0), profits, np.nan)
        day.unmoved = float((then.unit_notionals * (judged.moves == 0)) @ np.abs(then.quantities).sum(axis=1))
        self._suspects += suspects

    def result(self, total_of: str = "var") -> Comparison:
        """Returns the comparison so far. For `same_money`, every method is scaled to the total of `total_of`."""
        book = self._book()
        days = self._days
        ends_closed = self._closed_at == self.engine.seq
        now = days[-1].standing if ends_closed else standing(book, self._coverage)
        matrix = partial(stacked, width=len(book.accounts))
        margins = {
            name: matrix([day.standing.margins.get(name) for day in days]) for name in (REQUIREMENT, DEFAULT, *METHODS)
        }
        profits = matrix([day.profits for day in days])
        gross = matrix([day.gross for day in days])
        held = (gross > 0) & ~np.isnan(profits)
        rate = 1 - book.settings.var_level

        def rule(name: str) -> Rule:
            required = matrix([day.rules[name] for day in days])
            totals = np.nansum(required, axis=1)
            sizes = np.nansum(gross, axis=1)
            rates = np.divide(totals, sizes, out=np.full_like(totals, np.nan), where=sizes > 0)
            tested = backtest(required, profits, held, margins["var"], rate)
            return Rule(totals, rates, procyclicality(totals), procyclicality(rates), tested)

        return Comparison(
            days=days,
            backtests={name: backtest(each, profits, held, margins["var"], rate) for name, each in margins.items()},
            rules={name: rule(name) for name in RULES},
            look_back_days=self._rules.look_back_days,
            same_money=same_money(margins, profits, held, total_of),
            suspects=self._suspects,
            book=book,
            standing=now,
            residuals=days[-1].residuals if ends_closed else _residuals(book, now),
            under_copula=_residuals(book, now, "t_copula"),
            comargin_bounds=_comargin_bounds(book, now),
            covers=self._covers(book, now),
            netting=netting(snapshot.decode(self.engine.snapshot())[0]),
        )

    def _covers(self, book: Book, now: MethodMargins) -> dict[str, tuple[Cover, Cover]]:
        """Returns Cover 1 and Cover 2 under each method's margins, and under the posted collateral if there is any."""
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


def _residuals(book: Book, now: MethodMargins, tails: str = "student_t") -> dict[str, Residual] | str:
    try:
        return residual_risk(book, stages(book, now.margins), tails)
    except TooFewScenarios as error:
        return str(error)


def _comargin_bounds(book: Book, now: MethodMargins) -> tuple[Floats, Floats] | None:
    if "comargin" not in now.margins or not book.gross.any():
        return None
    return comargin_bounds(draw_profits(book), book.settings.var_level, book.settings.conditioning_members)
