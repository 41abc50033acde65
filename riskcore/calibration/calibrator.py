"""Runs an engine through a history once, keeps what the choices of settings need, and makes those choices."""

import datetime as dt
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskcore.calibration.noise import USUAL, Noise, Session, study_noise
from riskcore.calibration.scale import MIN_DAYS, Needs, Trial, choose, trial, walk_forward, with_interval
from riskcore.comparison.closes import Suspect, close_by_close, stacked, without_suspects
from riskcore.comparison.intervals import Estimate
from riskcore.engine import Engine
from riskcore.engine.history_points import HistoryPoint
from riskcore.events import Event, Unreadable
from riskcore.model import reference
from riskcore.model.book import Book, Floats, sum_by_group
from riskcore.outputs import Reject
from riskcore.settings import Settings

WARNING_SHARE, CRITICAL_SHARE = 0.1, 0.02
"""The shares of days on which CrowdIx should reach the warning level and the critical level."""
_NOISE_DAYS = 60
_FEWEST_MINUTES = 10


@dataclass(frozen=True)
class Goal:
    """What a calibration aims for."""

    coverage: float = 0.99
    """The share of account-days on which the requirement should cover the next day's loss."""
    until: dt.date = dt.date.max
    """The last close that takes part in a choice. Later ones only test it."""
    suspect_fall: float = 0.11
    """The fall, as a share, beyond which a stock's move may be left out as a corporate action."""
    calls_a_day: float | None = None
    """How many calls and raises the desk can work in a day. By default it is one for each member with collateral."""


@dataclass(eq=False)
class _CalibrationDay:
    """One close: what its requirements were made of, and the losses that the close of `known_on` revealed."""

    date: dt.date
    needs: Needs
    known_on: dt.date = dt.date.max
    losses: Floats | None = None
    """Each account's loss over the next day, times the root of the horizon. NaN if it held nothing."""
    losses_with_suspects: Floats | None = None


class _Minute(NamedTuple):
    """The accounts' figures at the end of one minute."""

    time: float
    owners: np.ndarray
    figures: Floats
    """A row for each of `Needs`, and one for the unrealised loss. The columns are accounts."""

    def needs(self, margin_scale: float, members: int) -> Floats:
        """Returns each member's requirement at this scale, plus its unrealised loss."""
        return sum_by_group(Needs(*self.figures[:3]).at(margin_scale) + self.figures[3], self.owners, members)


class Thresholds(NamedTuple):
    """The levels of CrowdIx for a warning and for a critical alert."""

    warning: float
    critical: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """The settings that a history suggests, and the evidence for them. What the history is too short for is None."""

    goal: Goal
    settings: Settings
    """The settings that the history ran under."""
    dates: list[dt.date]
    """The dates of the closes whose positions could be tested. A trial's `days` index this list."""
    fitted: int
    """How many of the `dates` the choices rest on."""
    scale: Estimate | None
    """The chosen `margin_scale`, with its interval."""
    scale_with_suspects: float | None
    """The scale that would be chosen if suspect moves counted as losses."""
    walked: Trial | None
    """The test of the fitted days, each under the scale chosen from the days before it."""
    held_out: Trial | None
    """The test of the chosen scale on the days after `goal.until`."""
    at_present: Callable[[Trial], Trial]
    """Repeats a trial on the same days, under the scale in `settings`."""
    suspects: list[Suspect]
    peaks: dict[dt.date, float]
    """Each day's highest CrowdIx, once the book has filled."""
    thresholds: Thresholds | None
    walked_thresholds: dict[dt.date, Thresholds]
    """For each day, the thresholds chosen from the days before it."""
    noise: Noise | None

    @property
    def changes(self) -> dict[str, float]:
        """The settings that could be chosen, by name.

        Without a study of noise, the rules of calls are the usual ones.
        """
        chosen = {"margin_scale": self.scale.value} if self.scale else {}
        if self.thresholds:
            chosen |= {"crowdix_warning": self.thresholds.warning, "crowdix_critical": self.thresholds.critical}
        if self.noise:
            return chosen | self.noise.chosen._asdict() | {"urgent_call": self.noise.urgent_call}
        return chosen | USUAL._asdict()


