"""Exact net positions, until they settle."""

import datetime as dt
import decimal
from collections.abc import Callable, Container
from decimal import Decimal

import msgspec
import numpy as np

from riskcore.book import Floats

# Wide enough for any sum of products of the numbers that events allow, so the ledger never rounds.
EXACT = decimal.Context(prec=999, traps=[decimal.Inexact, decimal.InvalidOperation])
ZERO = Decimal(0)

Holding = tuple[Decimal, Decimal]
"""A quantity, and its cost: quantity x price, in the instrument's currency and before its multiplier."""
Holdings = dict[int, dict[int, Holding]]
"""By instrument, then by account."""
Due = tuple[dt.date, dt.date | None]
"""A trade date, and the trade's own settlement date if it has one."""

UNTIL_EXPIRY: Due = (dt.date.min, dt.date.max)
_NOTHING: Holding = (ZERO, ZERO)


class Ledger(msgspec.Struct):
    """Use it under the EXACT context."""

    net: Holdings = {}
    parts: dict[Due, Holdings] = {}
    """The net, split by when it settles."""
    usual: Due | None = None
    """Today's trades. Their part is not kept, which halves the work: it is what the other parts leave of `net`."""

    def add(self, due: Due, instrument: int, account: int, quantity: Decimal, cost: Decimal) -> Holding:
        """Returns the account's net holding of the instrument."""
        if due != self.usual:
            if due in self.parts or due == UNTIL_EXPIRY or (self.usual and due[0] <= self.usual[0]):
                _add(self.parts.setdefault(due, {}), instrument, account, quantity, cost)
            else:
                self._keep_usual()
                self.usual = due
        return _add(self.net, instrument, account, quantity, cost)

    def restate(self, instrument: int, change: Callable[[Due, int, Holding], Holding]) -> None:
        """Replaces each account's holding of an instrument, part by part."""
        self._keep_usual()
        self.net.pop(instrument, None)
        for due, part in self.parts.items():
            for account, holding in part.pop(instrument, {}).items():
                if any(changed := change(due, account, holding)):
                    _add(part, instrument, account, *changed)
                    _add(self.net, instrument, account, *changed)

    def settle(
        self, has_settled: Callable[[dt.date, dt.date | None], bool], futures: Container[int], options: Container[int]
    ) -> list[Due]:
        """Takes out what has settled. Futures and options stay until they expire, but an option's premium is paid."""
        self._keep_usual()
        settled = [due for due in self.parts if has_settled(*due)]
        for due in settled:
            part = self.parts.pop(due)
            _subtract(self.net, part)
            for instrument, held in part.items():
                for account, (quantity, cost) in held.items() if instrument in futures or instrument in options else ():
                    self.add(UNTIL_EXPIRY, instrument, account, quantity, cost if instrument in futures else ZERO)
        return settled

    def excess(self, instrument: int) -> Decimal:
        """What was bought less what was sold."""
        return sum((quantity for quantity, _ in self.net.get(instrument, {}).values()), ZERO)

    def matrices(self, instruments: int, accounts: int) -> tuple[Floats, Floats]:
        """The quantities and the costs."""
        both = np.zeros((2, instruments, accounts))
        for instrument, held in self.net.items():
            both[:, instrument, list(held)] = [list(map(float, column)) for column in zip(*held.values(), strict=True)]
        return both[0], both[1]

    def _keep_usual(self) -> None:
        if self.usual:
            rest = self.net.copy()
            for part in self.parts.values():
                _subtract(rest, part)
            self.parts[self.usual] = {instrument: held.copy() for instrument, held in rest.items()}
            self.usual = None


def _add(holdings: Holdings, instrument: int, account: int, quantity: Decimal, cost: Decimal) -> Holding:
    held = holdings.get(instrument)
    if held is None:
        held = holdings[instrument] = {}
    before = held.get(account, _NOTHING)
    after = held[account] = (before[0] + quantity, before[1] + cost)
    return after


def _subtract(whole: Holdings, part: Holdings) -> None:
    """Puts new rows in `whole`, without zeros, so that memory follows what is open."""
    for instrument, taken in part.items():
        rest = dict(whole.pop(instrument, {}))
        for account, (quantity, cost) in taken.items():
            before = rest.pop(account, _NOTHING)
            if before != (quantity, cost):
                rest[account] = (before[0] - quantity, before[1] - cost)
        if rest:
            whole[instrument] = rest
