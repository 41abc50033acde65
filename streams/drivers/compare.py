"""Runs a history through a comparison of margin methods."""

import datetime as dt
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec

from riskcore import Engine, Settings
from riskcore.comparison import Comparison, ComparisonRecorder
from riskcore.events import Close, Event, Position, Trade, Unreadable
from riskcore.outputs import RejectReason
from streams.errors import InputError
from streams.inputs.files import Inputs
from streams.inputs.files.closes import WORTHLESS, Closes, read_closes, wipe_outs
from streams.inputs.files.spool import day_of
from streams.inputs.files.timeline import History, history
from streams.reports.compare import write_report
from streams.reports.compare_tables import TABLES, write_tables
from streams.reports.folder import staged
from streams.reports.rejects import RejectTally
from streams.simulation.members import simulated_trades

OUTPUTS = (*TABLES, "report.html")
WARM_UP_CLOSES = 60


@dataclass(frozen=True)
class Plan:
    """The options of one comparison."""

    coverage: float = 0.999
    """How often Margin(A) should cover aggregate exposure. The comparison finds the alpha at which it does."""
    since: dt.date = dt.date.min
    until: dt.date = dt.date.max
    simulated_members: int = 0
    """How many members to simulate trades for, or 0 to use only the real trades."""
    seed: int = 0
    zero_is_worthless: bool = True
    """Whether a price that falls to 0 and stays there is a total loss, and not a gap."""
    crowding: float = 0.0
    """The share of days on which simulated members crowd into one stock."""
    total_of: str = "var"
    """The method to whose total the others are scaled, to compare them for the same money."""
    suspect_fall: float = 1.0
    """The fall in a price, as a fraction, beyond which it may be left out as a corporate action."""

    def recorder(self, engine: Engine, changes: Mapping[str, object]) -> ComparisonRecorder:
        return ComparisonRecorder(engine, changes, self.coverage, self.since, self.suspect_fall)


