"""Margins one book by every method, on the same scenarios."""

from dataclasses import dataclass, replace

import numpy as np

from riskcore.comparison.exposure import ExposureDistribution, exposure
from riskcore.model import reference
from riskcore.model.book import Book, Floats
from riskcore.model.methods import METHODS, TooFewScenarios
from riskcore.model.scenarios import draw_profits
from riskcore.settings import Settings

REQUIREMENT = "requirement"
DEFAULT = "default_requirement"
_OF_THE_REQUIREMENT = ("margin_method", "margin_rule", "alpha", "margin_scale", "var_level")


@dataclass(frozen=True, eq=False)
class MethodMargins:
    """A book's figures at one point in time, with its margins under every method."""

    figures: reference.Margins
    margins: dict[str, Floats]
    """Each account's margin under the book's own requirement, the default one, and each method that gave a figure."""
    failures: dict[str, str]
    """For each method that gave no figure, the reason."""
    exposure: ExposureDistribution | None


def standing(book: Book, coverage: float = 0.999) -> MethodMargins:
    """Margins a book by every method. `coverage` adds a quantile to the distribution of aggregate exposure.

    The default requirement has the default method, rule, alpha, scale and level, on the book's covariance.
    """
    defaults = book.settings.changed({name: getattr(Settings(), name) for name in _OF_THE_REQUIREMENT})
    figures = reference.margins(book)
    plain = reference.margins(replace(book, settings=defaults, fit=None))
    margins = {REQUIREMENT: figures.accounts["requirement"], DEFAULT: plain.accounts["requirement"]}
    if not book.gross.any():
        return MethodMargins(figures, margins | dict.fromkeys(METHODS, np.zeros(len(book.accounts))), {}, None)
    try:
        profits = draw_profits(book)
    except TooFewScenarios as error:
        return MethodMargins(figures, margins, dict.fromkeys(METHODS, str(error)), None)
    failures = {}
    for name, method in METHODS.items():
        try:
            margins[name] = method(book, profits).clip(min=0)
        except TooFewScenarios as error:
            failures[name] = str(error)
    return MethodMargins(
        figures, margins, failures, exposure(profits, figures.crowding, coverage) if len(profits) else None
    )
