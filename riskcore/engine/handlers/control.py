"""Collateral, and what the clearing house itself tells the book."""

from decimal import Decimal

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.periodic import start_over
from riskcore.events import Collateral, Factor, Haircut, Member, SettingsChange, Unreadable
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.collateral import CASH, Pledge

MAX_FACTORS = 100


def on_collateral(context: HandlerContext, event: Collateral) -> None:
    state, pledges = context.state, context.state.pledges
    time, day = context.clock.locate(event.time)
    asset = event.asset if event.asset and state.market.is_foreign(event.asset) else CASH
    member = state.members.numbers.get(event.member)
    if member is not None and (known := pledges.balances[member].get(asset)) and time < known.time:
        raise Refusal(RejectReason.OUTDATED, f"{event.member} has a later balance of this asset")
    context.check_room(pledges.pledgers, {asset} - {CASH})
    context.admit([event.member], {})
    state.calendar.move_on(time)

    member = state.members.numbers[event.member]
    before = pledges.worth(member, asset, state.market)[0] if asset in pledges.balances[member] else 0.0
    pledges.set(
        member, asset, Pledge(float(event.amount), time, day, None if event.haircut is None else float(event.haircut))
    )
    context.changes.posted = member, pledges.worth(member, asset, state.market)[0] - before
    context.changes.pledges.append((member, asset))


def on_haircut(context: HandlerContext, event: Haircut) -> None:
    pledges = context.state.pledges
    if not context.state.market.is_foreign(event.asset):
        raise Refusal(RejectReason.INVALID, f"{event.asset} is the book's currency, which counts in full")
    context.check_room(pledges.haircuts, [event.asset])
    pledges.haircuts[event.asset] = float(event.haircut)
    context.changes.pledges += pledges.of_assets([event.asset])


def on_member(context: HandlerContext, event: Member) -> None:
    context.admit([event.member], {})
    context.describe(event.unsigned())


def on_factor(context: HandlerContext, event: Factor) -> None:
    define(context.state.factors, event.name, event.weights, MAX_FACTORS, "factors")


def define(known: dict[str, dict[str, float]], name: str, values: dict[str, Decimal], limit: int, what: str) -> None:
    """Keeps numbers by instrument under a name. With no numbers, the name is removed."""
    if not values:
        known.pop(name, None)
    elif name not in known and len(known) >= limit:
        raise Refusal(RejectReason.BOOK_FULL, f"the book is at its limit of {limit} {what}")
    else:
        known[name] = {instrument: float(value) for instrument, value in values.items()}


def on_settings(context: HandlerContext, event: SettingsChange) -> None:
    state = context.state
    try:
        settings = state.settings.changed(event.changes)
    except ValueError as error:
        raise Refusal(RejectReason.INVALID, str(error)) from None
    if settings.currency != state.settings.currency and state.settings.currency and state.members.listed:
        raise Refusal(RejectReason.INVALID, f"the book's money is in {state.settings.currency}, which cannot change")
    context.changes.settings_before = state.settings
    context.use(settings)
    start_over(context)


def on_unreadable(_: HandlerContext, event: Unreadable) -> None:
    raise Refusal(event.reason, event.detail)
