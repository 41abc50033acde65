"""A type for each kind of alert, which says what states and fields it has. The rules give these to the emitter.

`to_alert` turns any of them into the flat `Alert` that is published, so each field here has the name of a field there.
A field that is UNSET is left out of the JSON. A kind has two types if its states have different fields.

A new kind also joins `riskcore.outputs.ALERT_KINDS` and the table on `Alert`. If it is "raised" and never "cleared", it
joins `riskcore.state.alert_state.ONE_OFF_KINDS` too. tests/riskcore/alerts/test_kinds.py holds all three to this file.
"""

import datetime as dt
from typing import ClassVar, Literal, Self

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import asdict

from riskcore.outputs import Alert, Call, Cause

Transition = Literal["raised", "cleared"]
OpenCallState = Literal["opened", "raised", "overdue"]
CallActionState = Literal["acknowledged", "extended", "waived"]
MetReason = Literal["paid", "waived", "prices", "positions", "settings"]
SettingValues = dict[str, bool | int | float | str]


class AlertBody(msgspec.Struct, frozen=True):
    """What an alert says, without the id, the seq and the time that the emitter gives it."""

    kind: ClassVar[str]
    state: str

    def to_alert(self, alert_id: str, seq: int, time: dt.datetime | None) -> Alert:
        """Returns the alert in the flat form that is published."""
        fields = asdict(self)
        if summary := fields.pop("summary", None):
            fields |= asdict(summary)
        return Alert(id=alert_id, seq=seq, time=time, kind=self.kind, **fields)


class StandingAlert(AlertBody, frozen=True):
    """An alert on a condition. It is raised once when the condition begins, and cleared once when it ends."""

    state: Transition


# Margin calls, and what people do.


class CallSummary(msgspec.Struct, frozen=True, kw_only=True):
    """The fields that every alert on a call has. They are published as fields of the alert itself."""

    member: str
    amount: float
    opened: dt.datetime | None
    call_id: str
    due: dt.datetime | None
    outstanding: float
    cause: Cause | None

    @classmethod
    def of(cls, call: Call) -> Self:
        return cls(
            member=call.member,
            amount=call.amount,
            opened=call.opened,
            call_id=call.id,
            due=call.due,
            outstanding=call.outstanding,
            cause=call.cause,
        )


class MarginCallAlert(AlertBody, frozen=True):
    """A call has been opened or raised, or has passed its deadline."""

    kind = "margin_call"
    state: OpenCallState
    summary: CallSummary


class MarginCallMetAlert(AlertBody, frozen=True):
    """A call has ended."""

    kind = "margin_call"
    state: Literal["met"]
    summary: CallSummary
    reason: MetReason | UnsetType = UNSET
    by: str | UnsetType = UNSET
    """Who sent the event that ended the call."""


class CallLoweredAlert(AlertBody, frozen=True):
    """Most of what was outstanding on a call has fallen away at once."""

    kind = "call_lowered"
    state: Literal["lowered"]
    summary: CallSummary
    call: Call


class CallActionAlert(AlertBody, frozen=True):
    """Somebody has acknowledged, extended or waived a call."""

    kind = "call_action"
    state: CallActionState
    summary: CallSummary
    call: Call
    """The call as the action has left it."""
    by: str | UnsetType
    reason: str | UnsetType


class ActionAlert(AlertBody, frozen=True):
    """A payment has come, or a signed event that has no alert of its own."""

    kind = "action"
    state: str
    """The event's `type`, such as "payment"."""
    detail: str
    """The event as JSON, without `by` and `reason`."""
    by: str | UnsetType
    reason: str | UnsetType
    member: str | UnsetType
    call: Call | UnsetType
    """The member's open call, as the event has left it."""
    amount: float | UnsetType
    """The amount of a payment or of a collateral balance."""
    presumed_paid: float | UnsetType
    """The part of a payment that only confirms what a close has presumed paid."""
    instrument: str | UnsetType
    """The asset of a collateral balance."""


# Crowding.


class CrowdingAlert(AlertBody, frozen=True):
    """CrowdIx has passed its warning or its critical level, or has fallen back."""

    kind = "crowding"
    state: Literal["warning", "critical", "cleared"]
    crowdix: float | None
    top_members: tuple[str, ...]
    """The members with the largest shares of Margin(A), largest first."""
    top_instruments: tuple[str, ...]
    """The instruments with the largest shares of Margin(A), largest first."""
    reason: Literal["too_few_members"] | UnsetType


# Prices and closes.


