"""The unsettled trades, each known by its date, instrument and id, so that none counts twice.

A trade is kept as first reported, beside its corrections. So what holds does not depend on the order of arrival.
"""

import datetime as dt
from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import NamedTuple

import msgspec

from riskcore.events import Side

Leg = tuple[int, Decimal, Decimal, dt.date | None]
"""One side of a trade: the account, the quantity, the price, and the trade's own settlement date."""


class Correction(NamedTuple):
    """With neither a quantity nor a price, it cancels."""

    time: float
    side: Side | None
    quantity: Decimal | None
    price: Decimal | None

    @property
    def cancels(self) -> bool:
        return self.quantity is None and self.price is None


Record = tuple[Leg | None, Leg | None, tuple[Correction, ...]]
"""The buyer's and the seller's leg, as far as they have been reported, and the corrections."""


class Early(msgspec.Struct):
    """A correction that has overtaken its trade."""

    correction: Correction
    day: dt.date
    dated: bool
    """Whether `day` is the trade's date. If not it is the correction's own, and the trade's may be earlier."""
    reported: bool = False


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Record).decode


def corrected(leg: Leg | None, side: Side, corrections: tuple[Correction, ...]) -> Leg | None:
    for correction in sorted(corrections, key=lambda each: each.time):
        if leg and correction.side in (None, side):
            if correction.cancels:
                return None
            leg = (leg[0], correction.quantity or leg[1], correction.price or leg[2], leg[3])
    return leg


def standing(record: Record) -> tuple[Leg | None, Leg | None]:
    return corrected(record[0], "buy", record[2]), corrected(record[1], "sell", record[2])


class Register(msgspec.Struct):
    # Packed as bytes, since there are millions: as objects, a trade would take four times the memory.
    trades: dict[dt.date, dict[int, dict[bytes, bytes]]] = {}
    early: dict[tuple[str, str], list[Early]] = {}
    """By instrument and id."""

    def find(self, date: dt.date, instrument: int, trade_id: str) -> Record | None:
        try:
            packed = self.trades[date][instrument].get(trade_id.encode())
        except KeyError:
            return None
        return None if packed is None else _decode(packed)

    def keep(self, date: dt.date, instrument: int, trade_id: str, record: Record) -> None:
        try:
            known = self.trades[date][instrument]
        except KeyError:
            known = self.trades.setdefault(date, {})[instrument] = {}
        known[trade_id.encode()] = _encode(record)

    def newest_first(self, date: dt.date, instrument: int) -> Iterator[Record]:
        return map(_decode, reversed(self.trades[date][instrument].values()))

    def claim_early(self, date: dt.date, instrument: str, trade_id: str) -> tuple[Correction, ...]:
        """Takes the corrections that have been waiting for this trade."""
        waiting = self.early.pop((instrument, trade_id), [])
        claimed = [each for each in waiting if date == each.day or (date < each.day and not each.dated)]
        if rest := [each for each in waiting if each not in claimed]:
            self.early[instrument, trade_id] = rest
        return tuple(each.correction for each in claimed)

    def forget(self, date: dt.date, unsettled: Collection[dt.date | None]) -> None:
        """Drops the trades of one date, but for those with a leg that has one of these settlement dates."""
        trades = self.trades.pop(date, {})
        if unsettled:
            self.trades[date] = {
                instrument: {
                    key: packed
                    for key, packed in known.items()
                    if any(leg and leg[3] in unsettled for leg in _decode(packed)[:2])
                }
                for instrument, known in trades.items()
            }
