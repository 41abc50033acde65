"""Runs a history through the engine, and writes down what came of it."""

import datetime as dt
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import compress, count, pairwise, repeat
from operator import is_
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from riskcore import Engine, Settings
from riskcore.analysis import BookExplanation, explain
from riskcore.events import Close
from riskcore.model.book import Book
from riskcore.outputs import Figures, Outcome
from streams.errors import InputError
from streams.inputs.files import Inputs
from streams.inputs.files.spool import Batch
from streams.inputs.files.timeline import History, history
from streams.reports.folder import staged
from streams.reports.rejects import RejectTally
from streams.reports.replay import write_report
from streams.reports.results import Results, in_files
from streams.reports.summary import Summary

OUTPUTS = ("daily.csv", "members.csv", "alerts.jsonl", "rejects.csv", "report.html")
CHART_POINTS = 3_000


class ReplayResult(NamedTuple):
    """What a replay leaves: its summary, its engine, and the notes about its input."""

    summary: Summary
    engine: Engine
    before_close: Book | None
    """The book just before the last close, if the history ends with one."""
    notes: list[str]

    def explain(self, members: Collection[str] = (), groups: Collection[str] = ()) -> BookExplanation:
        book = self.engine.book()
        risk = self.summary.final.risk
        return explain(book, risk, members=members, groups=groups, earlier=self.before_close)


def replay(
    inputs: Inputs,
    changes: Mapping[str, object],
    out: Path,
    note: Callable[[str], None],
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Summary:
    """Replays the files, and returns the summary.

    It writes `OUTPUTS` into `out`, or raises and leaves none of them there. `changes` are the user's settings.
    """
    with staged(out, OUTPUTS, inputs.paths) as stage:
        with in_files(stage) as results:
            played = play(inputs, changes, results, note, progress)
        with threadpool_limits(1):
            write_report(stage / "report.html", played.summary, played.explain(), played.notes)
    return played.summary


def play(
    inputs: Inputs,
    changes: Mapping[str, object],
    results: Results,
    note: Callable[[str], None] = lambda text: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ReplayResult:
    """Runs the files through a new engine, and passes each outcome to `results`.

    If they have no collateral, members count as funded unless `changes` sets `assume_funded`.
    """
    notes: list[str] = []

    def keep(text: str) -> None:
        notes.append(text)
        note(text)

    settings = Settings().changed(changes)
    past = history(inputs, settings.timezone, keep)
    if not past.has_collateral and "assume_funded" not in changes:
        keep("there is no collateral, so members count as funded at each close (--no-assume-funded turns this off)")
        settings = settings.changed({"assume_funded": True})
    with threadpool_limits(1):  # On matrices of this size more threads only spin.
        player = _Player(settings)
        summary = _run(past, player, results, progress)
    check_traded(summary.final, summary.rejects)
    return ReplayResult(summary, player.engine, player.before_close, notes)


def run_until(
    inputs: Inputs, changes: Mapping[str, object], last_day: dt.date | None, note: Callable[[str], None]
) -> tuple[Engine, Book | None]:
    """Returns the engine after the close of `last_day`, or at the end of the files if that is None.

    If it stops at a close, it also returns the book just before that.
    """
    settings = Settings().changed(changes)
    past = history(inputs, settings.timezone, note)
    player = _Player(settings)
    rejects = RejectTally()
    for step in _steps(past):
        outcome = player.apply(step)
        rejects.add(outcome.rejects)
        if any(close.risk.closed == last_day for close in outcome.closes):
            break
    else:
        if last_day:
            raise InputError(f"--until {last_day}: the files have no close on that day")
    for line in rejects.lines().values():
        note(line)
    check_traded(player.engine.figures(), rejects)
    return player.engine, player.before_close


def check_traded(figures: Figures, rejects: RejectTally) -> None:
    """Raises InputError if no trade was accepted, with an example of each kind of reject."""
    if not figures.risk.trades:
        causes = [f"; {rejects.example(reason)}" for reason in rejects.counts]
        raise InputError(f"no trade was accepted{''.join(causes)}")


class _Player:
    """An engine that takes the batches of `_steps`, and remembers the book from before a close."""

    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(settings)
        self._started = time.time()
        self.before_close: Book | None = None
        """The book before the last accepted step, if that was a close.

        Nothing has changed since that close, so an explanation is about the day that it ended.
        """

    def apply(self, step: Batch) -> Outcome:
        before = self.engine.book() if type(step.events[0]) is Close and self.engine.trades else None
        outcome = self.engine.apply(step.events, step.origin, self._started)
        if len(outcome.rejects) < len(step.events):
            self.before_close = before
        return outcome


def _run(past: History, player: _Player, results: Results, progress: Callable[[int, int], None]) -> Summary:
    """Plays the whole history, writes each outcome to `results`, and returns the summary."""
    engine = player.engine
    summary = Summary(engine.settings, engine.figures())
    sampler = engine.sample(max(1, past.total // CHART_POINTS))
    for step in _steps(past):
        outcome = player.apply(step)
        samples = sampler.take()
        if not engine.trades:
            outcome.closes, samples = [], []  # These only warm the covariance.
        results.write(outcome)
        summary.settings = engine.settings
        summary.record(outcome, samples)
        progress(engine.seq, past.total)
    summary.final = engine.figures()
    return summary


def _steps(past: History) -> Iterator[Batch]:
    """Yields the history's batches, cut so that each close is a batch of its own."""
    for batch in past:
        closes = compress(count(), map(is_, map(type, batch.events), repeat(Close)))
        for start, end in pairwise(sorted({0, len(batch.events), *(cut for at in closes for cut in (at, at + 1))})):
            yield batch.part(start, end)
