"""Clients' positions, from uninformed trading in the next two December futures (2017 paper, eq. 19 to 24).

trades a day ~ Binomial(clients, 0.1 x activity)        contracts a trade ~ Binomial(1000, 0.05 x activity)
P(the nearer expiry) = days until it / 365

The two expiries net in margin and in value, but not in open contracts, so margin per contract jumps at each expiry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskcore.model.book import Floats
from riskcore.studies.microsimulation.history import Dates


@dataclass(frozen=True)
class Size:
    """The number of clients and of independent paths in a simulation, and its seed."""

    clients: int = 300
    paths: int = 100
    seed: int = 0


class Positions(NamedTuple):
    """The clients' positions in contracts, as paths x clients."""

    net: Floats
    """The signed position, netted over both expiries."""
    gross: Floats
    """The open contracts, with no netting between the expiries."""

    def per_contract(self, amounts: Floats) -> float:
        """Returns the clients' total of these amounts over the open contracts (eq. 24), averaged over the paths."""
        contracts = self.gross.sum(axis=1)
        return float(
            np.divide(amounts.sum(axis=1), contracts, out=np.zeros(len(contracts)), where=contracts > 0).mean()
        )


def flat(size: Size) -> Positions:
    return Positions(*np.zeros((2, size.paths, size.clients)))


def next_expiries(dates: Dates) -> Dates:
    """Returns for each date the first third Friday of December after it."""
    years = np.arange(dates[0].astype("datetime64[Y]"), dates[-1].astype("datetime64[Y]") + 2)
    decembers = (years.astype("datetime64[M]") + 11).astype("datetime64[D]")
    expiries: Dates = np.busday_offset(decembers, 2, roll="forward", weekmask="Fri")
    return expiries[np.searchsorted(expiries, dates, side="right")]


def trade(dates: Dates, activity: Floats, size: Size) -> Iterator[Positions]:
    """Yields the positions in one index at each close, with no interest. The same size gives the same trades."""
    return (
        Positions(positions.net[..., 0], positions.gross) for positions in portfolios(dates, activity, size, 1, 0.0)
    )


def portfolios(dates: Dates, activity: Floats, size: Size, stocks: int, interest_rate: float) -> Iterator[Positions]:
    """Yields the positions in several stocks at each close. The stocks are the last axis of `net`.

    A future's price is S (1 + r)^(T - t) (2016 paper, eq. 1). With years counted from the first date, a contract is
    (1 + r)^T units of something that is priced S (1 + r)^-t. `net` counts those units, so that the expiries add up.
    """
    random = np.random.default_rng([size.seed, 1])
    book = np.zeros((2, size.paths, size.clients, stocks))
    expiries = next_expiries(dates)
    nearer = expiries[0]
    for date, expiry, later, busy in zip(dates, expiries, next_expiries(expiries), activity, strict=True):
        if expiry != nearer:
            book[0] = book[1]
            book[1] = 0
            nearer = expiry
        counts = random.binomial(size.clients, min(0.1 * busy, 1), size.paths * stocks)
        paths, traded = np.divmod(np.repeat(np.arange(len(counts)), counts), stocks)
        buyers = random.integers(size.clients, size=len(paths))
        sellers = (buyers + random.integers(1, size.clients, len(paths))) % size.clients
        amounts = random.binomial(1_000, min(0.05 * busy, 1), len(paths)).astype(float)
        contracts = (random.random(len(paths)) >= (expiry - date).astype(int) / 365).astype(int)
        np.add.at(book, (contracts, paths, buyers, traded), amounts)
        np.subtract.at(book, (contracts, paths, sellers, traded), amounts)
        near, far = growth(np.array([expiry, later]), dates[0], interest_rate)
        yield Positions(near * book[0] + far * book[1], np.abs(book).sum(axis=0).sum(axis=2))


def growth(dates: Dates, since: np.datetime64, interest_rate: float) -> Floats:
    """Returns (1 + r)^t for each date, with t the years from `since`."""
    grown: Floats = (1 + interest_rate) ** ((dates - since).astype(int) / 365)
    return grown
