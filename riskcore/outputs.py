"""What the engine gives back: figures, calls, alerts and rejects.

Each message is published as JSON, with its fields in the order that they have here. A class's docstring is also its
description in the published JSON Schema. Money is in the book's currency.
"""

import datetime as dt
import enum
from typing import Literal

import msgspec

VERSION = 1
"""The version of the messages' format, which each of them states."""
MAX_QUOTED_CHARACTERS = 1_000

Cause = Literal["own_trades", "others_trades", "prices", "collateral", "settings"]
"""What has added most to a member's shortfall since the last close."""
ALERT_KINDS = (
    "margin_call", "call_lowered", "call_action", "action", "crowding", "price_jump", "price_stale", "price_refused",
    "absolute_changes", "close_missing", "close_corrected", "price_missing", "imbalance", "unmatched_correction",
    "margin_method", "default_fund", "stress", "stress_period", "settings_changed", "clock_ahead", "backtest",
)  # fmt: skip
"""Every `kind` of alert that this release emits. A test holds it to the types in `riskcore.alerts.kinds`."""


class RejectReason(enum.StrEnum):
    """Why an event was rejected."""

    MALFORMED = "malformed"
    INVALID = "invalid"
    TOO_LARGE = "too_large"
    FUTURE_TIME = "future_time"
    DUPLICATE = "duplicate"
    CONFLICTING_DUPLICATE = "conflicting_duplicate"
    SETTLED = "settled"
    EXPIRED = "expired"
    OUTDATED = "outdated"
    REPEATED_CLOSE = "repeated_close"
    BOOK_FULL = "book_full"
    SKIPPED = "skipped"


