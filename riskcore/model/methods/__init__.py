"""Margin methods, one module each, under the names of the setting `margin_method`."""

from typing import Protocol

import numpy as np

from riskcore.model.book import Book, Floats
from riskcore.model.methods import budget_neutral, comargin, expected_shortfall, margin_a, span, var
from riskcore.model.methods.tail import TooFewScenarios, is_normal
from riskcore.model.scenarios import draw_profits

__all__ = ["METHODS", "TooFewScenarios", "account_margins"]


class Method(Protocol):
    """The signature of a margin method."""

    def __call__(self, book: Book, profits: Floats) -> Floats:
        """Returns each account's margin, 0 or more. `profits` are `draw_profits(book)`. May raise `TooFewScenarios`."""


METHODS: dict[str, Method] = {
    "margin_a": margin_a.margins,
    "var": var.margins,
    "expected_shortfall": expected_shortfall.margins,
    "span": span.margins,
    "comargin": comargin.margins,
    "budget_neutral_var": budget_neutral.to_var,
    "budget_neutral_a": budget_neutral.to_margin_a,
}
"""The methods by name, each as its authors define it, with no floor."""

_CONDITIONAL = ("comargin", "budget_neutral_var", "budget_neutral_a")


def account_margins(book: Book) -> Floats:
    """Returns what each account is charged at a refit, by `settings.margin_method`. May raise `TooFewScenarios`.

    CoMargin asks nothing of a member that gains when the largest members lose, though it can default on other days.
    So while `comargin_floor` is on, it and its budget-neutral forms are floored at the account's own VaR.
    """
    if not book.quantities.any():
        return np.zeros(len(book.accounts))
    name = book.settings.margin_method
    reads_scenarios = name in _CONDITIONAL or (name in ("var", "expected_shortfall") and not is_normal(book).all())
    profits = draw_profits(book) if reads_scenarios else np.empty((0, len(book.accounts)))
    if not np.isfinite(profits.sum()):
        raise FloatingPointError(f"{book.settings.scenario_model} scenarios give no finite profits for this book")
    margins = METHODS[name](book, profits)
    if name in _CONDITIONAL and book.settings.comargin_floor:
        return np.maximum(margins, var.margins(book, profits))
    return margins
