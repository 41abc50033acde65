"""Collateral, and what the clearing house itself tells the book."""

from decimal import Decimal

from riskcore.engine.editor import Editor
from riskcore.engine.handlers.periodic import start_over
from riskcore.events import Collateral, Factor, Haircut, Member, SettingsChange, Unreadable
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.collateral import CASH, Pledge

MAX_FACTORS = 100


def on_collateral(editor: Editor, event: Collateral) -> None:
    state, pledges = editor.state, editor.state.pledges
    time, day = editor.clock.locate(event.time)
    asset = event.asset if event.asset and state.market.is_foreign(event.asset) else CASH
    member = state.members.numbers.get(event.member)
    if member is not None and (known := pledges.balances[member].get(asset)) and time < known.time:
        raise Refusal(RejectReason.OUTDATED, f"{event.member} has a later balance of this asset")
    editor.check_room(pledges.pledgers, {asset} - {CASH})
    editor.admit([event.member], {})
    state.calendar.move_on(time)

    member = state.members.numbers[event.member]
    before = pledges.worth(member, asset, state.market)[0] if asset in pledges.balances[member] else 0.0
    pledges.set(
        member, asset, Pledge(float(event.amount), time, day, None if event.haircut is None else float(event.haircut))
    )
    editor.touched.posted = member, pledges.worth(member, asset, state.market)[0] - before
    editor.touched.pledges.append((member, asset))


def on_haircut(editor: Editor, event: Haircut) -> None:
    pledges = editor.state.pledges
    if not editor.state.market.is_foreign(event.asset):
        raise Refusal(RejectReason.INVALID, f"{event.asset} is the book's currency, which counts in full")
    editor.check_room(pledges.haircuts, [event.asset])
    pledges.haircuts[event.asset] = float(event.haircut)
    editor.touched.pledges += pledges.of_assets([event.asset])


def on_member(editor: Editor, event: Member) -> None:
    editor.admit([event.member], {})
    editor.describe(event.unsigned())


def on_factor(editor: Editor, event: Factor) -> None:
    define(editor.state.factors, event.name, event.weights, MAX_FACTORS, "factors")


def define(known: dict[str, dict[str, float]], name: str, values: dict[str, Decimal], limit: int, what: str) -> None:
    """Keeps numbers by instrument under a name. With no numbers, the name is removed."""
    if not values:
        known.pop(name, None)
    elif name not in known and len(known) >= limit:
        raise Refusal(RejectReason.BOOK_FULL, f"the book is at its limit of {limit} {what}")
    else:
        known[name] = {instrument: float(value) for instrument, value in values.items()}


def on_settings(editor: Editor, event: SettingsChange) -> None:
    state = editor.state
    try:
        settings = state.settings.changed(event.changes)
    except ValueError as error:
        raise Refusal(RejectReason.INVALID, str(error)) from None
    if settings.currency != state.settings.currency and state.settings.currency and state.members.listed:
        raise Refusal(RejectReason.INVALID, f"the book's money is in {state.settings.currency}, which cannot change")
    editor.touched.settings_before = state.settings
    editor.use(settings)
    start_over(editor)


def on_unreadable(_: Editor, event: Unreadable) -> None:
    raise Refusal(event.reason, event.detail)
