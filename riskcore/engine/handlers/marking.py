"""The marks that trades give.

After a correction, the mark is what it would have been had the trade been right, or had it never come.
"""

import datetime as dt
import math
from collections.abc import Mapping
from operator import attrgetter

from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.state import State, volatility
from riskcore.state.market import Market
from riskcore.state.marks import NO_MARK, Mark
from riskcore.state.trade_records import Legs, PricedTrade


def mark_of(market: Market, name: str, date: dt.date, trade: PricedTrade) -> Mark:
    """Returns the mark that a trade of this date gives, for a share as it is after all splits."""
    contract = market.contracts.get(name)
    price = contract.split_adjusted(float(trade.price), date) if contract else float(trade.price)
    day = date - dt.timedelta(days=trade.days_ahead) if trade.days_ahead else date
    return Mark(price, day, trade.time, False, (date, trade.id))


def reconsider(context: HandlerContext, row: int, date: dt.date, trade_id: str, before: Legs) -> None:
    """Finds an instrument's mark again after a change to a trade, which had these legs `before`.

    A close that has taken the trade's price stays as it is.
    """
    state = context.state
    market = state.market
    marks = market.marks
    name = market.instruments.listed[row]
    old_mark = marks.current[row]

    def is_from_the_trade(mark: Mark) -> bool:
        if mark.trade and not mark.trade[1]:  # A snapshot of format version 2 kept no id, so go by the price.
            prices = (mark_of(market, name, date, PricedTrade("", leg[2], 0.0, 0)).price for leg in before if leg)
            return any(math.isclose(price, mark.price) for price in prices)
        return mark.trade == (date, trade_id)

    for day, marks_of_day in marks.days.items():
        mark = marks_of_day.get(row)
        if mark and mark.trade and (is_from_the_trade(mark) or row in marks.overruled.get(day, ())):
            marks.replace(row, day, _mark_of_day(context, row, day))
    if marks.current[row] == NO_MARK:
        fallback = _fallback_mark(state, row)
        if fallback:
            marks.observe(row, fallback)

    if marks.current[row] != old_mark:
        futures.fix_scale(state, context.changes, row, old_mark.price)
        volatility.withdraw(market, row, old_mark)
        context.requote([row])
        context.changes.contested += (row,)
        if marks.current[row] == NO_MARK:
            context.gains_or_loses_price(row)


def _mark_of_day(context: HandlerContext, row: int, day: dt.date) -> Mark | None:
    """Returns an instrument's mark for a day, from the trades that stand and any price event that they overruled.

    The price event wins, unless its precedence had lapsed by the last trade, or a later trade had come before it.
    """
    state = context.state
    last = _last_trade(context, row, day, state.trade_store.entries())
    quote = state.market.marks.overruled.get(day, {}).get(row)
    if not quote:
        return last
    last_before_quote = _last_trade(context, row, day, quote.entries)
    has_lapsed = last and last.time >= quote.mark.time + state.settings.price_precedence_seconds
    came_late = last_before_quote and last_before_quote.time > quote.mark.time
    return last if has_lapsed or came_late else quote.mark


def _last_trade(context: HandlerContext, row: int, day: dt.date, entries: Mapping[dt.date, int]) -> Mark | None:
    """Returns the mark of a day's latest trade that stands, among the first `entries` of each date in the trade store.

    Later dates are searched too, because a trade of the evening may be dated tomorrow.
    """
    market = context.state.market
    trade_days = context.state.trade_store.days
    dates = sorted((date for date in entries if date >= day and date in trade_days), reverse=True)
    marks = []
    for date in dates:
        if trade := trade_days[date].last_priced(row, (date - day).days, entries[date], context.is_own):
            marks.append(mark_of(market, market.instruments.listed[row], date, trade))
    last = max(marks, key=attrgetter("time"), default=None)
    # What came before a day's close has gone into that close, and is no mark any more.
    calendar = context.state.calendar
    return last if last and (day > calendar.last_close or last.time > calendar.stamped_at_close) else None


def _fallback_mark(state: State, row: int) -> Mark | None:
    """Returns the price of an instrument's first report that stands, for when it has no other mark.

    A position, a trade between affiliates or a late report moves no mark, but does give one where there is none.
    """
    for date, day in state.trade_store.days.items():
        if trade := day.first_standing(row):
            return mark_of(state.market, state.market.instruments.listed[row], date, trade)
    return None
