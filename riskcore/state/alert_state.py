"""What the alerts have reported and not yet taken back: the open calls, the crowding level and the raised alerts.

Each alert rule compares the book with this state, and emits the difference.
"""

import math
from typing import Literal

import msgspec

from riskcore.outputs import Alert, Call, Cause
from riskcore.state.calendar import as_datetime
from riskcore.state.debts import CENT

Level = Literal["normal", "warning", "critical"]
_LEVEL_OF_STATE: dict[str, Level] = {"warning": "warning", "critical": "critical"}
ONE_OFF_KINDS = ("price_jump", "price_refused", "unmatched_correction", "stress_period", "settings_changed")
"""The kinds of alert that only report an event, so that a "raised" alert of theirs leaves nothing to clear later.

A test holds this list to the types in `riskcore.alerts.kinds`, which this layer cannot import.
"""


def call_id(seq: int, member: str) -> str:
    """Returns the id of the call that event `seq` opens for a member."""
    return f"{seq}-{member}"


class OpenCall(msgspec.Struct, kw_only=True):
    """A margin call that has not been met. Amounts are in the book's currency, and times in POSIX seconds."""

    id: str
    amount: float
    """The amount that was last called."""
    asked: float
    """The amount against which payments and raises are judged. It is lower than `amount` after a `call_lowered`."""
    opened: float
    called_at: float
    """The time at which the call was opened or last raised."""
    due: float
    cause: Cause | None
    paid: float = 0.0
    """What the member has posted or paid since `asked` was set, less what it has taken back."""
    overdue: bool = False
    acknowledged_by: str | None = None

    def outstanding(self, shortfall: float) -> float:
        """Returns what the member must still pay: the unpaid part of the call, but no more than its shortfall.

        Nobody can pay part of a cent, so a remainder that small counts as nothing after a payment.
        """
        left = min(self.asked - self.paid, shortfall)
        negligible = max(min(CENT, self.paid / 100), 1e-14 * self.paid, 0.0)
        return left if left > negligible else 0.0

    def as_published(self, member: str, shortfall: float) -> Call:
        """Returns the call as it is published."""
        return Call(
            id=self.id,
            member=member,
            amount=self.amount,
            outstanding=self.outstanding(shortfall),
            opened=as_datetime(self.opened),
            due=as_datetime(self.due),
            overdue=self.overdue,
            cause=self.cause,
            acknowledged_by=self.acknowledged_by,
        )


class HeldAlerts(msgspec.Struct):
    """The alerts that the rules are holding back. Members are given by name, and times in POSIX seconds."""

    short_since: dict[str, float] = {}
    """Since when each member's shortfall has been enough for a call, while it has yet to last `call_wait_seconds`."""
    waived: dict[str, float] = {}
    """Each member's shortfall when its call was waived. It is kept until the next close or the next call."""
    crowding_since: dict[Level, float] = {}
    """When CrowdIx reached each level whose alert is waiting, because buys and sells differ."""


class AlertState(msgspec.Struct):
    """The alerts that stand: those that were emitted, and have not been met or cleared since."""

    calls: dict[str, OpenCall] = {}
    """The open calls by member's name, oldest first."""
    crowding: Level = "normal"
    """The level of the last crowding alert."""
    raised: dict[str, list[str]] = {}
    """The subjects that are raised, by kind of alert. An alert on the whole book has the empty subject."""

    def apply_published(self, alert: Alert) -> None:
        """Updates this state from the next published alert, which any version of the model may have emitted.

        An upgrade rebuilds the state this way, from the topic `alerts`.
        """
        subject = "".join(alert.id.split(":", 3)[3:])  # An id is seq:kind:state, and then :subject if it has one.
        if alert.kind == "margin_call" and alert.state == "met":
            self.calls.pop(subject, None)
        elif alert.kind == "margin_call":
            self._follow_call(subject, alert)
        elif alert.call and alert.call.due and alert.call.member in self.calls:
            call = self.calls[alert.call.member]
            call.due = alert.call.due.timestamp()
            call.overdue = alert.call.overdue
            call.acknowledged_by = alert.call.acknowledged_by
            if alert.kind == "call_lowered":
                call.asked = alert.call.outstanding
        elif alert.kind == "crowding":
            self.crowding = _LEVEL_OF_STATE.get(alert.state, "normal")
        elif alert.kind not in ONE_OFF_KINDS and alert.state in ("raised", "cleared"):
            others = [other for other in self.raised.get(alert.kind, ()) if other != subject]
            self.raised[alert.kind] = [*others, subject] if alert.state == "raised" else others

    def _follow_call(self, member: str, alert: Alert) -> None:
        """Opens or updates a member's call from a `margin_call` alert.

        Before model version 5 an alert had no `due`. The call's is then NaN, until `complete` fills it in.
        """
        call = self.calls.get(member)
        # If alerts have been deleted, the call that is known may be an earlier one.
        if not call or alert.state == "opened" or as_datetime(call.opened) != alert.opened:
            opened = alert.opened.timestamp() if alert.opened else -math.inf
            call = OpenCall(
                id=alert.call_id or call_id(alert.seq, member),
                amount=0.0,
                asked=0.0,
                opened=opened,
                called_at=opened,
                due=math.nan,
                cause=None,
            )
        if alert.state == "raised" and alert.time:
            call.called_at = alert.time.timestamp()
        # A call that was lowered may be raised back to the very amount that it had.
        if alert.state == "raised" or call.amount != alert.amount:
            call.amount = call.asked = alert.amount or 0.0
        call.cause = alert.cause or None
        if alert.due:
            call.due = alert.due.timestamp()
        if alert.state == "overdue":
            call.overdue = True
        self.calls[member] = call

    def complete(self, own: "AlertState", deadline_seconds: float) -> None:
        """Fills in what the published alerts leave out: the order of the calls, old deadlines, and part payments.

        `own` is the engine's own alert state, which knows what has been paid on a call.
        """
        self.calls = dict(sorted(self.calls.items(), key=lambda item: item[1].opened))
        for member, call in self.calls.items():
            if math.isnan(call.due):
                call.due = call.opened + deadline_seconds
            known = own.calls.get(member)
            if known and as_datetime(known.called_at) == as_datetime(call.called_at):
                call.paid = known.paid
