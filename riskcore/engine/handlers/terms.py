"""The handler of an instrument's terms, and the removal of contracts that have expired."""

import datetime as dt

from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.periodic import refit_soon
from riskcore.events import Instrument
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State, volatility
from riskcore.state.contract import Contract
from riskcore.state.market import Market

MAX_RETIRED = 100_000
"""How many names of removed contracts the book remembers."""


def on_instrument(context: HandlerContext, event: Instrument) -> None:
    """Sets an instrument's terms. They may come after its first trades, since they can travel on another topic."""
    state = context.state
    market = state.market
    name = event.instrument
    terms = event.unsigned()
    known = market.contracts.get(name)
    if known and known.terms == terms:
        return  # Reference data is sent again each morning. The volatility implied since must stay.
    if name in market.retired and terms.expiry and terms.expiry <= market.closed_on:
        return  # These are the terms of a contract that has expired and left the book.
    _check_terms(context, terms)

    market.retired.pop(name, None)
    contract = market.contract(name)
    if contract.terms.underlying:
        market.contracts[contract.terms.underlying].options.remove(name)
    if terms.underlying:
        market.contracts[terms.underlying].options.append(name)
    was_option = contract.terms.kind == "option"
    contract.terms = terms
    contract.volatility = float(terms.volatility or 0)

    row = market.instruments.numbers.get(name)
    if row is None:
        return
    futures.inherit_history(state, context.changes, row)
    futures.fix_scale(state, context.changes, row)
    if not was_option:  # If it has turned out to be an option, the mark that it has already implies a volatility.
        volatility.imply(market, row)
    context.changes.everything = True
    if state.settings.margin_method == "span":
        refit_soon(context)  # The new terms may change SPAN's families.


def _check_terms(context: HandlerContext, terms: Instrument) -> None:
    """Refuses terms that do not fit the instrument's past, its underlying or its options, or that have no room."""
    market = context.state.market
    name = terms.instrument
    known = market.contracts.get(name)
    if terms.underlying:
        future = market.contracts.get(terms.underlying)
        if terms.underlying == name or not (future and future.terms.kind == "future"):
            raise Refusal(RejectReason.INVALID, f"its underlying {terms.underlying} must first be defined as a future")
        _check_pair(market, terms, future.terms)
    if known:
        _check_change(context.state, known, terms)
    context.check_instrument_room(market.contracts, [name])


def _check_change(state: State, known: Contract, terms: Instrument) -> None:
    """Refuses new terms for a `known` contract that contradict its options, or what the book has done with it."""
    market = state.market
    name = terms.instrument
    for option in known.options:
        _check_pair(market, market.contracts[option].terms, terms)
    if known.terms.kind not in ("stock", terms.kind) and _is_in_use(state, name):
        raise Refusal(RejectReason.INVALID, f"{name} is in use with kind {known.terms.kind}, which cannot change")
    if (known.splits or known.dividends) and terms.kind != "stock":
        raise Refusal(RejectReason.INVALID, f"{name} has had a split or a dividend, so it is a stock")
    if known.has_absolute_changes and known.terms.changes == "absolute" and terms.changes == "relative":
        raise Refusal(RejectReason.INVALID, f"{name} is in use with absolute changes, which cannot end")


def _is_in_use(state: State, name: str) -> bool:
    """Returns whether an instrument has had a trade or a price, or has a correction that is waiting for its trade."""
    if name in state.market.instruments.numbers:
        return True
    return any(instrument == name for instrument, _ in state.trade_store.early)


def _check_pair(market: Market, option: Instrument, future: Instrument) -> None:
    """Refuses the terms of an option and of its underlying, unless they fit each other."""
    if not (future.kind == "future" and future.expiry and option.expiry and option.expiry <= future.expiry):
        detail = f"option {option.instrument} needs {future.instrument} to be a future that expires no sooner"
        raise Refusal(RejectReason.INVALID, detail)
    if (option.currency or market.currency) != (future.currency or market.currency):
        raise Refusal(RejectReason.INVALID, f"{option.instrument} and {future.instrument} differ in currency")
    is_absolute = future.changes == "absolute" or market.contracts[future.instrument].has_absolute_changes
    if option.strike is not None and option.strike <= 0 and not is_absolute:
        detail = f"option {option.instrument} has a strike of {option.strike}, so its future needs absolute changes"
        raise Refusal(RejectReason.INVALID, detail)


def retire(state: State, through: dt.date) -> None:
    """Removes the contracts that expired on or before this date, and of which nothing is left to settle or correct."""
    market = state.market
    expired = [
        (contract, contract.terms.expiry)
        for contract in market.contracts.values()
        if contract.terms.expiry and contract.terms.expiry <= through
    ]
    if not expired:
        return
    in_use = state.ledger.instruments()
    for day in state.closed.days:
        in_use.update(day.ended, day.options)

    # Options go first, because a future stays for as long as it has any.
    expired.sort(key=lambda item: item[0].terms.kind == "future")
    vacated = []
    for contract, expiry in expired:
        name = contract.terms.instrument
        row = market.instruments.numbers.get(name)
        if contract.options:
            continue
        if row is not None and (row in in_use or _has_standing_trades(state, row, contract.ended)):
            continue
        _remove_contract(market, contract)
        market.retired[name] = expiry
        if row is not None:
            market.instruments.remove(name)
            market.marks.vacate(row)
            market.spreads.pop(row, None)
            vacated.append(row)
    if vacated:
        state.covariance.vacate(vacated)
    for name in list(market.retired)[:-MAX_RETIRED]:
        del market.retired[name]


def _has_standing_trades(state: State, row: int, through: dt.date) -> bool:
    """Returns whether the trade store still has a trade in this instrument that is dated `through` or before."""
    return any(day.first_standing(row) for date, day in state.trade_store.days.items() if date <= through)


def _remove_contract(market: Market, contract: Contract) -> None:
    """Removes a contract, and every other contract's mention of it."""
    terms = contract.terms
    del market.contracts[terms.instrument]
    if terms.underlying:
        market.contracts[terms.underlying].options.remove(terms.instrument)
    if contract.follows:
        market.contracts[contract.follows].followers.remove(terms.instrument)
    for follower in contract.followers:
        market.contracts[follower].follows = ""
