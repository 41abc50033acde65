"""The handlers of members' profiles, risk factors and settings, and of input that is no event."""

from decimal import Decimal

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.periodic import start_over
from riskcore.events import Factor, Member, SettingsChange, Unreadable
from riskcore.outputs import Refusal, RejectReason

MAX_FACTORS = 100


def on_member(context: HandlerContext, event: Member) -> None:
    context.admit([event.member], {})
    context.set_profile(event.unsigned())


def on_factor(context: HandlerContext, event: Factor) -> None:
    define(context.state.factors, event.name, event.weights, MAX_FACTORS, "factors")


def define(known: dict[str, dict[str, float]], name: str, values: dict[str, Decimal], limit: int, what: str) -> None:
    """Stores a factor's weights or a scenario's shocks in `known`, under its name. With no values, removes the name.

    It refuses a new name once there are `limit` of them, and calls them `what` in the refusal.
    """
    if not values:
        known.pop(name, None)
    elif name not in known and len(known) >= limit:
        raise Refusal(RejectReason.BOOK_FULL, f"the book is at its limit of {limit} {what}")
    else:
        known[name] = {instrument: float(value) for instrument, value in values.items()}


def on_settings(context: HandlerContext, event: SettingsChange) -> None:
    """Changes some settings, and has everything computed again. A book with members cannot change its currency."""
    state = context.state
    try:
        settings = state.settings.changed(event.changes)
    except ValueError as error:
        raise Refusal(RejectReason.INVALID, str(error)) from None
    if settings.currency != state.settings.currency and state.settings.currency and state.members.listed:
        raise Refusal(RejectReason.INVALID, f"the book's money is in {state.settings.currency}, which cannot change")
    context.changes.settings_before = state.settings
    context.use_settings(settings)
    start_over(context)


def on_unreadable(_: HandlerContext, event: Unreadable) -> None:
    raise Refusal(event.reason, event.detail)
