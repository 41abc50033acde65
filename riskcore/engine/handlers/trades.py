"""Trade reports, opening positions, cancels and amendments."""

import datetime as dt
import math

from msgspec.structs import replace

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.marking import mark_of, reconsider
from riskcore.events import Amend, Cancel, Position, Side, Trade
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.contract import Contract
from riskcore.state.ledger import ZERO
from riskcore.state.market import Market
from riskcore.state.names import AccountKey, account_key
from riskcore.state.trade_store import (
    NO_REPORT,
    EarlyCorrection,
    FirstReport,
    Leg,
    Legs,
    PricedTrade,
    Record,
    StoredCorrection,
    corrected,
    standing,
)

MAX_DAYS_DATED_AHEAD = 14
MAX_CORRECTIONS_OF_A_TRADE = 100
MAX_EARLY_CORRECTIONS = 100_000


def on_trade(context: HandlerContext, trade: Trade, is_position: bool = False) -> None:
    state, name = context.state, trade.instrument
    market, trade_store, accounts = state.market, state.trade_store, state.accounts.numbers
    time, day = context.clock.locate(trade.time)
    # A trade is known by its date, which must be the same whenever it arrives. So that follows its own time.
    own_day = context.clock.zone.locate(trade.time)[1] if context.clock.ahead else day
    date, settlement, contract = trade.trade_date or own_day, trade.settlement_date, market.contracts.get(name)
    if date != day or settlement or contract:
        _check_dates(context, own_day, trade.trade_date or day, settlement, contract, booked=date)
    if name in market.retired:
        raise Refusal(RejectReason.EXPIRED, f"{name} expired on {market.retired[name]}")
    if state.calendar.has_settled(date, settlement):
        raise Refusal(RejectReason.SETTLED, f"a trade dated {date} has settled by now")
    context.check_price(name, trade.price)

    buyer: AccountKey | None = trade.buyer
    seller: AccountKey | None = trade.seller
    if trade.member or trade.buyer_account or trade.seller_account:
        buyer, seller = _accounts(trade)
    row = market.instruments.numbers.get(name)
    known = None if row is None else trade_store.find(date, row, trade.id)
    if known:
        buyer, seller = _unreported(context, trade, known, buyer, seller, is_position)
    is_new_and_foreign = trade.currency and _check_currency(market, trade.currency, contract, row)
    # A trade reported days later is a price of its own date. One of tonight's session, dated tomorrow, is today's.
    days_ahead = (date - day).days if date > day else 0
    is_first_price = row is None or not market.marks.current[row].exists
    is_own = context.are_one(trade.buyer, trade.seller) if trade.buyer and trade.seller else False
    if row is None or is_first_price or (buyer and buyer not in accounts) or (seller and seller not in accounts):
        first = PricedTrade(trade.id, trade.price, -math.inf if is_position or is_own else time, days_ahead)
        context.admit(filter(None, (buyer, seller)), {name: mark_of(market, name, date, first)})
        row = market.instruments.numbers[name]
    if is_new_and_foreign:
        contract = market.contract(name)
        contract.terms = replace(contract.terms, currency=trade.currency)
        context.changes.instruments.append(row)
    elif trade.currency and not (market.first_currency or (contract and contract.terms.currency)):
        market.first_currency = trade.currency

    buy = (accounts[buyer], trade.quantity, trade.price, settlement) if buyer else None
    sell = (accounts[seller], trade.quantity, trade.price, settlement) if seller else None
    # What a position is carried at may be any old price.
    marks = context.is_timely(day if days_ahead else date, time, date > state.calendar.last_close) and not is_position
    report = FirstReport(True if buy and sell else "buy" if buy else "sell", time if marks else None, days_ahead)
    if known or trade_store.early:
        dates = date, trade.trade_date or day
        first_buy, first_sell, corrections = known or (None, None, trade_store.claim_early(dates, name, trade.id))
        trade_store.keep(date, row, trade.id, record := (buy or first_buy, sell or first_sell, corrections), report)
        is_own = context.is_own(record)  # The other side's report may have set the mark.
        if (corrections and is_first_price) or (known and is_own):
            reconsider(context, row, date, trade.id, (buy, sell))
        buy, sell = standing((buy, sell, corrections))
    else:
        trade_store.keep(date, row, trade.id, (buy, sell, ()), report)
    state.trades += not is_position

    leg = buy or sell
    if marks and leg and not is_own:
        mark = mark_of(market, name, date, PricedTrade(trade.id, leg[2], time, days_ahead))
        if context.observe(row, mark):
            context.remark([row])
    _post(context, date, row, contract, (buy, sell))