class Calibrator:
    """Wraps an engine to calibrate it: pass the events to `apply`, and then ask for the `result`."""

    def __init__(self, settings: Settings, goal: Goal) -> None:
        self.engine = Engine(settings)
        self._goal = goal
        self._recorder = self.engine.record()
        self._book: Book | None = None
        self._days: list[_CalibrationDay] = []
        self._suspects: list[Suspect] = []
        self._peaks: dict[dt.date, float] = {}
        self._sessions: deque[list[_Minute]] = deque(maxlen=_NOISE_DAYS)
        self._minutes: list[_Minute] = []
        """The minutes since the last close. The first of them is that close."""
        self._peak = 0.0

    def apply(
        self, events: Sequence[Event | Unreadable], origin: Callable[[int], str] = str, received: float | None = None
    ) -> list[Reject]:
        """Applies events as `Engine.apply` does, records each minute and close, and returns the rejects."""
        rejects: list[Reject] = []
        for outcome in close_by_close(self.engine, events, origin, received):
            rejects += outcome.rejects
            self._peak = max(self._peak, outcome.crowdix_peak or 0.0)
            self._minutes += [self._minute(item) for item in self._recorder.take() if item.is_whole and self._days]
            if outcome.closes and (self._days or any(item.requirement for item in outcome.closes[0].margins)):
                self._close(self.engine.calendar.last_close)
        return rejects

    def _minute(self, point: HistoryPoint) -> _Minute:
        names = ("margin_a", "own_margin", "between_months", "unrealised_loss", *reference.ADD_ONS)
        owners, rows = point.margin_table.by_account(*names)
        figures = dict(zip(names, rows, strict=True))
        needs = Needs.of(figures["margin_a"], figures)
        return _Minute(point.time, owners, np.array([*needs, figures["unrealised_loss"]], np.float32))

    def _close(self, date: dt.date) -> None:
        """Records a close: the losses on the last close's positions, the day's peak and minutes, and the new needs."""
        book = self.engine.book()
        judged = self.engine.last_backtest_day
        if self._book and judged and judged.profits.any():
            profits, suspects = without_suspects(self._book, judged, self._goal.suspect_fall)
            day = self._days[-1]
            losses = -math.sqrt(self._book.settings.horizon_days) * np.array([profits, judged.profits])
            day.losses, day.losses_with_suspects = np.where(judged.gross > 0, losses, np.nan)
            day.known_on = date
            self._suspects = self._suspects + suspects

        # A book that is still filling has few positions, and looks crowded.
        if len(self._days) > book.settings.settlement_days:
            if self._peak:
                self._peaks[date] = self._peak
            if len(self._minutes) > _FEWEST_MINUTES and date <= self._goal.until:
                self._sessions.append(self._minutes[:-1])
        self._book = book
        self._peak = 0.0
        self._minutes = self._minutes[-1:]

        figures = reference.margins(book)
        self._days.append(_CalibrationDay(date, Needs.of(figures.crowding.member_margin_a, figures.parts)))

    def result(self) -> Calibration:
        """Chooses the settings from the history so far, and tests them."""
        goal = self._goal
        days = [day for day in self._days if day.losses is not None]
        fitted = sum(day.known_on <= goal.until for day in days)
        width = len(self._book.accounts) if self._book else 0
        needs = Needs(*(stacked([day.needs[part] for day in days], width) for part in range(len(Needs._fields))))
        known = Needs(*(part[:fitted] for part in needs))
        losses = stacked([day.losses for day in days], width)
        all_losses = stacked([day.losses_with_suspects for day in days[:fitted]], width)
        chosen = with_interval(known.least_scales(losses[:fitted]), goal.coverage)

        def at_present(other: Trial) -> Trial:
            found = trial(needs, losses, other.days, self.engine.settings.margin_scale)
            assert found
            return found

        peaks = [peak for date, peak in self._peaks.items() if date <= goal.until]
        earlier = {date: _thresholds(peaks[:day]) for day, date in enumerate(self._peaks)}
        sessions = [
            _session(each, chosen.value if chosen else self.engine.settings.margin_scale) for each in self._sessions
        ]
        return Calibration(
            goal=goal,
            settings=self.engine.settings,
            dates=[day.date for day in days],
            fitted=fitted,
            scale=chosen,
            scale_with_suspects=choose(known.least_scales(all_losses), goal.coverage),
            walked=walk_forward(known, losses[:fitted], goal.coverage),
            held_out=chosen and trial(needs, losses, slice(fitted, len(days)), chosen.value),
            at_present=at_present,
            suspects=self._suspects,
            peaks=self._peaks,
            thresholds=_thresholds(peaks),
            walked_thresholds={date: each for date, each in earlier.items() if each},
            noise=study_noise(sessions, goal.calls_a_day, self.engine.settings.minimum_call) if sessions else None,
        )


def _thresholds(peaks: Sequence[float]) -> Thresholds | None:
    """Returns levels just above the daily peaks' quantiles, to three decimals, or None if the days are too few."""
    if len(peaks) < MIN_DAYS:
        return None
    warning, critical = (
        math.floor(1_000 * quantile) + 1 for quantile in np.quantile(peaks, [1 - WARNING_SHARE, 1 - CRITICAL_SHARE])
    )
    return Thresholds(min(warning, 9_999) / 1_000, min(max(critical, warning + 1), 10_000) / 1_000)


def _session(minutes: Sequence[_Minute], margin_scale: float) -> Session:
    """Returns a day's shortfalls at this scale.

    The first minute is the close before, at which each member is funded.
    """
    members = int(minutes[-1].owners.max()) + 1
    funded, *needs = (minute.needs(margin_scale, members) for minute in minutes)
    return Session(np.array([minute.time for minute in minutes[1:]]), np.array(needs) - funded, funded)
