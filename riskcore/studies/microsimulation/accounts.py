"""Margin accounts from close to close, and what the clearing house loses on them (2017 paper, eq. 25, 26 and 30).

    loss = max(0, -(the balance when a call went unpaid + that position x the next day's price change))

Margin for a change of position is initial margin, which is always paid. A defaulter's position passes to a new client
after the liquidation, so that longs still equal shorts.
Profit is the signed overnight position times the price change: as printed, eq. 25 and 26 sign a short twice.
"""

import numpy as np

from riskcore.model.book import Floats


class ClientAccounts:
    """The margin accounts of all clients on all paths.

    Each day a client withdraws what is above its requirement, unless `keep_profits` is set.
    """

    def __init__(self, shape: tuple[int, ...], *, keep_profits: bool = False) -> None:
        self._keep_profits = keep_profits
        self._balances = np.zeros(shape)
        self._in_default = np.zeros(shape, dtype=bool)
        self._stranded_balances = np.zeros(shape)
        self._stranded_positions: Floats | None = None
        self._calls = self._defaults = 0

    @property
    def unpaid(self) -> float:
        """The share of the calls so far that went unpaid."""
        return self._defaults / self._calls if self._calls else 0.0

    def close_day(
        self, held: Floats, price_change: Floats | float, due: Floats, required: Floats, limit: Floats | float
    ) -> Floats:
        """Settles one day, and returns the clearing house's loss on each account.

        With several stocks, `price_change` has one for each, and they are the last axis of `held`.
        `held` is the overnight position, and `due` today's requirement on it. A call above `limit` goes unpaid.
        `required` is the requirement after today's trades.
        """
        liquidated = self._in_default
        stranded = 0.0 if self._stranded_positions is None else _profits(self._stranded_positions, price_change)
        losses: Floats = np.maximum(-self._stranded_balances - stranded, 0) * liquidated
        settled = self._balances + _profits(held, price_change)
        calls = (due - settled) * ~liquidated
        self._in_default = calls > limit
        self._calls += int(np.count_nonzero(calls > 0))
        self._defaults += int(np.count_nonzero(self._in_default))
        self._stranded_balances = settled
        self._stranded_positions = held
        self._balances = np.maximum(required, settled * ~liquidated) if self._keep_profits else required
        return losses


def _profits(held: Floats, price_change: Floats | float) -> Floats:
    return held @ price_change if np.ndim(price_change) else held * price_change
