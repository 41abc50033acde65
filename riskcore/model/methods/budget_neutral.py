"""CoMargin's allocation of another method's total. It shows what is gained by moving collateral, not by adding any."""

from riskcore.model.book import Book, Floats
from riskcore.model.methods import comargin, margin_a, var


def rescaled(allocation: Floats, budget: Floats) -> Floats:
    """Returns allocation_i sum(budget) / sum(allocation), or the budget itself if the allocation is all zero."""
    total = float(allocation.sum())
    return allocation * (float(budget.sum()) / total) if total > 0 else budget


def to_var(book: Book, profits: Floats) -> Floats:
    """Returns CoMargin scaled to the total of VaR."""
    return rescaled(comargin.margins(book, profits), var.margins(book, profits))


def to_margin_a(book: Book, profits: Floats) -> Floats:
    """Returns CoMargin scaled to the total of unscaled Margin(A)."""
    return rescaled(comargin.margins(book, profits), margin_a.margins(book, profits))
