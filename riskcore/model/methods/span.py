"""SPAN as a margin method, with the pairs of families taken from the book's live correlations."""

from riskcore.model import span
from riskcore.model.book import Book, Floats


def margins(book: Book, profits: Floats) -> Floats:
    """Returns each account's SPAN margin. SPAN has its own 16 scenarios, so `profits` is not read."""
    return span.margins(book, span.related_families(book))
