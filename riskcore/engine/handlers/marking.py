"""The mark after a correction is what it would have been had the trade been right, or never come."""

import datetime as dt
import math
from collections.abc import Mapping
from operator import attrgetter

from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.state import State, volatility
from riskcore.state.market import Market
from riskcore.state.marks import NO_MARK, Mark
from riskcore.state.trade_store import Legs, PricedTrade


def mark_of(market: Market, name: str, date: dt.date, trade: PricedTrade) -> Mark:
    contract, price = market.contracts.get(name), float(trade.price)
    day = date - dt.timedelta(days=trade.days_ahead) if trade.days_ahead else date
    return Mark(contract.adjusted(price, date) if contract else price, day, trade.time, False, (date, trade.id))


def reconsider(context: HandlerContext, row: int, date: dt.date, trade_id: str, before: Legs) -> None:
    """Follows a change to a trade, which had these legs `before`. A close that has taken its price stays as it is."""
    state, market, marks = context.state, context.state.market, context.state.market.marks
    name, was = market.instruments.listed[row], marks.current[row]

    def is_from_it(mark: Mark) -> bool:
        if mark.trade and not mark.trade[1]:
            prices = (mark_of(market, name, date, PricedTrade("", leg[2], 0.0, 0)).price for leg in before if leg)
            return any(math.isclose(price, mark.price) for price in prices)
        return mark.trade == (date, trade_id)

    for day, of_day in marks.days.items():
        if (mark := of_day.get(row)) and mark.trade and (is_from_it(mark) or row in marks.overruled.get(day, ())):
            marks.replace(row, day, _mark_of_day(context, row, day))
    if marks.current[row] == NO_MARK and (first := _first_price(state, row)):
        marks.observe(row, first)
    if marks.current[row] != was:
        futures.fix_scale(state, context.changes, row, was.price)
        volatility.forget(market, row, was)
        context.requote([row])
        context.changes.feeds += (row,)
        if marks.current[row] == NO_MARK:
            context.gains_or_loses_price(row)


def _mark_of_day(context: HandlerContext, row: int, day: dt.date) -> Mark | None:
    state = context.state
    last = _last_trade(context, row, day, state.trade_store.entries())
    if quote := state.market.marks.overruled.get(day, {}).get(row):
        rival = _last_trade(context, row, day, quote.entries)
        has_lapsed = last and last.time >= quote.mark.time + state.settings.price_precedence_seconds
        if not has_lapsed and (rival is None or rival.time <= quote.mark.time):
            return quote.mark
    return last


def _last_trade(context: HandlerContext, row: int, day: dt.date, entries: Mapping[dt.date, int]) -> Mark | None:
    """Of those that stand, among so many of each date's first entries."""
    state, market, calendar, marks = context.state, context.state.market, context.state.calendar, []
    for date in sorted((date for date in entries if date >= day and date in state.trade_store.days), reverse=True):
        if trade := state.trade_store.days[date].last_priced(row, (date - day).days, entries[date], context.is_own):
            marks.append(mark_of(market, market.instruments.listed[row], date, trade))
    last = max(marks, key=attrgetter("time"), default=None)
    # What came before a day's close has gone into it.
    return last if last and (day > calendar.last_close or last.time > calendar.stamped_at_close) else None


def _first_price(state: State, row: int) -> Mark | None:
    """A position, an own trade or a late report moves no mark, but gives one to an instrument that has no other."""
    for date, day in state.trade_store.days.items():
        if trade := day.first_standing(row):
            return mark_of(state.market, state.market.instruments.listed[row], date, trade)
    return None
