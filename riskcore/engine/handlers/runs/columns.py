"""Trades and prices as the columns that the compiled loop reads."""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.runs.posting import EVENT, NOBODY
from riskcore.kernel.compiling import compiled
from riskcore.state.ledger import MILLION
from riskcore.state.names import account_key
from riskcore.state.trade_store import key_hashes

_UNKNOWN = -2
_MOST_MILLIONTHS = 10**15
"""Below this many millionths, dividing by a million gives exactly the float of the number."""
_ZERO, _POINT, _COMMA = b"0.,"


class Columns:
    """The events of one stretch, whose trades all have the same dates.

    `table` has a row for each event, and the lists have an item for each trade.
    """

    def __init__(self, context: HandlerContext, events: Sequence[Any], is_trade: bytes) -> None:
        state, chosen = context.state, np.frombuffer(is_trade, bool)
        self.trades: Sequence[Any] = events if chosen.all() else list(compress(events, is_trade))
        self.places = np.flatnonzero(chosen)
        """The offset of each trade in `table`."""
        self.before: list[int] = [0, *chosen.cumsum().tolist()]
        """For each event, how many trades come before it."""

        table = self.table = np.zeros(len(events), EVENT)
        # A comprehension reads a field several times as fast as `attrgetter` does, and a Decimal is slow but as text.
        names, prices = [each.instrument for each in events], [str(each.price) for each in events]
        table["row"] = rows = list(map(state.market.instruments.numbers.get, names, repeat(_UNKNOWN)))
        table["time"], table["day"] = context.clock.zone.locate_all([each.time for each in events])
        table["price_millionths"], table["is_price"] = _millionths(prices), ~chosen
        table["price"], table["spread"] = table["price_millionths"] / MILLION, -1
        table["buyer"] = table["seller"] = table["earlier"] = NOBODY
        self.is_odd = (table["row"] < 0) | (table["price_millionths"] <= 0)
        """For each event, whether it is clear already that it must be handled alone."""
        if self.trades is not events:
            rows, prices = list(compress(rows, is_trade)), list(compress(prices, is_trade))
            self._add_prices(np.flatnonzero(~chosen), events)
        self.rows, self.prices, self.ids = rows, prices, [each.id for each in self.trades]
        self.quantities, self.hashes = [str(each.quantity) for each in self.trades], key_hashes(rows, self.ids)
        self._add_trades(context, slice(None) if self.trades is events else self.places)
        self._link_reports()

    def _add_prices(self, places: NDArray[np.intp], events: Sequence[Any]) -> None:
        prices = list(map(events.__getitem__, places.tolist()))
        self.is_odd[places] |= [bool(each.by) for each in prices]
        for place, price in zip(places.tolist(), prices, strict=True):
            if price.spread is not None and price.price > 0:
                self.table["spread"][place] = float(price.spread) / float(price.price)

    def _add_trades(self, context: HandlerContext, places: NDArray[np.intp] | slice) -> None:
        table, trades, numbers = self.table, self.trades, context.state.accounts.numbers

        def accounts(keys: list[str], named: list[str | None]) -> NDArray[np.int64]:
            found = map(numbers.get, map(account_key, keys, named) if any(named) else keys, repeat(_UNKNOWN))
            return np.fromiter(found, np.int64, len(keys))

        if one_sided := any(sides := [each.side for each in trades]):
            members = accounts([each.member for each in trades], [each.account for each in trades])
            buys = np.fromiter(map({"buy": 1, "sell": -1, None: 0}.__getitem__, sides), np.int64, len(sides))
            buyers, sellers = np.where(buys > 0, members, NOBODY), np.where(buys < 0, members, NOBODY)
        if not all(sides):
            both = (
                accounts([each.buyer for each in trades], [each.buyer_account for each in trades]),
                accounts([each.seller for each in trades], [each.seller_account for each in trades]),
            )
            buyers, sellers = np.where(buys == 0, both, (buyers, sellers)) if one_sided else both
        table["buyer"][places], table["seller"][places] = buyers, sellers
        table["quantity_millionths"][places] = quantities = _millionths(self.quantities)
        self.is_odd[places] |= (buyers == _UNKNOWN) | (sellers == _UNKNOWN) | (quantities <= 0)

        named = [each.currency for each in trades]
        self.currencies = {name: number for number, name in enumerate(dict.fromkeys([None, *named]))}
        """A number for each currency that a trade names. A trade that names none has 0."""
        if len(self.currencies) > 1:
            table["currency"][places] = list(map(self.currencies.__getitem__, named))

    def _link_reports(self) -> None:
        """Gives each report the offset of the last one before it that has the same instrument and id."""
        order = np.argsort(self.hashes, kind="stable")
        same = np.flatnonzero(self.hashes[order[1:]] == self.hashes[order[:-1]])
        first, second = order[same], order[same + 1]
        self.table["earlier"][self.places[second]] = self.places[first]
        ids = (list(map(self.ids.__getitem__, each.tolist())) for each in (first, second))
        rows = self.table["row"][self.places]
        if next(ids) != next(ids) or (rows[first] != rows[second]).any():  # Two keys have one hash.
            self.is_odd[:] = True


def _millionths(numbers: list[str]) -> NDArray[np.int64]:
    """Returns each number in millionths, or -1 for one that is negative, very large or no whole number of them."""
    millionths = np.empty(len(numbers), np.int64)
    _parse(np.frombuffer(f"{','.join(numbers)},".encode(), np.uint8), millionths)
    return millionths


@compiled
def _parse(text: NDArray[np.uint8], millionths: NDArray[np.int64]) -> None:
    at = 0
    for count in range(len(millionths)):
        value, worth, is_fraction = 0, MILLION, False
        while text[at] != _COMMA:
            digit = int(text[at]) - _ZERO
            if text[at] == _POINT:
                is_fraction = True
            elif value < 0 or not 0 <= digit <= 9 or value >= _MOST_MILLIONTHS:
                value = -1
            elif is_fraction:
                worth //= 10
                value = -1 if digit and not worth else value + digit * worth
            else:
                value = 10 * value + digit * MILLION
            at += 1
        millionths[count], at = value if value < _MOST_MILLIONTHS else -1, at + 1
