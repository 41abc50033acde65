"""Collects what a replay's report needs from the engine's output, while the replay runs."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

from riskcore import Settings
from riskcore.engine.samples import CrowdixSample
from riskcore.outputs import Alert, Figures, Outcome
from streams.reports.rejects import RejectTally

MAX_NOTICES = 500


class Point(NamedTuple):
    """CrowdIx within a day. `day` counts the closes before it, and `peak` is the highest since the last point."""

    day: int
    time: dt.datetime | None
    crowdix: float | None
    peak: float | None


class DayEnd(NamedTuple):
    """CrowdIx and each member's Margin(A) after one close."""

    date: dt.date
    crowdix: float | None
    margin_a: dict[str, float]


@dataclass(slots=True)
class CallHistory:
    """One margin call, from when it was opened until it was met."""

    member: str
    day: int
    """The number of closes before the call was opened."""
    opened: dt.datetime | None
    first: float
    """The amount at which the call was opened."""
    most: float
    """The amount to which the call was last raised, or the first amount if it never was."""
    overdue: bool = False
    met: str | None = None
    """When the call was met, as text for the report. None if it has not been."""


@dataclass
class Summary:
    """What a replay's report shows, apart from the explanation. `final` are the figures at the end."""

    settings: Settings
    final: Figures
    points: list[Point] = field(default_factory=list)
    closes: list[DayEnd] = field(default_factory=list)
    calls: list[CallHistory] = field(default_factory=list)
    notices: list[Alert] = field(default_factory=list)
    """The first `MAX_NOTICES` alerts other than margin calls."""
    notice_count: int = 0
    """The number of all alerts other than margin calls."""
    crowding_alerts: int = 0
    rejects: RejectTally = field(default_factory=RejectTally)
    _open_calls: dict[str, CallHistory] = field(default_factory=dict)

    def when(self, time: dt.datetime | None) -> str:
        """Formats a time in the book's zone."""
        return f"{time.astimezone(ZoneInfo(self.settings.timezone)):%Y-%m-%d %H:%M:%S}" if time else ""

    def record(self, outcome: Outcome, samples: Sequence[CrowdixSample]) -> None:
        """Adds an outcome, which must be of one close alone, or of events with no close among them."""
        closed = outcome.closes[0].risk.closed if outcome.closes else None
        self.rejects.add(outcome.rejects)
        for alert in outcome.alerts:
            if alert.kind == "margin_call":
                self._follow_call(alert, closed)
                continue
            self.notice_count += 1
            self.crowding_alerts += alert.kind == "crowding" and alert.state != "cleared"
            if len(self.notices) < MAX_NOTICES:
                self.notices.append(alert)
        if closed:
            shares = {each.member: each.margin_a for each in outcome.closes[0].margins}
            self.closes.append(DayEnd(closed, outcome.closes[0].risk.crowdix, shares))
        else:
            self.points += (Point(len(self.closes), *sample) for sample in samples)

    def _follow_call(self, alert: Alert, closed: dt.date | None) -> None:
        member = alert.member or ""
        amount = alert.amount or 0.0
        if alert.state == "opened":
            self._open_calls[member] = CallHistory(member, len(self.closes), alert.time, amount, amount)
            self.calls.append(self._open_calls[member])
        elif alert.state == "raised":
            self._open_calls[member].most = amount
        elif alert.state == "overdue":
            self._open_calls[member].overdue = True
        elif alert.state == "met":
            self._open_calls.pop(member).met = f"{closed} close" if closed else self.when(alert.time)
