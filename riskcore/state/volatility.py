"""Keeps each option's volatility in line with its prices, through corrections and cancelled trades too."""

import datetime as dt
import math
from bisect import bisect_left
from collections.abc import Sequence
from operator import attrgetter

from msgspec.structs import replace

from riskcore.kernel.options import implied_volatility
from riskcore.model.book import Option
from riskcore.state.contract import Contract
from riskcore.state.implied import Implication, latest_volatility, trim
from riskcore.state.market import Market
from riskcore.state.marks import Mark


def imply(market: Market, row: int, at_close: bool = False) -> None:
    """Implies an option's volatility from its mark and its underlying's, or with `at_close` from their closes.

    It does nothing if the instrument is no option, or if its underlying has no price.
    """
    option = market.option(row)
    if not option:
        return
    closes = market.marks.closes
    marks = closes if at_close else market.marks.current
    option_mark = marks[row]
    future_mark = marks[option.underlying]
    have_prices = option_mark.exists and future_mark.exists
    attempt = Implication(
        closed=market.closed_on,
        volatility=_implied(option, future_mark.price, option_mark.price) if have_prices else None,
        price=option_mark.price,
        future=future_mark.price,
        price_is_close=option_mark == closes[row],
        future_is_close=future_mark == closes[option.underlying],
        time=option_mark.time,
    )
    record_attempt(market, market.contracts[market.instruments.listed[row]], attempt)


def record_attempt(market: Market, contract: Contract, tried: Implication) -> None:
    """Records an attempt to imply an option's volatility, and adopts the volatility if it found one."""
    if not contract.implications or contract.implications[-1].volatility != contract.volatility:
        note_given(market, contract)
    attempts = contract.implications
    last = attempts[-1]
    if tried.time == last.time > -math.inf and tried.price == last.price:
        attempts.pop()  # The same price was tried before the underlying's price of that instant had come.
    attempts.append(tried)
    contract.volatility = tried.volatility or latest_volatility(attempts) or contract.volatility
    trim(attempts)


def priced_with(market: Market, row: int) -> list[int]:
    """Returns the rows of the options on a future whose marks have the same time as the future's."""
    marks = market.marks.current
    time = marks[row].time
    return [option for option in market.options_on(row) if marks[option].time == time > -math.inf]


def imply_again(market: Market, row: int, dates: Sequence[dt.date], is_official: bool) -> None:
    """Repeats the attempts that used a closing price, after a correction has changed the closes of these `dates`.

    They are the last closes, oldest first. `is_official` says that the correction gives the option itself a price at
    the first of them, which adds an attempt.
    """
    option = market.option(row)
    if not option:
        return
    contract = market.contracts[market.instruments.listed[row]]
    note_given(market, contract)
    attempts = contract.implications
    if is_official:
        index = bisect_left(attempts, dates[0], key=attrgetter("closed"))
        attempts.insert(index, Implication(dates[0], None, price_is_close=True, future_is_close=True))

    option_closes = market.marks.last_closes(row, len(dates))
    future_closes = market.marks.last_closes(option.underlying, len(dates))
    for index, attempt in enumerate(attempts):
        if attempt.closed in dates and (attempt.price_is_close or attempt.future_is_close):
            day = dates.index(attempt.closed)
            price = option_closes[day] if attempt.price_is_close else attempt.price
            future = future_closes[day] if attempt.future_is_close else attempt.future
            option_then = market.option(row, attempt.closed) or option
            implied = _implied(option_then, future, price)
            attempts[index] = replace(attempt, volatility=implied, price=price, future=future)
    contract.volatility = latest_volatility(attempts) or contract.volatility
    trim(attempts)


def withdraw(market: Market, row: int, withdrawn: Mark) -> None:
    """Takes back the volatility that a `withdrawn` price implied, after another mark has taken that price's place.

    The option returns to what that other mark implied in its own time, if that is still known. To imply it anew, after
    the future has moved, would value the option at an old price.
    """
    contract = market.contract_at(row)
    if not (contract and contract.terms.volatility):
        return
    mark = market.marks.current[row]

    def is_void(attempt: Implication) -> bool:
        """Says whether an attempt used the withdrawn price, or one since the close that is no older than the mark."""
        if _used(attempt, mark):
            return False
        is_later = attempt.closed == market.closed_on and attempt.time >= mark.time and attempt.time > -math.inf
        return _used(attempt, withdrawn) or is_later

    attempts = contract.implications
    while len(attempts) > 1 and is_void(attempts[-1]):
        attempts.pop()
    if len(attempts) > 1 and mark.exists:
        contract.volatility = latest_volatility(attempts) or contract.volatility
    else:
        # Nothing is left to return to, so start again from the terms and the last close.
        contract.volatility = float(contract.terms.volatility)
        contract.implications = []
        imply(market, row, at_close=True)
    is_mark_tried = contract.implications and _used(contract.implications[-1], mark)
    if mark != market.marks.closes[row] and not is_mark_tried:
        imply(market, row)


def change_formula(market: Market, row: int) -> None:
    """Implies an option's volatility again from the same prices, after its future has gone over to absolute changes.

    That moves the option from Black's model to Bachelier's, in which the same number is another volatility.
    """
    contract = market.contracts[market.instruments.listed[row]]
    last = next((attempt for attempt in reversed(contract.implications) if attempt.volatility), None)
    if not (last and last.price and last.volatility == contract.volatility):
        return
    valued_on = last.closed if last.closed > dt.date.min else None
    if option := market.option(row, valued_on):
        contract.volatility = _implied(option, last.future, last.price) or contract.volatility


def note_given(market: Market, contract: Contract) -> None:
    """Records a volatility that no price has implied. It comes from the terms, and replaces all earlier attempts."""
    if contract.volatility and contract.volatility != latest_volatility(contract.implications):
        contract.implications = [Implication(market.closed_on, contract.volatility)]


def _used(attempt: Implication, mark: Mark) -> bool:
    """Says whether an attempt was made with this mark of the option."""
    return (attempt.time, attempt.price) == (mark.time, mark.price)


def _implied(option: Option, future: float, price: float) -> float | None:
    """Returns the volatility at which an option is worth `price`, or None if there is none."""
    sign = 1.0 if option.is_call else -1.0
    volatility = implied_volatility(
        sign, future, option.strike, option.years, price, option.interest_rate, option.fixed_scale
    )
    return volatility or None
