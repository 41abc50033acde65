"""Historical simulation: each past day is one scenario."""

from collections.abc import Iterator

import numpy as np

from riskcore.model.book import Book, Floats
from riskcore.model.revaluation import changes_over
from riskcore.model.scenarios import elliptical

MIN_MOVES = 20
"""The fewest days on which an instrument's price must have moved for its history to be used."""


def window(book: Book) -> Floats:
    """Returns the last `history_days` returns. The book keeps more for some margin rules."""
    return book.history[max(len(book.history) - book.settings.history_days, 0) :]


def draw(book: Book) -> Iterator[Floats]:
    """Yields each day's returns as price changes over the horizon.

    No day is drawn twice, since that would only hide how few there are.

    A zero from before an instrument's first move is no evidence of calm, nor is one during its halt, nor any zero of
    one that has hardly ever moved. Normal draws from the live covariance take their place. Independent noise tops up
    `minimum_volatility`.
    """
    settings = book.settings
    returns = window(book)
    if not len(returns):
        return
    moves = np.cumsum(returns != 0, axis=0)
    is_unpriced = (moves[-1] < MIN_MOVES) | ((moves == moves[-1]) & (book.halt_variances > 0))
    unknown = ((moves == 0) | ((returns == 0) & is_unpriced)) & book.at_risk
    changes = changes_over(book, returns)
    if (young := unknown.any(axis=0)).any():
        stand_ins = elliptical.draw(book.own_covariance_of(young), len(returns), settings.scenario_seed, among=young)
        changes[:, young] = np.where(unknown[:, young], np.concatenate([*stand_ins]), changes[:, young])
    lacking = (settings.minimum_volatility**2 * settings.horizon_days - np.mean(changes**2, axis=0)).clip(min=0)
    changes += np.sqrt(lacking) * np.random.default_rng(settings.scenario_seed).standard_normal(changes.shape)
    yield changes[:, book.at_risk]
