"""What each anti-cyclical rule would have required, and how sharply that moved."""

from dataclasses import dataclass
from typing import get_args

import msgspec
import numpy as np

from riskcore.model import policy, reference, rules
from riskcore.model.book import Book, Floats
from riskcore.settings import Settings

RULES: tuple[str, ...] = get_args(get_args(Settings.__annotations__["margin_rule"])[0])
SPANS = (1, 5, 30)


@dataclass(frozen=True)
class Procyclicality:
    """How sharply a series of margins moved."""

    peak_to_trough: float | None
    rises: dict[int, float | None]
    """The largest rise, as a share, within each of `SPANS` closes. None where the series is too short for the span."""


def procyclicality(series: Floats) -> Procyclicality:
    """Measures how sharply a series of margins m moved.

        peak to trough     = max m / min m
        rise over n closes = the largest m[t + k] / m[t] - 1 for k up to n

    A close with no positions, given as NaN, is neither a peak nor a trough.
    """
    positive = np.where(series > 0, series, np.nan)

    def rise(span: int) -> float | None:
        if len(series) <= span:
            return None
        ratios = np.concatenate([positive[lag:] / positive[:-lag] for lag in range(1, span + 1)])
        return None if np.isnan(ratios).all() else max(float(np.nanmax(ratios)) - 1, 0.0)

    ratio = float(np.nanmax(positive) / np.nanmin(positive)) if (series > 0).sum() > 1 else None
    return Procyclicality(ratio, {span: rise(span) for span in SPANS})


class RuleRunner:
    """Applies every rule to the same books, close after close, each with its own past."""

    def __init__(self) -> None:
        self._previous: dict[str, Floats] = {}
        self._returns: list[Floats] = []

    @property
    def look_back_days(self) -> int:
        return len(self._returns)

    def remember(self, book: Book) -> None:
        """Stores a close's returns, and must be called at every close.

        A book keeps ten years of returns only while a rule that needs them is on.
        """
        new_returns = book.history[-1:] if self._returns else book.history
        self._returns = [*self._returns, *new_returns.copy()][-rules.TEN_YEARS :]

    def requirements(self, book: Book) -> dict[str, Floats]:
        """Returns each account's requirement under every rule, and keeps those for the next close."""
        figures = reference.margins(book)
        gross = book.gross
        raw = figures.accounts["requirement_before_rule"]
        history = self._history(book)
        for rule in RULES:
            settings = msgspec.structs.replace(book.settings, margin_rule=rule)
            previous = self._previous.get(rule, np.zeros(0))
            self._previous[rule] = rules.requirement(
                settings,
                raw,
                previous=np.pad(previous, (0, len(raw) - len(previous))),
                gross=gross,
                reference=policy.look_back_margin(book, figures, settings, history)
                if rule in rules.LOOKING_BACK
                else 0.0,
                in_stress=book.in_stress,
            )
        return dict(self._previous)

    def _history(self, book: Book) -> Floats:
        """Returns the stored returns as days x instruments, with the book's own history as far back as that goes.

        The book's own is better, because it has corrections, and the past that a new month of a future starts with.
        """
        history = np.zeros((len(self._returns), len(book.instruments)))
        for day, returns in zip(history, self._returns, strict=True):
            day[: len(returns)] = returns
        shared = min(len(history), len(book.history))
        history[len(history) - shared :] = book.history[len(book.history) - shared :]
        for row, age in book.ages.items():
            history[: max(len(history) - age, 0), row] = 0  # An expired contract may have had its row.
        return history
