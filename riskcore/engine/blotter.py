"""A member's latest trades, read from the trade store. So only those that have yet to settle are found."""

import datetime as dt
from decimal import Decimal
from itertools import islice

import msgspec

from riskcore.events import Side
from riskcore.state import State
from riskcore.state.calendar import as_datetime
from riskcore.state.trade_records import Leg, Record, corrected

MAX_SEARCHED = 50_000
"""How many of the whole book's newest trades are searched, at two sides each. The engine waits during the search."""


class BookedTrade(msgspec.Struct, frozen=True, kw_only=True):
    """One side of a trade, as amended. An opening position has no `time`."""

    id: str
    trade_date: dt.date
    time: dt.datetime | None
    account: str
    instrument: str
    side: Side
    quantity: Decimal
    price: Decimal


def latest_trades(state: State, member: str, count: int) -> list[BookedTrade]:
    """Returns up to `count` of a member's trades, leaving out those that are cancelled.

    The latest trade date comes first, and within a date the last reported.
    """
    own_accounts = {number: name for number, (owner, name) in enumerate(state.accounts.listed) if owner == member}
    days = sorted(state.trade_store.days.items(), reverse=True)
    reports = ((date, day, report) for date, day in days for report in day.reports_backwards())
    booked: dict[tuple[dt.date, int, str, Side], BookedTrade] = {}
    for date, day, (row, trade_id, side, account, time) in islice(reports, 2 * MAX_SEARCHED):
        if len(booked) == count:
            break
        if account not in own_accounts:
            continue
        leg = _standing_leg(day.find(row, trade_id), side)
        if leg is None:
            continue
        leg_account, quantity, price, _ = leg
        if leg_account != account:  # The reported trade has settled, and another has taken its id.
            continue
        booked[date, row, trade_id, side] = BookedTrade(
            id=trade_id,
            trade_date=date,
            time=None if time is None else as_datetime(time),
            account=own_accounts[account],
            instrument=state.market.instruments.listed[row],
            side=side,
            quantity=quantity,
            price=price,
        )
    return list(booked.values())


def _standing_leg(record: Record | None, side: Side) -> Leg | None:
    """Returns one side of a trade after its corrections, or None if there is no such trade or the side is gone."""
    if record is None:
        return None
    buy, sell, corrections = record
    return corrected(buy if side == "buy" else sell, side, corrections)
