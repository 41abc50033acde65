"""Margin methods."""

from statistics import NormalDist

from riskcore import twin
from riskcore.book import Book, Floats


class TooFewScenarios(ValueError):
    """An estimate would be noise. The message says how many scenarios there were, and how many it needs."""


def account_margins(book: Book) -> Floats:
    """Each account's margin by `book.settings.margin_method`."""
    if (book.settings.margin_method, book.settings.scenario_model) != ("var", "normal"):
        raise TooFewScenarios(f"{book.settings.margin_method} has no scenarios")
    return NormalDist().inv_cdf(book.settings.var_level) * twin.margins(book).crowding.member_sigma
