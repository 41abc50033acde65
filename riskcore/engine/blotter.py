"""A member's latest trades, from the register of those that have yet to settle."""

import datetime as dt
import math
from decimal import Decimal
from itertools import islice

import msgspec

from riskcore.events import Side
from riskcore.state import State
from riskcore.state.calendar import moment
from riskcore.state.trade_store import corrected

MAX_SEARCHED = 50_000
"""Of the whole book's newest reports. The engine waits meanwhile."""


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
    """The last reported first. Those that are cancelled are left out."""
    accounts = {number: name for number, (owner, name) in enumerate(state.accounts.listed) if owner == member}
    days = sorted(state.trade_store.days.items(), reverse=True)
    reports = ((date, day, report) for date, day in days for report in day.reports_backwards())
    booked: dict[tuple[object, ...], BookedTrade] = {}
    for date, day, (row, trade_id, side, account, time) in islice(reports, 2 * MAX_SEARCHED):
        if len(booked) == count:
            break
        record = day.find(row, trade_id) if account in accounts else None
        if (
            record
            and (leg := corrected(record[0] if side == "buy" else record[1], side, record[2]))
            and leg[0] == account
        ):
            booked[date, row, trade_id, side] = BookedTrade(
                id=trade_id,
                trade_date=date,
                time=moment(-math.inf if time is None else time),
                account=accounts[account],
                instrument=state.market.instruments.listed[row],
                side=side,
                quantity=leg[1],
                price=leg[2],
            )
    return list(booked.values())