@dataclass
class ComparisonRun:
    """One run of a comparison, which writes into the folder `out` and collects notes and warnings about its input."""

    plan: Plan
    out: Path
    show: Callable[[str], None]
    """Shows the user a note or a warning as it arises."""
    progress: Callable[[int, int], None] = lambda done, total: None
    _notes: list[str] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _rejects: RejectTally = field(default_factory=RejectTally)

    def of_files(self, inputs: Inputs, changes: Mapping[str, object]) -> Comparison:
        """Compares the methods on the files' history.

        It writes `OUTPUTS`, or raises and leaves none of them. `changes` are the user's settings.
        """
        settings = Settings().changed(changes)
        started = time.time()
        with staged(self.out, OUTPUTS, inputs.paths) as stage, tempfile.TemporaryDirectory() as scratch:
            closes = None
            source = "The history is that of the files."
            if self.plan.simulated_members:
                closes = read_closes(inputs, settings.timezone, set())
                inputs = replace(inputs, events=(*inputs.events, self._simulate(closes, Path(scratch))))
                source = "The prices are those of the files."
            past = history(inputs, settings.timezone, self._note)
            worthless = self._worthless(inputs, past, closes, settings.timezone)
            recorder = self.plan.recorder(Engine(settings), {})
            for batch in past:
                events = _written_off(batch.events, worthless)
                more = self.apply(recorder, events, batch.origin, started)
                self.progress(recorder.engine.seq, past.total)
                if not more:
                    break
            return self.finish(recorder, stage, source)

    def apply(
        self,
        recorder: ComparisonRecorder,
        events: Sequence[Event | Unreadable],
        origin: Callable[[int], str],
        received: float,
    ) -> bool:
        """Applies events as far as the close of `plan.until`, and returns whether the run should go on."""
        until = self.plan.until
        last = next((at for at, event in enumerate(events) if type(event) is Close and event.date == until), None)
        self._rejects.add(recorder.apply(events if last is None else events[: last + 1], origin, received))
        return recorder.last_close < until

    def _simulate(self, closes: Closes, folder: Path) -> Path:
        """Writes the simulated members' trades to a file of events in `folder`, and returns its path."""
        plan = self.plan
        path = folder / "simulated-trades.jsonl"
        first = plan.since if plan.since > dt.date.min else min(list(closes)[WARM_UP_CLOSES:], default=dt.date.max)
        trades = list(simulated_trades(closes, plan.simulated_members, first, plan.until, plan.seed, plan.crowding))
        if not trades:
            raise InputError(
                "the prices have no day for simulated members to trade on; "
                f"without --since, the first {WARM_UP_CLOSES} closes only warm the covariance"
            )
        path.write_bytes(msgspec.json.Encoder().encode_lines(trades))
        self.warn(f"The {plan.simulated_members} members and their trades are simulated, with seed {plan.seed}.")
        if plan.crowding:
            self.warn(f"On about {plan.crowding:.0%} of days they crowd into one stock.")
        return path

    def _worthless(
        self, inputs: Inputs, past: History, closes: Closes | None, timezone: str
    ) -> dict[dt.date, list[str]]:
        """Returns the traded instruments whose price falls to 0 for good, by the day on which it does."""
        if not (self.plan.zero_is_worthless and inputs.prices):
            return {}
        zone = ZoneInfo(timezone)
        last_traded = dict[str, dt.date]()
        try:
            if not wipe_outs(closes or read_closes(inputs, timezone, set())):
                return {}
        except InputError:
            pass  # Some files can be made out only by the names that were traded.
        for event in (event for batch in past for event in batch.events):
            if isinstance(event, Trade | Position):
                day = day_of(event, zone)
                last_traded[event.instrument] = max(day, last_traded.get(event.instrument, day))
        worthless: dict[dt.date, list[str]] = {}
        for name, day in wipe_outs(closes or read_closes(inputs, timezone, set(last_traded))).items():
            # What trades again was not worthless, whatever the file says.
            if last_traded.get(name, dt.date.max) <= day <= self.plan.until:
                worthless.setdefault(day, []).append(name)
                self.warn(f"The price of {name} is 0 from {day} on, which counts as a total loss at that close.")
        return worthless

    def _note(self, text: str) -> None:
        self._notes.append(text)
        self.show(text)

    def warn(self, text: str) -> None:
        self._warnings.append(text)
        self.show(text)

    def finish(self, recorder: ComparisonRecorder, stage: Path, source: str) -> Comparison:
        """Checks that there was something to compare, writes `OUTPUTS` into `stage`, and returns the comparison.

        `source` is the report's sentence on where the history came from.
        """
        for reason, line in self._rejects.lines().items():
            report = self._note if reason is RejectReason.DUPLICATE else self.warn
            report(line)
        if self.plan.until not in (dt.date.max, recorder.last_close):
            raise InputError(f"--until {self.plan.until}: the history has no close on that day")
        if self.plan.since > recorder.last_close:
            raise InputError(f"--since {self.plan.since}: the history has no close from that day on")
        risk = recorder.engine.figures()
        if not risk.margins:
            raise InputError("no trade was accepted, so there is nothing to compare")
        if missing := risk.risk.missing_prices:
            self.warn(f"The figures at the end are incomplete: they lack {', '.join(missing)}.")
        comparison = recorder.result(self.plan.total_of)
        write_tables(stage, comparison)
        write_report(stage / "report.html", comparison, source, self._warnings, self._notes)
        return comparison


def _written_off(
    events: Iterable[Event | Unreadable], worthless: Mapping[dt.date, list[str]]
) -> list[Event | Unreadable]:
    """Returns the events, with each worthless instrument priced at `WORTHLESS` in the close of its day."""
    return [
        msgspec.structs.replace(event, prices=event.prices | dict.fromkeys(worthless[event.date], WORTHLESS))
        if type(event) is Close and event.date in worthless
        else event
        for event in events
    ]
