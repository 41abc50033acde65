"""The handlers of trade reports, opening positions, cancels and amendments."""

import datetime as dt
import math

from msgspec.structs import replace

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.marking import mark_of, reconsider
from riskcore.events import Amend, Cancel, Position, Side, Trade
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.changes import HoldingChange
from riskcore.state.contract import Contract
from riskcore.state.ledger import ZERO
from riskcore.state.market import Market
from riskcore.state.names import AccountKey, account_key
from riskcore.state.trade_records import (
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
    """Checks a trade report, stores it, takes its price as the mark, and posts its sides to the ledger.

    A side that has been reported before is not counted again. `runs` does the same for many reports at once, so change
    both together.
    """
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
    may_mark = context.move_time_and_may_mark(day if days_ahead else date, time, date > state.calendar.last_close)
    marks = may_mark and not is_position  # An opening position's price may be old.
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
            context.follow_new_marks([row])
    _post(context, date, row, contract, (buy, sell))


def on_position(context: HandlerContext, position: Position) -> None:
    on_trade(context, position.as_trade(), is_position=True)


def on_correction(context: HandlerContext, event: Cancel | Amend) -> None:
    """Cancels or amends a trade. If the trade has not come yet, the correction is kept for it."""
    state = context.state
    market = state.market
    time, day = context.clock.locate(event.time)
    own_time, own_day = context.clock.zone.locate(event.time)
    quantity = event.quantity if isinstance(event, Amend) else None
    price = event.price if isinstance(event, Amend) else None
    if price is not None:
        context.check_price(event.instrument, price)
    correction = StoredCorrection(time, event.side, quantity, price, own_time if context.clock.ahead else None)
    contract = market.contracts.get(event.instrument)
    row = market.instruments.numbers.get(event.instrument, -1)
    date, known = _find_corrected_trade(context, event, row, own_day, day)
    _check_dates(context, own_day, event.trade_date or min(date, day), None, contract, booked=date)
    if known is None:
        _hold_early(context, event, EarlyCorrection(correction, date, dated=event.trade_date is not None))
        state.calendar.move_on(time)
        return

    first_buy, first_sell, earlier = known
    _check_not_repeated(event, correction, earlier)
    old_buy, old_sell = standing(known)
    if any(leg and state.calendar.has_settled(date, leg[3]) for leg in (old_buy, old_sell)):
        raise Refusal(RejectReason.SETTLED, f"one side of trade {event.trade_id} has settled by now")
    state.calendar.move_on(time)

    record = (first_buy, first_sell, (*earlier, correction))
    state.trade_store.keep(date, row, event.trade_id, record, NO_REPORT)
    _post(context, date, row, contract, (old_sell, old_buy))  # Each account undoes its leg by taking the other side.
    _post(context, date, row, contract, standing(record))
    reconsider(context, row, date, event.trade_id, (old_buy, old_sell))


def _post(context: HandlerContext, date: dt.date, row: int, contract: Contract | None, legs: Legs) -> None:
    """Enters a buy and a sell in the ledger, either of which may be missing, and notes the new holdings and excess."""
    state = context.state
    changes = context.changes
    # A stock that has been split is counted in units that every split divides evenly.
    units = contract.units(date) if contract else None
    units_per_share = float(contract.units_per_share) if contract else 1.0
    excess = ZERO
    for leg, is_buy in ((legs[0], True), (legs[1], False)):
        if leg:
            account, quantity, price, settlement = leg
            bought = quantity if is_buy else -quantity
            bought_units = bought * units if units else bought
            held_units, cost = state.ledger.add((date, settlement), row, account, bought_units, bought * price)
            if contract and contract.dividends:
                cost = state.cost_less_dividends(cost, row, contract, account)
            changes.holdings.append(HoldingChange(row, account, held_units / units_per_share, cost))
            excess += bought_units
    if excess:
        before_event = state.unbalanced[row][0] if row in state.unbalanced else ZERO
        changes.excesses[row] = changes.excesses.get(row, before_event) + excess


def _accounts(trade: Trade) -> tuple[AccountKey | None, AccountKey | None]:
    """Returns the buyer's account and the seller's. A one-sided report has None for the other side."""
    if trade.member:
        key = account_key(trade.member, trade.account)
        return (key, None) if trade.side == "buy" else (None, key)
    assert trade.buyer and trade.seller
    return account_key(trade.buyer, trade.buyer_account), account_key(trade.seller, trade.seller_account)


def _check_currency(market: Market, currency: str, contract: Contract | None, row: int | None) -> bool:
    """Returns whether a trade's currency makes its instrument a foreign one.

    It does for a new stock whose terms name no currency. Any other trade is refused unless its currency agrees.
    """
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
    """Refuses a trade that is dated too far ahead of its `day`, settles before its `date`, or is past the expiry.

    `booked` is the date under which the trade is stored. With a wrong clock, that is later than the true `date`.
    """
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
    """Returns the buyer and the seller of a known trade, with None for a side that this report does not add.

    It refuses a report that brings no new side, or that contradicts a known one.
    """
    accounts = context.state.accounts
    known_buy, known_sell, corrections = known

    def if_new(key: AccountKey | None, leg: Leg | None, side: Side) -> AccountKey | None:
        # A position has one side only, so the other sign is a conflict too.
        if leg is None or (key is None and not is_position):
            return key
        # A source may send a trade again as it first was, or as it is after an amendment.
        versions = (corrected(leg, side, corrections[:count]) for count in range(len(corrections) + 1))
        reported = (accounts.numbers.get(key or "", -1), trade.quantity, trade.price, trade.settlement_date)
        if reported in versions:
            return None
        detail = f"trade {trade.id} is known with other terms: {_describe_leg(context, leg, side)}"
        raise Refusal(RejectReason.CONFLICTING_DUPLICATE, detail)

    buyer = if_new(buyer, known_buy, "buy")
    seller = if_new(seller, known_sell, "sell")
    if not (buyer or seller):
        raise Refusal(RejectReason.DUPLICATE, f"trade {trade.id} is counted already")
    return buyer, seller


def _describe_leg(context: HandlerContext, leg: Leg, side: Side) -> str:
    number, quantity, price, settlement = leg
    member, account = context.state.accounts.listed[number]
    verb = "bought" if side == "buy" else "sold"
    settles = f", to settle on {settlement}" if settlement else ""
    return f"{member} {verb} {quantity} at {price} for {account}{settles}"


def _find_corrected_trade(
    context: HandlerContext, event: Cancel | Amend, row: int, own_day: dt.date, day: dt.date
) -> tuple[dt.date, Record | None]:
    """Returns the date of the trade that a correction means, and its record, which is None if it has not come.

    Without a `trade_date`, that is a trade of the correction's `own_day`, or of the `day` on which the correction is
    taken, or else the only trade with that id.
    """
    trade_store = context.state.trade_store
    if event.trade_date:
        return event.trade_date, trade_store.find(event.trade_date, row, event.trade_id)
    for date in (own_day, day):
        if known := trade_store.find(date, row, event.trade_id):
            return date, known

    found = []
    for date in trade_store.days:
        if known := trade_store.find(date, row, event.trade_id):
            found.append((date, known))
    if len(found) > 1:
        dates = " and ".join(str(date) for date, _ in found)
        raise Refusal(RejectReason.INVALID, f"there is a trade {event.trade_id} on {dates}; give its trade_date")
    return found[0] if found else (own_day, None)


def _check_not_repeated(
    event: Cancel | Amend, correction: StoredCorrection, earlier: tuple[StoredCorrection, ...]
) -> None:
    """Refuses a correction that repeats an `earlier` one of its trade, and an amendment after too many."""
    for other in earlier:
        is_cancelled_already = correction.cancels and other.cancels and other.side in (None, correction.side)
        if other.as_sent == correction.as_sent or is_cancelled_already:
            raise Refusal(RejectReason.DUPLICATE, f"trade {event.trade_id} has had this correction already")
    if len(earlier) >= MAX_CORRECTIONS_OF_A_TRADE and not correction.cancels:
        raise Refusal(RejectReason.TOO_LARGE, f"trade {event.trade_id} has been amended {len(earlier)} times already")


def _hold_early(context: HandlerContext, event: Cancel | Amend, early: EarlyCorrection) -> None:
    """Keeps a correction that has overtaken its trade, until the trade comes or its day settles."""
    waiting = context.state.trade_store.early
    key = (event.instrument, event.trade_id)
    if context.state.calendar.has_settled(early.day, None):
        raise Refusal(RejectReason.SETTLED, f"a trade dated {early.day} has settled by now")
    of_same_day = tuple(other.correction for other in waiting.get(key, ()) if other.day == early.day)
    _check_not_repeated(event, early.correction, of_same_day)
    if len(waiting) >= MAX_EARLY_CORRECTIONS:
        raise Refusal(RejectReason.BOOK_FULL, f"{len(waiting)} corrections are waiting for their trades already")
    waiting.setdefault(key, []).append(early)
