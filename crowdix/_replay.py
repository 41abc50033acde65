"""`crowdix replay` as a function for notebooks, which takes and returns data frames."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import msgspec
import polars as pl
from plotly.graph_objects import Figure

from riskcore import Engine, analysis
from riskcore.analysis import explanation
from riskcore.outputs import Alert
from streams.cli.common import keywords
from streams.drivers.replay import ReplayResult, play
from streams.errors import InputError
from streams.reports import frames
from streams.reports.page import index, money
from streams.reports.replay import charts
from streams.reports.results import DAILY, MEMBERS, REJECTS, Results


class _PandasFrame(Protocol):
    """A pandas frame, described by one attribute so that pandas need not be installed."""

    @property
    def iloc(self) -> Any: ...


_Table = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | _PandasFrame
_Tables = _Table | Sequence[_Table]


@dataclass(frozen=True, eq=False)
class Explanation:
    """The members, instruments and factors behind Margin(A), each table with the largest first."""

    crowdix: float | None
    margin_a: float
    members: pl.DataFrame
    instruments: pl.DataFrame
    factors: pl.DataFrame
    change: dict[str, float]
    """How much each cause has added to Margin(A) since the previous close. Empty if there is nothing to compare."""


@dataclass(frozen=True, eq=False)
class WhatIf:
    """What a scenario would change: CrowdIx and Margin(A), each as (before, after), and the members' figures.

    `members` has each member's Margin(A), requirement and shortfall before and after. `alerts` has the alerts that the
    scenario would raise.
    """

    crowdix: tuple[float | None, float | None]
    margin_a: tuple[float | None, float | None]
    members: pl.DataFrame
    alerts: pl.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """The result of a replay: the tables that `crowdix replay` writes, and `notes` on how the input was read.

    `explain` and `what_if` work on the book as it stands at the end of the replay.
    """

    daily: pl.DataFrame
    members: pl.DataFrame
    alerts: pl.DataFrame
    rejects: pl.DataFrame
    notes: list[str]
    _played: ReplayResult = field(repr=False)

    def explain(self, members: str | Sequence[str] = (), groups: str | Sequence[str] = ()) -> Explanation:
        """Returns who crowds on what. With `members` or `groups`, it explains the exposure to those alone."""
        found = self._played.explain(*([names] if isinstance(names, str) else names for names in (members, groups)))
        return Explanation(
            found.crowdix,
            found.margin_a,
            frames.of_structs(found.members, explanation.MemberExplanation, without=["positions"]),
            frames.of_structs(found.instruments, explanation.InstrumentExplanation),
            frames.of_structs(found.factors, explanation.FactorExplanation),
            found.change.causes if found.change else {},
        )

    def what_if(
        self, trades: Sequence[Mapping[str, object]] = (), shocks: Mapping[str, float] | None = None, **settings: object
    ) -> WhatIf:
        """Tries `settings`, then `trades`, then `shocks` such as -0.1 for a fall of 10%, on a copy of the book."""
        asked = {"trades": trades, "shocks": shocks or {}, "settings": settings}
        scenario = msgspec.convert(msgspec.to_builtins(asked, enc_hook=lambda scalar: scalar.item()), analysis.Scenario)
        answer = analysis.what_if(Engine.restore(self._played.engine.snapshot()), scenario)
        if new := [*answer.new_instruments, *dict.fromkeys(member for member, _ in answer.new_accounts)]:
            warnings.warn(f"not in the book, or not with that account, so check the spelling: {new}", stacklevel=2)
        _warn_of_gaps(answer.missing_prices)
        return WhatIf(
            (answer.crowdix.before, answer.crowdix.after),
            (answer.margin_a.before, answer.margin_a.after),
            frames.of_shifts(answer.members),
            frames.of_structs(answer.alerts, Alert, without=["version"]),
        )

    def chart(self, name: Literal["crowdix", "members", "leaders", "change", "calls"] = "crowdix") -> Figure:
        """Returns one of the report's charts as a Plotly figure. Raises ValueError if this replay lacks it."""
        drawn = {key: figure for key, figure in charts(self._played.summary, self._played.explain()).items() if figure}
        if name not in drawn:
            raise ValueError(f"this replay has no chart {name!r}; it has {', '.join(drawn)}")
        return Figure(drawn[name]).update_layout(template="plotly_white")

    def __repr__(self) -> str:
        risk = self._played.summary.final.risk
        counts = f"{risk.trades:,} trades, {len(self.daily):,} closes and {len(self.rejects):,} rejects"
        figures = f"At the end CrowdIx is {index(risk.crowdix)} and Margin(A) is {money(risk.margin_a)}."
        return "\n".join([f"A replay of {counts}. {figures}", *(f"- {note}" for note in self.notes)])


def replay(
    trades: _Tables, prices: _Tables | None = None, collateral: _Tables | None = None, **settings: Any
) -> Replay:
    """Runs past trades through the engine, as `crowdix replay` does.

    Each input is a path, a Polars or pandas frame, or a list of those. Every other option of the command is a keyword,
    such as `instruments=frame`, `column={"price": "Kurs"}`, `config="settings.toml"` or `settlement_days=1`.
    Raises ValueError if the input cannot be used, and warns if rows were rejected or prices are missing.
    """
    daily = list[Any]()
    members = list[Any]()
    rejects = list[Any]()
    alerts = list[Alert]()
    results = Results(
        lambda *row: daily.append(row),
        lambda *row: members.append(row),
        lambda *row: rejects.append(row),
        alerts.extend,
    )
    try:
        inputs, changes = keywords.parse({"trades": trades, "prices": prices, "collateral": collateral, **settings})
        played = play(inputs, changes, results)
    except InputError as error:
        raise ValueError(str(error)) from None
    if played.summary.rejects.lost:
        warnings.warn("; ".join(played.summary.rejects.lines().values()), stacklevel=2)
    _warn_of_gaps(played.summary.final.risk.missing_prices)
    return Replay(
        frames.of_rows(daily, DAILY),
        frames.of_rows(members, MEMBERS),
        frames.of_structs(alerts, Alert, without=["version"]),
        frames.of_rows(rejects, REJECTS),
        played.notes,
        played,
    )


def _warn_of_gaps(missing: Sequence[str]) -> None:
    if missing:
        warnings.warn(f"the figures are incomplete: they lack {', '.join(missing)}", stacklevel=3)
