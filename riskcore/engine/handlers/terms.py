"""An instrument's terms, and the end of a contract that has expired."""

import datetime as dt

from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.periodic import refit_soon
from riskcore.events import Instrument
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State, volatility
from riskcore.state.market import Market

MAX_RETIRED = 100_000


def on_instrument(context: HandlerContext, event: Instrument) -> None:
    """Terms may come after the first trades, since they can travel on another topic."""
    market, name, terms = context.state.market, event.instrument, event.unsigned()
    known = market.contracts.get(name)
    if known and known.terms == terms:
        return  # Reference data is sent again each morning. The volatility implied since must stay.
    if name in market.retired and terms.expiry and terms.expiry <= market.closed_on:
        return
    _check_terms(context, terms)
    market.retired.pop(name, None)
    contract = market.contract(name)
    if contract.terms.underlying:
        market.contracts[contract.terms.underlying].options.remove(name)
    if terms.underlying:
        market.contracts[terms.underlying].options.append(name)
    was_option = contract.terms.kind == "option"
    contract.terms, contract.volatility = terms, float(terms.volatility or 0)
    if (row := market.instruments.numbers.get(name)) is not None:
        futures.inherit(context.state, context.changes, row)
        futures.fix_scale(context.state, context.changes, row)
        if not was_option:
            volatility.imply(market, row)
        context.changes.everything = True
        if context.state.settings.margin_method == "span":
            refit_soon(context)  # Its families may be other ones now.


def _check_terms(context: HandlerContext, terms: Instrument) -> None:
    market, name = context.state.market, terms.instrument
    known = market.contracts.get(name)
    if terms.underlying:
        future = market.contracts.get(terms.underlying)
        if terms.underlying == name or not (future and future.terms.kind == "future"):
            raise Refusal(RejectReason.INVALID, f"its underlying {terms.underlying} must first be defined as a future")
        _check_pair(market, terms, future.terms)
    for option in known.options if known else ():
        _check_pair(market, market.contracts[option].terms, terms)
    if known and known.terms.kind not in ("stock", terms.kind) and _is_in_use(context.state, name):
        raise Refusal(RejectReason.INVALID, f"{name} is in use with kind {known.terms.kind}, which cannot change")
    if known and (known.splits or known.dividends) and terms.kind != "stock":
        raise Refusal(RejectReason.INVALID, f"{name} has had a split or a dividend, so it is a stock")
    if known and known.fixed_scale and (known.terms.changes, terms.changes) == ("absolute", "relative"):
        raise Refusal(RejectReason.INVALID, f"{name} is in use with absolute changes, which cannot end")
    context.check_instrument_room(market.contracts, [name])


def _is_in_use(state: State, name: str) -> bool:
    return name in state.market.instruments.numbers or any(each == name for each, _ in state.trade_store.early)


def _check_pair(market: Market, option: Instrument, future: Instrument) -> None:
    if not (future.kind == "future" and future.expiry and option.expiry and option.expiry <= future.expiry):
        detail = f"option {option.instrument} needs {future.instrument} to be a future that expires no sooner"
        raise Refusal(RejectReason.INVALID, detail)
    if (option.currency or market.currency) != (future.currency or market.currency):
        raise Refusal(RejectReason.INVALID, f"{option.instrument} and {future.instrument} differ in currency")
    is_absolute = future.changes == "absolute" or market.contracts[future.instrument].fixed_scale
    if option.strike is not None and option.strike <= 0 and not is_absolute:
        detail = f"option {option.instrument} has a strike of {option.strike}, so its future needs absolute changes"
        raise Refusal(RejectReason.INVALID, detail)


def retire(state: State, through: dt.date) -> None:
    """Takes out the contracts that expired up to this date, and of which nothing is left to settle or to correct."""
    market, numbers = state.market, state.market.instruments.numbers
    expired = [each for each in market.contracts.values() if each.terms.expiry and each.terms.expiry <= through]
    if not expired:
        return
    in_use, rows = state.ledger.instruments().union(*({*day.ended, *day.options} for day in state.closed.days)), []
    for contract in sorted(expired, key=lambda each: each.terms.kind == "future"):
        terms, row = contract.terms, numbers.get(contract.terms.instrument)
        days = (day for date, day in state.trade_store.days.items() if date <= contract.ended)
        if contract.options or (row is not None and (row in in_use or any(day.first_standing(row) for day in days))):
            continue
        del market.contracts[terms.instrument]
        market.retired[terms.instrument] = terms.expiry or through
        if terms.underlying:
            market.contracts[terms.underlying].options.remove(terms.instrument)
        if contract.follows:
            market.contracts[contract.follows].followers.remove(terms.instrument)
        for name in contract.followers:
            market.contracts[name].follows = ""
        if row is not None:
            rows.append(row)
            market.instruments.remove(terms.instrument)
            market.marks.vacate(row)
            market.spreads.pop(row, None)
    if rows:
        state.covariance.vacate(rows)
    for name in list(market.retired)[:-MAX_RETIRED]:
        del market.retired[name]
