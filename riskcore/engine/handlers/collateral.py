"""The handlers of collateral balances and haircuts."""

from riskcore.engine.context import HandlerContext
from riskcore.events import Collateral, Haircut
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.changes import PostedAmount
from riskcore.state.collateral import CASH, Pledge


def on_collateral(context: HandlerContext, event: Collateral) -> None:
    """Replaces a member's balance of one asset, unless the book has a later one."""
    state = context.state
    pledges = state.pledges
    time, day = context.clock.locate(event.time)
    asset = event.asset if event.asset and state.market.is_foreign(event.asset) else CASH
    member = state.members.numbers.get(event.member)
    known = None if member is None else pledges.balances[member].get(asset)
    if known and time < known.time:
        raise Refusal(RejectReason.OUTDATED, f"{event.member} has a later balance of this asset")
    context.check_room(pledges.pledgers, {asset} - {CASH})
    context.admit([event.member], {})
    state.calendar.move_on(time)

    member = state.members.numbers[event.member]
    worth_before = pledges.worth(member, asset, state.market)[0] if known else 0.0
    haircut = None if event.haircut is None else float(event.haircut)
    pledges.set(member, asset, Pledge(float(event.amount), time, day, haircut))
    worth, _ = pledges.worth(member, asset, state.market)
    context.changes.posted = PostedAmount(member, worth - worth_before)
    context.changes.pledges.append((member, asset))


def on_haircut(context: HandlerContext, event: Haircut) -> None:
    """Sets an asset's haircut, which applies to each balance of it that has none of its own."""
    pledges = context.state.pledges
    if not context.state.market.is_foreign(event.asset):
        raise Refusal(RejectReason.INVALID, f"{event.asset} is the book's currency, which counts in full")
    context.check_room(pledges.haircuts, [event.asset])
    pledges.haircuts[event.asset] = float(event.haircut)
    context.changes.pledges += pledges.of_assets([event.asset])