def on_position(context: HandlerContext, position: Position) -> None:
    on_trade(context, position.as_trade(), is_position=True)


def on_correction(context: HandlerContext, event: Cancel | Amend) -> None:
    state, market = context.state, context.state.market
    time, day = context.clock.locate(event.time)
    own_time, own_day = context.clock.zone.locate(event.time)
    terms = (event.quantity, event.price) if isinstance(event, Amend) else (None, None)
    if terms[1] is not None:
        context.check_price(event.instrument, terms[1])
    correction = StoredCorrection(time, event.side, *terms, own_time if context.clock.ahead else None)
    contract = market.contracts.get(event.instrument)
    row = market.instruments.numbers.get(event.instrument, -1)
    date, known = _corrected_trade(context, event, row, (own_day, day))
    _check_dates(context, own_day, event.trade_date or min(date, day), None, contract, booked=date)
    if known is None:
        _hold_early(context, event, EarlyCorrection(correction, date, dated=event.trade_date is not None))
        state.calendar.move_on(time)
        return

    _check_new(event, correction, known[2])
    before, record = standing(known), (known[0], known[1], (*known[2], correction))
    if any(leg and state.calendar.has_settled(date, leg[3]) for leg in before):
        raise Refusal(RejectReason.SETTLED, f"one side of trade {event.trade_id} has settled by now")
    state.calendar.move_on(time)
    state.trade_store.keep(date, row, event.trade_id, record, NO_REPORT)
    _post(context, date, row, contract, before[::-1])  # Each undoes its leg, by taking the other side.
    _post(context, date, row, contract, standing(record))
    reconsider(context, row, date, event.trade_id, before)


def _post(context: HandlerContext, date: dt.date, row: int, contract: Contract | None, legs: Legs) -> None:
    """Enters a buy and a sell in the ledger."""
    state, changes, excess = context.state, context.changes, ZERO
    units, per_share = (contract.units(date), float(contract.units_per_share)) if contract else (None, 1.0)
    for leg, is_buy in ((legs[0], True), (legs[1], False)):
        if leg:
            account, quantity, price, settlement = leg
            bought = quantity if is_buy else -quantity
            counted = bought * units if units else bought
            held, cost = state.ledger.add((date, settlement), row, account, counted, bought * price)
            if contract and contract.dividends:
                cost = state.without_dividends(cost, row, contract, account)
            changes.holdings.append((row, account, held / per_share, cost))
            excess += counted
    if excess:
        changes.excesses[row] = changes.excesses.get(row, state.unbalanced.get(row, (ZERO,))[0]) + excess


def _accounts(trade: Trade) -> tuple[AccountKey | None, AccountKey | None]:
    if trade.member:
        key = account_key(trade.member, trade.account)
        return (key, None) if trade.side == "buy" else (None, key)
    assert trade.buyer and trade.seller
    return account_key(trade.buyer, trade.buyer_account), account_key(trade.seller, trade.seller_account)


def _check_currency(market: Market, currency: str, contract: Contract | None, row: int | None) -> bool:
    """Says whether a trade's currency is the first word that its instrument is foreign. Later it can only agree."""
    stated = contract.terms.currency if contract else None
    known = stated or market.currency or market.first_currency
    if not known or currency == known:
        return False
    if row is None and not stated and (contract is None or contract.terms.kind == "stock"):
        return True
    raise Refusal(RejectReason.INVALID, f"the trade is in {currency}, and its instrument in {known}; send its terms")