class Refusal(Exception):
    """An event that the book cannot take. It is raised before anything has changed."""

    def __init__(self, reason: RejectReason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def excerpt(text: str) -> str:
    """Returns the text as a reject or an alert quotes it: cut short if it is over `MAX_QUOTED_CHARACTERS`."""
    if len(text) <= MAX_QUOTED_CHARACTERS:
        return text
    return f"{text[: MAX_QUOTED_CHARACTERS - 40]}... ({len(text)} characters in all)"


class _Output(msgspec.Struct, frozen=True):
    """The base of the messages that have a topic of their own."""

    version: int = VERSION


class Backtest(msgspec.Struct, frozen=True, kw_only=True):
    """Each account's loss against its requirement of the close before, over the last `backtest_days`."""

    days: int
    """The days that were tested."""
    account_days: int
    """The tests that were made: one for each account with a position, on each of those days."""
    breaches: int
    """The tests in which the loss was larger than the requirement."""
    coverage: float
    """The share of the tests that had no breach."""
    light: Literal["green", "amber", "red"]
    last_date: dt.date
    last_breaches: int
    """The breaches on `last_date`, which is the last day that was tested."""


class Risk(_Output, frozen=True, kw_only=True):
    """The whole book after event `seq`. `time` is event time, and null until an event has carried one."""

    seq: int
    time: dt.datetime | None
    trades: int
    crowdix: float | None
    mean_exposure: float
    std_exposure: float
    margin_a: float
    crowding: Literal["normal", "warning", "critical"]
    open_days: int = 0
    """The number of days that have trades or prices, and no close yet."""
    missing_closes: int = 0
    """The number of days with a `close_missing` alert."""
    unbalanced_instruments: int = 0
    """The number of instruments with an `imbalance` alert."""
    missing_prices: tuple[str, ...] = ()
    """The rates, prices and haircuts that are missing, such as "rate:SEK". What needs one is left out."""
    default_fund_used: float | None = None
    """The share of the fund that Cover 2 took at the last refit. Null without a fund, or a stress to try it on."""
    stress_probability: float | None = None
    stress_period: bool = False
    """Whether the rules release their buffer, because an operator or the stress model has signalled stress."""
    closed: dt.date | None = None
    """The day that has closed, if these are the figures of a close."""
    crowdix_peak: float | None = None
    """The highest CrowdIx after any event since the previous publication. The publisher fills it in."""
    model_version: int = 1
    """The version of the formulas behind these figures. Messages of model version 1 lack this field."""
    stale_prices: int = 0
    """The number of instruments with a `price_stale` alert."""
    balanced: bool = True
    """Whether buys equal sells in every instrument. If not, CrowdIx may rest on one side of a trade."""
    backtest: Backtest | None = None
    """The daily backtest. It is null until a close with positions has been followed by one at other prices."""


class Parts(msgspec.Struct, frozen=True, gc=False):
    """Why a requirement is what it is. It is `base` + `convexity` + `rule`.

    An account's `base` is the largest of the first three. A member's parts are the sums of its accounts'.
    """

    scaled_margin_a: float = 0.0
    """Margin(A) times `margin_scale`, or 0 under another margin method."""
    own_margin: float = 0.0
    """The account's VaR, or its margin by the chosen method. It includes `halted` and `closing_cost`."""
    between_months: float = 0.0
    """The charge for spreads between the months of a future."""
    base: float = 0.0
    convexity: float = 0.0
    """What options add to the requirement."""
    rule: float = 0.0
    """What the anti-cyclical rule adds, or takes off."""
    halted: float = 0.0
    """The part of `own_margin` that is for halted instruments."""
    closing_cost: float = 0.0
    """The part of `own_margin` that is for the bid-ask spreads of closing the positions."""


class AccountMargin(msgspec.Struct, frozen=True, kw_only=True):
    """The figures of one of a member's accounts."""

    account: str
    sigma: float
    margin_a: float
    requirement: float
    requirement_before_rule: float
    unrealised_loss: float
    requirement_parts: Parts = Parts()


class Margin(_Output, frozen=True, kw_only=True):
    """One member after event `seq`. A negative `shortfall` is collateral to spare."""

    seq: int
    time: dt.datetime | None
    member: str
    sigma: float
    margin_a: float
    requirement: float
    requirement_before_rule: float
    unrealised_loss: float
    collateral: float
    shortfall: float
    complete: bool = True
    """False while a position or some collateral of this member is left out for want of a price."""
    accounts: tuple[AccountMargin, ...] = ()
    """The member's accounts, which add up to its figures. It is empty if there is only the house account."""
    variation_margin: float = 0.0
    """At a close, what futures and expiring options pay the member. Negative if it pays."""
    closed: dt.date | None = None
    """The day that has closed, if these are the figures of a close."""
    requirement_parts: Parts = Parts()
    owed: float = 0.0
    """Losses that have left the book at a close, and are not paid. Negative if the member has paid ahead."""
    presumed_paid: float = 0.0
    """At a close, the losses that count as paid from now on, with no payment to show for them."""


class Advice(msgspec.Struct, frozen=True, kw_only=True):
    """What the one-period model makes of an open call. It changes nothing."""

    unpaid_probability: float
    """The probability that the member does not pay what is outstanding."""
    optimal_amount: float
    """The amount to call that would bring the member to the model's optimal margin."""


class Call(msgspec.Struct, frozen=True, kw_only=True):
    """An open margin call. `amount` is the amount last called, and `outstanding` what the member must pay now."""

    member: str
    amount: float
    opened: dt.datetime | None
    overdue: bool
    advice: Advice | None = None
    id: str = ""
    due: dt.datetime | None = None
    outstanding: float = 0.0
    cause: Cause | None = None
    """What has added most to the shortfall. It is null for a call that is older than model version 5."""
    acknowledged_by: str | None = None


class Alert(_Output, frozen=True, kw_only=True):
    """Something that a person or a system must act on.

    | kind                 | state                          | fields                                 |
    |----------------------|--------------------------------|----------------------------------------|
    | margin_call          | opened, raised, overdue, met   | those of a call; when met, reason      |
    | call_lowered         | lowered                        | those of a call, call                  |
    | call_action          | acknowledged, extended, waived | those of a call, by, reason, call      |
    | action               | the type of the event          | by, reason, detail; member, call       |
    | crowding             | warning, critical, cleared     | crowdix, top_members, top_instruments  |
    | price_jump           | raised                         | instrument, price, previous_price      |
    | price_stale          | raised, cleared                | instrument, price, previous_price      |
    | price_refused        | raised                         | instrument, date, detail               |
    | absolute_changes     | began                          | instrument, price, scale               |
    | close_missing        | raised, cleared                | date                                   |
    | close_corrected      | corrected                      | date, and those of price_jump          |
    | price_missing        | raised, cleared                | missing                                |
    | imbalance            | raised, cleared                | instrument, quantity                   |
    | unmatched_correction | raised                         | instrument, trade_id                   |
    | margin_method        | raised, cleared                | detail                                 |
    | default_fund         | raised, cleared                | share, top_members, detail             |
    | stress               | raised, cleared, unscored      | probability, or missing                |
    | stress_period        | declared, ended                | detail, by, reason                     |
    | settings_changed     | changed                        | changes, previous, by, reason          |
    | backtest             | breach                         | member, account, date, loss, requirement |
    | backtest             | raised, cleared                | light, coverage                        |
    | clock_ahead          | raised, cleared                | source, seconds                        |

    Those of a call are member, amount, opened, call_id, due, outstanding and cause. `call` is the member's open call
    as an action has left it. Of a payment's `amount`, `presumed_paid` has only confirmed what a close presumed.
    An alert that comes of a change of the model's version has the `reason` "upgrade".
    """

    # This is the flat form in which every kind is published. The engine makes it from the types in
    # `riskcore.alerts.kinds`, and a test holds the fields and the table above to those. `kind` and `state` are plain
    # strings, so that the alerts of a later release can be read.
    id: str
    seq: int
    time: dt.datetime | None
    kind: str
    state: str
    member: str | msgspec.UnsetType = msgspec.UNSET
    amount: float | msgspec.UnsetType = msgspec.UNSET
    opened: dt.datetime | msgspec.UnsetType | None = msgspec.UNSET
    crowdix: float | msgspec.UnsetType | None = msgspec.UNSET
    instrument: str | msgspec.UnsetType = msgspec.UNSET
    price: float | msgspec.UnsetType = msgspec.UNSET
    previous_price: float | msgspec.UnsetType = msgspec.UNSET
    date: dt.date | msgspec.UnsetType = msgspec.UNSET
    top_members: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET
    top_instruments: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET
    missing: str | msgspec.UnsetType = msgspec.UNSET
    quantity: float | msgspec.UnsetType = msgspec.UNSET
    trade_id: str | msgspec.UnsetType = msgspec.UNSET
    share: float | msgspec.UnsetType = msgspec.UNSET
    probability: float | msgspec.UnsetType | None = msgspec.UNSET
    detail: str | msgspec.UnsetType = msgspec.UNSET
    changes: dict[str, bool | int | float | str] | msgspec.UnsetType = msgspec.UNSET
    previous: dict[str, bool | int | float | str] | msgspec.UnsetType = msgspec.UNSET
    source: str | msgspec.UnsetType = msgspec.UNSET
    seconds: float | msgspec.UnsetType = msgspec.UNSET
    reason: str | msgspec.UnsetType = msgspec.UNSET
    scale: float | msgspec.UnsetType = msgspec.UNSET
    call_id: str | msgspec.UnsetType = msgspec.UNSET
    due: dt.datetime | msgspec.UnsetType | None = msgspec.UNSET
    outstanding: float | msgspec.UnsetType = msgspec.UNSET
    cause: Cause | msgspec.UnsetType | None = msgspec.UNSET
    call: Call | msgspec.UnsetType = msgspec.UNSET
    by: str | msgspec.UnsetType = msgspec.UNSET
    presumed_paid: float | msgspec.UnsetType = msgspec.UNSET
    account: str | msgspec.UnsetType = msgspec.UNSET
    loss: float | msgspec.UnsetType = msgspec.UNSET
    requirement: float | msgspec.UnsetType = msgspec.UNSET
    light: str | msgspec.UnsetType = msgspec.UNSET
    coverage: float | msgspec.UnsetType | None = msgspec.UNSET


class Reject(_Output, frozen=True, kw_only=True):
    """An event that changed nothing, and why."""

    seq: int
    reason: RejectReason
    detail: str
    source: str
    """Where the event came from, such as a line of a file or an offset of a topic."""
    input: str
    """The event or the unreadable input, cut to `MAX_QUOTED_CHARACTERS`."""


class Figures(msgspec.Struct, frozen=True, kw_only=True):
    """Everything the engine knows after one event, with the members in order of appearance."""

    risk: Risk
    margins: list[Margin]
    calls: list[Call]


class Outcome(msgspec.Struct, kw_only=True):
    """The alerts, rejects and closes that some events gave, each list in order of `seq`.

    Later figures make earlier ones obsolete, but none of these may be skipped.
    """

    alerts: list[Alert] = []
    rejects: list[Reject] = []
    closes: list[Figures] = []
    crowdix_peak: float | None = None
    """The highest CrowdIx after any of those events."""

    def extend(self, later: "Outcome") -> None:
        """Adds the outcome of the events that came next."""
        self.alerts += later.alerts
        self.rejects += later.rejects
        self.closes += later.closes
        peaks = [peak for peak in (self.crowdix_peak, later.crowdix_peak) if peak is not None]
        self.crowdix_peak = max(peaks, default=None)
