"""The unsettled trades, each known by its date, instrument and id, so that none counts twice."""

import datetime as dt
from collections.abc import Collection
from decimal import Decimal

import msgspec

Leg = tuple[int, Decimal, Decimal, dt.date | None]
"""One side of a trade: the member, the quantity, the price, and the trade's own settlement date."""
Legs = tuple[Leg | None, Leg | None]
"""The buyer's and the seller's, as far as they have been reported."""

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Legs).decode


class Register(msgspec.Struct):
    # Packed as bytes, since there are millions: as objects, a trade would take four times the memory.
    trades: dict[dt.date, dict[int, dict[bytes, bytes]]] = {}

    def find(self, date: dt.date, instrument: int, trade_id: str) -> Legs | None:
        try:
            packed = self.trades[date][instrument].get(trade_id.encode())
        except KeyError:
            return None
        return None if packed is None else _decode(packed)

    def keep(self, date: dt.date, instrument: int, trade_id: str, legs: Legs) -> None:
        try:
            known = self.trades[date][instrument]
        except KeyError:
            known = self.trades.setdefault(date, {})[instrument] = {}
        known[trade_id.encode()] = _encode(legs)

    def forget(self, date: dt.date, unsettled: Collection[dt.date | None]) -> None:
        """Drops the trades of one date, but for those with a leg that has one of these settlement dates."""
        trades = self.trades.pop(date, {})
        if unsettled:
            self.trades[date] = {
                instrument: {
                    key: packed
                    for key, packed in known.items()
                    if any(leg and leg[3] in unsettled for leg in _decode(packed))
                }
                for instrument, known in trades.items()
            }
