"""Writes a replay's tables row by row as it runs, into files or to any functions that take rows."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import msgspec

from riskcore.outputs import Alert, Figures, Outcome, Parts
from streams.reports.tables import csv_table

_OF_RISK = dict.fromkeys(("crowdix", "mean_exposure", "std_exposure", "margin_a"), float) | {
    "trades": int,
    "crowding": str,
}
_OF_A_MARGIN = ("sigma", "margin_a", "requirement", "unrealised_loss", "collateral", "shortfall")
_PARTS = Parts.__struct_fields__
_DEBTS = ("owed", "presumed_paid")

DAILY: dict[str, type] = {"date": dt.date, **_OF_RISK, "crowdix_peak": float}
MEMBERS: dict[str, type] = {"date": dt.date, "member": str, **dict.fromkeys((*_OF_A_MARGIN, *_PARTS, *_DEBTS), float)}
REJECTS: dict[str, type] = {"seq": int, **dict.fromkeys(("reason", "detail", "source", "input"), str)}


@dataclass
class Results:
    """Turns the engine's outcomes into rows.

    `daily`, `members` and `rejects` are each called with the values of one row, and `alerts` with a list of alerts.
    """

    daily: Callable[..., object]
    members: Callable[..., object]
    rejects: Callable[..., object]
    alerts: Callable[[list[Alert]], object]
    _peak: float | None = None
    """The highest CrowdIx since the last close."""

    def write(self, outcome: Outcome) -> None:
        self.alerts(outcome.alerts)
        for reject in outcome.rejects:
            self.rejects(reject.seq, reject.reason.value, reject.detail, reject.source, reject.input)
        if outcome.crowdix_peak is not None:
            self._peak = max(self._peak or 0.0, outcome.crowdix_peak)
        for figures in outcome.closes:
            self._write_close(figures)

    def _write_close(self, figures: Figures) -> None:
        """Writes a close's daily row, and a row for each member that has any risk, collateral or debt."""
        date = figures.risk.closed
        self.daily(date, *attrgetter(*_OF_RISK)(figures.risk), self._peak)
        self._peak = None
        for margin in sorted(figures.margins, key=attrgetter("member")):
            debts = attrgetter(*_DEBTS)(margin)
            if margin.sigma or margin.requirement or margin.unrealised_loss or margin.collateral or any(debts):
                parts = attrgetter(*_PARTS)(margin.requirement_parts)
                self.members(date, margin.member, *attrgetter(*_OF_A_MARGIN)(margin), *parts, *debts)


@contextmanager
def in_files(folder: Path) -> Iterator[Results]:
    """Gives `Results` that write daily.csv, members.csv, rejects.csv and alerts.jsonl in `folder`."""
    encode = msgspec.json.Encoder().encode_lines
    with (
        csv_table(folder / "daily.csv", DAILY) as daily,
        csv_table(folder / "members.csv", MEMBERS) as members,
        csv_table(folder / "rejects.csv", REJECTS) as rejects,
        (folder / "alerts.jsonl").open("wb") as alerts,
    ):
        yield Results(daily, members, rejects, lambda some: alerts.write(encode(some)))
