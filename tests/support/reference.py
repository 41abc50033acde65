"""Holds an engine's figures to the reference model, which computes them from scratch."""

import numpy as np

from riskcore.model import reference


def assert_agrees_with_reference(engine):
    book, figures = engine.book(), engine.figures()
    expected = reference.margins(book)
    crowding = expected.crowding

    # The book's size is its risk now, not its value and not the largest that it ever was.
    # A far option has next to no sigma, and a value that is a small difference of two large terms.
    written_on = sum(book.unit_notionals[each.row] * np.abs(book.quantities[each.row]).sum() for each in book.options)
    risk_tolerance = 1e-9 * crowding.member_sigma.sum() + 1e-13 * written_on
    values = np.abs(book.unit_values) @ np.abs(book.quantities) + book.scales @ np.abs(book.costs)
    money_tolerance = risk_tolerance + 1e-12 * (values.sum() + book.collateral.sum())

    if crowding.crowdix:
        # CrowdIx is far above 1 if one side of a large trade is missing.
        _assert_close("crowdix", figures.risk.crowdix, crowding.crowdix, max(1e-9, 1e-12 * crowding.crowdix))
    else:
        assert figures.risk.crowdix == crowding.crowdix, f"crowdix is {figures.risk.crowdix}, not {crowding.crowdix}"
    for name in ("mean_exposure", "std_exposure", "margin_a"):
        _assert_close(name, getattr(figures.risk, name), getattr(crowding, name), risk_tolerance)
    for name, column in expected.members.items():
        tolerance = money_tolerance if name in ("unrealised_loss", "collateral", "shortfall") else risk_tolerance
        _assert_close(name, [getattr(margin, name) for margin in figures.margins], column, tolerance)
    for name, column in expected.parts.items():
        found = [getattr(margin.requirement_parts, name) for margin in figures.margins]
        _assert_close(name, found, book.by_member(column), risk_tolerance)


def _assert_close(name, found, expected, tolerance):
    """Compares whole arrays. `pytest.approx` goes number by number, and would take longer than the engine."""
    is_close = np.shape(found) == np.shape(expected) and np.all(np.abs(np.subtract(found, expected)) <= tolerance)
    assert is_close, f"{name} is {found}, not within {tolerance} of {expected}"
