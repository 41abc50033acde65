"""Reports when CrowdIx passes its warning or its critical level, and when it falls back.

While buys and sells differ, CrowdIx may rest on one side of a trade. A level must then hold for `HOLD_SECONDS` before
it is reported.
"""

import math
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import CrowdingAlert
from riskcore.kernel import RunningSums, crowdix_or_none
from riskcore.kernel.arrays import HOLD_SECONDS
from riskcore.state import State
from riskcore.state.alert_state import Level

_TOP_COUNT = 5
"""How many members, and how many instruments, an alert names."""
_LEVELS: tuple[Level, ...] = ("normal", "warning", "critical")


def review(state: State, sums: RunningSums, emitter: AlertEmitter) -> None:
    """Reports the furthest level that CrowdIx has reached and held, and moves the kernel's thresholds."""
    held_alerts = state.held_alerts
    reported = state.alert_state.crowding
    reached = _level_reached(sums, reported)
    if reached == reported and not held_alerts.crowding_since:
        return

    _, now = sums.seq_and_time
    passed = _levels_passed(reported, reached)
    since = {level: held_alerts.crowding_since.get(level, now) for level in passed}
    confirmed = [level for level in passed if sums.scalars["is_balanced"] or now >= since[level] + HOLD_SECONDS]
    held_alerts.crowding_since = {level: time for level, time in since.items() if level not in confirmed}
    if confirmed:
        state.alert_state.crowding = confirmed[-1]
        emitter.emit(_alert(state, sums, confirmed[-1]), at=sums.seq_and_time)
    set_thresholds(state, sums)


def set_thresholds(state: State, sums: RunningSums) -> None:
    """Has the kernel stop when CrowdIx leaves the range of its level, or when a waiting level has held long enough.

    That range is the one of the furthest level that is waiting, or with none, of the level that has been reported.
    """
    reported = state.alert_state.crowding
    waiting = state.held_alerts.crowding_since
    edges = (-math.inf, *_thresholds(sums, reported), math.inf)
    index = _LEVELS.index(list(waiting)[-1] if waiting else reported)
    sums.scalars["crowdix_floor"] = edges[index]
    sums.scalars["crowdix_ceiling"] = edges[index + 1]
    sums.scalars["crowding_due"] = min(waiting.values(), default=math.inf) + HOLD_SECONDS


def _thresholds(sums: RunningSums, reported: Level) -> tuple[float, float]:
    """Returns the CrowdIx from which the level is warning, and that from which it is critical.

    A level that has been reported ends `crowdix_hysteresis` lower than it began.
    """
    settings = sums.settings
    warning = settings.crowdix_warning - settings.crowdix_hysteresis * (reported != "normal")
    critical = settings.crowdix_critical - settings.crowdix_hysteresis * (reported == "critical")
    return max(warning, 0), max(critical, 0)


def _level_reached(sums: RunningSums, reported: Level) -> Level:
    crowdix = sums.scalars["watched_crowdix"]
    return _LEVELS[sum(bool(crowdix >= threshold) for threshold in _thresholds(sums, reported))]


def _levels_passed(start: Level, end: Level) -> tuple[Level, ...]:
    """Returns the levels on the way up or down from `start` to `end`, in that order, with `end` and without `start`."""
    first = _LEVELS.index(start)
    last = _LEVELS.index(end)
    return _LEVELS[first + 1 : last + 1] if last > first else _LEVELS[last:first][::-1]


def _alert(state: State, sums: RunningSums, level: Level) -> CrowdingAlert:
    crowdix = crowdix_or_none(sums.scalars["crowdix"])
    # With too few members the alert is off, which is not the same as a crowd that has broken up.
    is_off = crowdix_or_none(sums.scalars["watched_crowdix"]) is None and crowdix is not None
    return CrowdingAlert(
        state="cleared" if level == "normal" else level,
        crowdix=crowdix,
        top_members=_largest(state.members.listed, np.bincount(sums.arrays.owner, sums.arrays.margin_a)),
        top_instruments=_largest(state.market.instruments.listed, sums.instrument_shares()),
        reason="too_few_members" if is_off else UNSET,
    )


def _largest(names: list[str], values: NDArray[Any]) -> tuple[str, ...]:
    """Returns the names that have the largest positive values, largest first."""
    return tuple(names[index] for index in np.argsort(-values, kind="stable")[:_TOP_COUNT] if values[index] > 0)