class PriceJumpAlert(AlertBody, frozen=True):
    """A mark or a rate has moved by more than `price_band` at once."""

    kind = "price_jump"
    state: Literal["raised"]
    instrument: str
    """The name of the instrument or of the currency."""
    price: float
    previous_price: float


class PriceStaleAlert(StandingAlert, frozen=True):
    """An instrument's price events have stopped, and its trades have moved away. A cleared alert has no prices."""

    kind = "price_stale"
    instrument: str
    price: float | UnsetType = UNSET
    """The mark, which comes from a trade."""
    previous_price: float | UnsetType = UNSET
    """The price of the last price event."""


class PriceRefusedAlert(AlertBody, frozen=True):
    """A close has named a price or a rate that it could not use."""

    kind = "price_refused"
    state: Literal["raised"]
    instrument: str
    date: dt.date
    detail: str


class AbsoluteChangesAlert(AlertBody, frozen=True):
    """A future has gone over to being margined on its moves in points."""

    kind = "absolute_changes"
    state: Literal["began"]
    instrument: str
    price: float
    scale: float
    """The fixed price by which a move in points is divided to give a return."""


class CloseMissingAlert(StandingAlert, frozen=True):
    """A day with trades or prices has ended without a close."""

    kind = "close_missing"
    date: dt.date


class CloseCorrectedAlert(AlertBody, frozen=True):
    """A closing price or rate has been corrected."""

    kind = "close_corrected"
    state: Literal["corrected"]
    date: dt.date
    instrument: str
    price: float
    previous_price: float


class PriceMissingAlert(StandingAlert, frozen=True):
    """Something is left out of the figures for want of a rate, a price or a haircut."""

    kind = "price_missing"
    missing: str
    """What is missing, such as "rate:SEK"."""


# Trade reports.


class ImbalanceAlert(StandingAlert, frozen=True):
    """An instrument's buys and sells have differed for `imbalance_seconds`."""

    kind = "imbalance"
    instrument: str
    quantity: float
    """What was bought less what was sold."""


class UnmatchedCorrectionAlert(AlertBody, frozen=True):
    """A day has closed before the trade that one of its corrections names has come."""

    kind = "unmatched_correction"
    state: Literal["raised"]
    instrument: str
    trade_id: str


# The model and its settings.


class MarginMethodAlert(StandingAlert, frozen=True):
    """The chosen margin method has failed, so VaR is charged in its place."""

    kind = "margin_method"
    detail: str


class DefaultFundAlert(StandingAlert, frozen=True):
    """The two worst defaults would take most of the default fund. Without a fund or a stress it has no fields."""

    kind = "default_fund"
    share: float | UnsetType = UNSET
    """The share of the fund that the defaults would take."""
    top_members: tuple[str, ...] | UnsetType = UNSET
    """The members who default."""
    detail: str | UnsetType = UNSET
    """The name of the worst stress."""


class StressAlert(StandingAlert, frozen=True):
    """The stress model's probability is at or above its threshold."""

    kind = "stress"
    probability: float | None


class StressUnscoredAlert(AlertBody, frozen=True):
    """The stress model can no longer give a probability."""

    kind = "stress"
    state: Literal["unscored"]
    missing: str
    """The factors that are missing or too old, separated by commas."""


class StressPeriodAlert(AlertBody, frozen=True):
    """An operator has declared a stress period, or has ended it."""

    kind = "stress_period"
    state: Literal["declared", "ended"]
    detail: str
    """The operator's reason, or the empty string."""
    by: str | UnsetType
    reason: str | UnsetType


class SettingsChangedAlert(AlertBody, frozen=True):
    """Some settings have new values."""

    kind = "settings_changed"
    state: Literal["changed"]
    changes: SettingValues
    previous: SettingValues
    by: str | UnsetType
    reason: str | UnsetType


class ClockAheadAlert(StandingAlert, frozen=True):
    """An event's time was too far ahead of its arrival to be believed. A cleared alert has no fields."""

    kind = "clock_ahead"
    source: str | UnsetType = UNSET
    seconds: float | UnsetType = UNSET


class BacktestBreachAlert(AlertBody, frozen=True):
    """An account has lost more in a day than its requirement at the close before."""

    kind = "backtest"
    state: Literal["breach"]
    member: str
    account: str
    date: dt.date
    loss: float
    requirement: float


class BacktestLightAlert(StandingAlert, frozen=True):
    """The backtest's traffic light is amber or red. Each colour is raised and cleared on its own."""

    kind = "backtest"
    light: str
    coverage: float | None
