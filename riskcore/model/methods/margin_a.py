"""Menkveld's Margin(A), as the paper has it: not scaled, and with no floor."""

from riskcore.model import reference
from riskcore.model.book import Book, Floats


def margins(book: Book, profits: Floats) -> Floats:
    """Returns each account's part of E(A) + alpha std(A). It assumes normal profits, and reads no scenario."""
    return reference.margins(book, book.account_covariance).crowding.member_margin_a
