"""Books made straight from matrices, for what takes a `Book` and needs no engine."""

import numpy as np

from riskcore import Settings
from riskcore.model.book import Book


def book_of(positions, covariance, history=None, **settings):
    """Stocks I0, I1, ... at a price of 1, held by members M0, M1, ... Positions are instruments x members."""
    positions = np.array(positions, dtype=float)
    instruments, members = positions.shape
    names = tuple(f"M{at}" for at in range(members))
    return Book(
        settings=Settings().changed(settings),
        instruments=tuple(f"I{at}" for at in range(instruments)),
        members=names,
        accounts=tuple((name, "house") for name in names),
        owners=np.arange(members),
        quantities=positions,
        costs=positions,
        marks=np.ones(instruments),
        scales=np.ones(instruments),
        unit_exposures=np.ones(instruments),
        carriers=np.arange(instruments),
        returns=np.zeros(instruments),
        covariance=np.array(covariance, dtype=float),
        collateral=np.zeros(members),
        owed=np.zeros(members),
        spreads=np.zeros(instruments),
        history=np.zeros((0, instruments)) if history is None else np.array(history, dtype=float),
        previous_requirements=np.zeros(members),
    )
