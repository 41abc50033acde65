"""What the alerts have said, and not taken back. Each rule tells how the book differs from this."""

import math
from typing import Any, Literal

import msgspec

from riskcore.outputs import Alert, Call, Cause
from riskcore.state.calendar import moment
from riskcore.state.debts import CENT

Level = Literal["normal", "warning", "critical"]
_LEVELS: dict[str, Level] = {"warning": "warning", "critical": "critical"}
_ONE_OFF_KINDS = ("price_jump", "price_refused", "unmatched_correction", "stress_period", "settings_changed")
"""The kinds that report an event. Nothing of them stands, to be cleared later."""


def call_id(seq: int, member: str) -> str:
    return f"{seq}-{member}"


class OpenCall(msgspec.Struct, kw_only=True):
    id: str
    amount: float
    asked: float
    """The same, unless the shortfall has collapsed since. Payments and raises are judged against this."""
    opened: float
    called_at: float
    """When `amount` was last set."""
    due: float
    cause: Cause | None
    paid: float = 0.0
    """What the member has posted or paid since it was `asked`, less what it has taken back."""
    overdue: bool = False
    acknowledged_by: str | None = None

    def outstanding(self, shortfall: float) -> float:
        """Nobody can pay part of a cent, so after a payment a remainder that small is none."""
        left = min(self.asked - self.paid, shortfall)
        return left if left > max(min(CENT, self.paid / 100), 1e-14 * self.paid, 0.0) else 0.0

    def shown(self, member: str, shortfall: float) -> Call:
        return Call(
            id=self.id,
            member=member,
            amount=self.amount,
            outstanding=self.outstanding(shortfall),
            opened=moment(self.opened),
            due=moment(self.due),
            overdue=self.overdue,
            cause=self.cause,
            acknowledged_by=self.acknowledged_by,
        )

    def fields(self, member: str, shortfall: float) -> dict[str, Any]:
        """For an alert."""
        times = {"opened": moment(self.opened), "due": moment(self.due)}
        money = {"amount": self.amount, "outstanding": self.outstanding(shortfall)}
        return {"member": member, "call_id": self.id, "cause": self.cause} | times | money


class HeldAlerts(msgspec.Struct):
    """What the rules hold back."""

    short_since: dict[str, float] = {}
    """The members whose shortfall is enough for a call, and has yet to last `call_wait_seconds`."""
    waived: dict[str, float] = {}
    """Each member's shortfall when its call was waived, until the next close."""
    crowding_since: dict[Level, float] = {}
    """While buys and sells differ, the levels that CrowdIx has reached and that have not been told."""


class AlertState(msgspec.Struct):
    calls: dict[str, OpenCall] = {}
    """By member, oldest first."""
    crowding: Level = "normal"
    raised: dict[str, list[str]] = {}
    """By kind, the subjects of the alerts that are raised and later cleared. The whole book's is empty."""

    def hear(self, alert: Alert) -> None:
        """Takes the next of the alerts that were published, by whichever version of the model."""
        subject = "".join(alert.id.split(":", 3)[3:])
        if alert.kind == "margin_call" and alert.state == "met":
            self.calls.pop(subject, None)
        elif alert.kind == "margin_call":
            self._hear_call(subject, alert)
        elif alert.call and alert.call.due and (call := self.calls.get(alert.call.member)):
            call.due, call.overdue = alert.call.due.timestamp(), alert.call.overdue
            call.acknowledged_by = alert.call.acknowledged_by
            if alert.kind == "call_lowered":
                call.asked = alert.call.outstanding
        elif alert.kind == "crowding":
            self.crowding = _LEVELS.get(alert.state, "normal")
        elif alert.kind not in _ONE_OFF_KINDS and alert.state in ("raised", "cleared"):
            others = [each for each in self.raised.get(alert.kind, ()) if each != subject]
            self.raised[alert.kind] = [*others, subject] if alert.state == "raised" else others

    def _hear_call(self, member: str, alert: Alert) -> None:
        """Before model version 5 an alert had no `due`, which is then NaN here."""
        call, opened = self.calls.get(member), alert.opened.timestamp() if alert.opened else -math.inf
        # If alerts have been deleted, the call that is known may be an earlier one.
        if not call or alert.state == "opened" or moment(call.opened) != alert.opened:
            name = alert.call_id or call_id(alert.seq, member)
            call = OpenCall(id=name, amount=0.0, asked=0.0, opened=opened, called_at=opened, due=math.nan, cause=None)
        if alert.state == "raised" and alert.time:
            call.called_at = alert.time.timestamp()
        if call.amount != alert.amount:
            call.amount = call.asked = alert.amount or 0.0
        call.cause = alert.cause or None
        call.due, call.overdue = (
            alert.due.timestamp() if alert.due else call.due,
            call.overdue or alert.state == "overdue",
        )
        self.calls[member] = call

    def complete(self, own: "AlertState", deadline_seconds: float) -> None:
        """Adds what no alert says, from the engine's `own` memory and its settings."""
        self.calls = dict(sorted(self.calls.items(), key=lambda each: each[1].opened))
        for member, call in self.calls.items():
            if math.isnan(call.due):
                call.due = call.opened + deadline_seconds
            if (known := own.calls.get(member)) and moment(known.called_at) == moment(call.called_at):
                call.paid = known.paid
