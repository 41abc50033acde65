"""Draws price changes over the horizon, by `settings.scenario_model`. The same book gives the same scenarios.

Outside `historical`, changes are relative and are not cut off at -100%, as in Margin(A).
"""

from collections.abc import Iterator

import numpy as np

from riskcore.model.book import Book, Flags, Floats
from riskcore.model.revaluation import Revaluation
from riskcore.model.scenarios import copula, elliptical, historical
from riskcore.model.scenarios.volatility import VolatilityMoves

_MAX_PROFITS = 2**26
"""The limit on scenarios times accounts, which is 537 MB of floats. A refit must not use up the engine's memory."""


def scenario_count(book: Book) -> int:
    """Returns the number of scenarios: one for each day under `historical`, or else the setting, capped for memory."""
    if book.settings.scenario_model == "historical":
        return len(historical.window(book))
    return min(book.settings.scenario_count, _MAX_PROFITS // max(len(book.accounts), 1))


def holds_options(book: Book) -> np.ndarray:
    """Returns for each account whether it holds an option, so that its profit is not linear in the prices."""
    return np.asarray(book.quantities[[option.row for option in book.options]].any(axis=0))


def draw_changes(book: Book) -> Iterator[Floats]:
    """Yields price changes as shares of each level, in chunks of scenarios x the instruments `at_risk`."""
    match book.settings.scenario_model:
        case "historical":
            return historical.draw(book)
        case "t_copula":
            return copula.draw(book, scenario_count(book))
        case _:
            return _elliptical(book, book.own_covariance_of(book.at_risk), book.at_risk)


def draw_profits(book: Book) -> Floats:
    """Returns scenarios x accounts of profits, with options fully revalued.

    Linear profits of normal or Student t changes are normal or Student t themselves, with covariance N' Omega N. They
    are then drawn directly, so they have the distribution that `draw_changes` would give, but not its very draws.
    """
    # By column, because every method reads one account at a time.
    profits = np.zeros((scenario_count(book), len(book.accounts)), order="F")
    filled = 0
    holders = np.asarray(book.quantities.any(axis=0))
    if not holders.any():
        return profits
    if book.settings.scenario_model not in ("normal", "student_t"):
        chunks = _from_changes(book, holders)
    elif holds_options(book).any():
        chunks = _with_options(book, holders)
    else:
        chunks = _elliptical(book, book.own_covariance[np.ix_(holders, holders)], holders, again=True)
    for chunk in chunks:
        profits[filled : filled + len(chunk), holders] = chunk
        filled += len(chunk)
    return profits


def _from_changes(book: Book, holders: Flags) -> Iterator[Floats]:
    """Yields chunks of the holders' profits, by drawing every instrument's change and revaluing the positions."""
    revaluation = Revaluation(book, holders)
    moves = VolatilityMoves(book, np.flatnonzero(book.at_risk)[revaluation.underlyings])
    for changes in _slices(draw_changes(book), revaluation):
        yield revaluation.profits(changes, moves.draw(len(changes)) if revaluation.options else 1.0)


def _with_options(book: Book, holders: Flags) -> Iterator[Floats]:
    """Yields chunks of the holders' profits under normal or Student t changes, for a book with options.

    The linear profits are drawn jointly with the changes of the options' underlyings, and of nothing else.
    """
    revaluation = Revaluation(book, holders)
    accounts = int(holders.sum())
    rows = np.flatnonzero(book.at_risk)
    units = np.equal.outer(rows, rows[revaluation.underlyings])
    is_used = np.isin(sorted({option.underlying for option in book.options}), rows[revaluation.underlyings])
    positions = np.hstack([revaluation.linear, units])
    moves = VolatilityMoves(book, rows[revaluation.underlyings])
    covariance = book.with_halts(book.covariance_of(positions), positions)
    for drawn in _slices(_elliptical(book, covariance, np.concatenate([holders, is_used]), again=True), revaluation):
        yield drawn[:, :accounts] + revaluation.option_profits(drawn[:, accounts:], moves.draw(len(drawn)))


def _slices(chunks: Iterator[Floats], revaluation: Revaluation) -> Iterator[Floats]:
    """Cuts chunks smaller, since a chunk of few instruments can expand to many options' values or accounts' profits."""
    rows = max(elliptical.CHUNK_CELLS // max(revaluation.linear.shape[1], revaluation.options), 1)
    return (chunk[start : start + rows] for chunk in chunks for start in range(0, len(chunk), rows))


def _elliptical(book: Book, covariance: Floats, among: Flags, again: bool = False) -> Iterator[Floats]:
    settings = book.settings
    freedom = settings.degrees_of_freedom if settings.scenario_model == "student_t" else None
    return elliptical.draw(covariance, scenario_count(book), settings.scenario_seed, freedom, among=among, again=again)