def _check_dates(
    context: HandlerContext,
    day: dt.date,
    date: dt.date,
    settlement: dt.date | None,
    contract: Contract | None,
    booked: dt.date,
) -> None:
    """`booked` is the date that the trade is known by. With a wrong clock, that is later than the true `date`."""
    if (date - day).days > MAX_DAYS_DATED_AHEAD:
        detail = f"trade_date {date} is more than {MAX_DAYS_DATED_AHEAD} days after the event's time"
        raise Refusal(RejectReason.FUTURE_TIME, detail)
    if settlement and settlement < date:
        raise Refusal(RejectReason.INVALID, f"settlement_date {settlement} is before the trade date {date}")
    expiry = contract.terms.expiry if contract else None
    if contract and expiry and (date > expiry or context.state.calendar.last_close >= expiry):
        raise Refusal(RejectReason.EXPIRED, f"{contract.terms.instrument} expired on {expiry}")
    if contract and booked <= contract.ended:
        detail = f"the trades in {contract.terms.instrument} up to {contract.ended} ended when it expired"
        raise Refusal(RejectReason.EXPIRED, detail)


def _unreported(
    context: HandlerContext,
    trade: Trade,
    known: Record,
    buyer: AccountKey | None,
    seller: AccountKey | None,
    is_position: bool,
) -> tuple[AccountKey | None, AccountKey | None]:
    """The sides of a known trade that this report is the first to name."""
    accounts = context.state.accounts

    def if_new(key: AccountKey | None, leg: Leg | None, side: Side) -> AccountKey | None:
        # A position has one side only, so the other sign is a conflict too.
        if leg is None or (key is None and not is_position):
            return key
        # A source may send a trade again as it first was, or as it is after an amendment.
        versions = (corrected(leg, side, known[2][:count]) for count in range(len(known[2]) + 1))
        if (accounts.numbers.get(key or "", -1), trade.quantity, trade.price, trade.settlement_date) in versions:
            return None
        verb, settles = "bought" if side == "buy" else "sold", f", to settle on {leg[3]}" if leg[3] else ""
        member, account = accounts.listed[leg[0]]
        detail = (
            f"trade {trade.id} is known with other terms: {member} {verb} {leg[1]} at {leg[2]} for {account}{settles}"
        )
        raise Refusal(RejectReason.CONFLICTING_DUPLICATE, detail)

    buyer, seller = if_new(buyer, known[0], "buy"), if_new(seller, known[1], "sell")
    if not (buyer or seller):
        raise Refusal(RejectReason.DUPLICATE, f"trade {trade.id} is counted already")
    return buyer, seller


def _corrected_trade(
    context: HandlerContext, event: Cancel | Amend, row: int, days: tuple[dt.date, dt.date]
) -> tuple[dt.date, Record | None]:
    """The trade that a correction means. With no date that is its own day's, or else the only one with that id.

    `days` are the day that it states and the day that it is taken at.
    """
    trade_store = context.state.trade_store
    for date in (event.trade_date,) if event.trade_date else days:
        if (known := trade_store.find(date, row, event.trade_id)) or event.trade_date:
            return date, known
    found = [(other, known) for other in trade_store.days if (known := trade_store.find(other, row, event.trade_id))]
    if len(found) > 1:
        dates = " and ".join(str(other) for other, _ in found)
        raise Refusal(RejectReason.INVALID, f"there is a trade {event.trade_id} on {dates}; give its trade_date")
    return found[0] if found else (days[0], None)


def _check_new(event: Cancel | Amend, correction: StoredCorrection, earlier: tuple[StoredCorrection, ...]) -> None:
    for other in earlier:
        if other.as_sent == correction.as_sent or (
            correction.cancels and other.cancels and other.side in (None, correction.side)
        ):
            raise Refusal(RejectReason.DUPLICATE, f"trade {event.trade_id} has had this correction already")
    if len(earlier) >= MAX_CORRECTIONS_OF_A_TRADE and not correction.cancels:
        raise Refusal(RejectReason.TOO_LARGE, f"trade {event.trade_id} has been amended {len(earlier)} times already")


def _hold_early(context: HandlerContext, event: Cancel | Amend, early: EarlyCorrection) -> None:
    waiting, key = context.state.trade_store.early, (event.instrument, event.trade_id)
    if context.state.calendar.has_settled(early.day, None):
        raise Refusal(RejectReason.SETTLED, f"a trade dated {early.day} has settled by now")
    _check_new(
        event, early.correction, tuple(each.correction for each in waiting.get(key, ()) if each.day == early.day)
    )
    if len(waiting) >= MAX_EARLY_CORRECTIONS:
        raise Refusal(RejectReason.BOOK_FULL, f"{len(waiting)} corrections are waiting for their trades already")
    waiting.setdefault(key, []).append(early)
