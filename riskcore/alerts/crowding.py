"""CrowdIx passes its warning or its critical level, or falls back. Half a trade is not enough for either."""

import math
from typing import Any

import numpy as np
from msgspec import UNSET

from riskcore.alerts.emitter import AlertEmitter
from riskcore.kernel import RunningSums, defined
from riskcore.kernel.arrays import HOLD_SECONDS
from riskcore.state import State
from riskcore.state.alert_state import Level

_NAMED = 5
_LEVELS: tuple[Level, ...] = ("normal", "warning", "critical")


def review(state: State, sums: RunningSums, emitter: AlertEmitter) -> None:
    scalars, told, watch, now = sums.scalars, state.alert_state, state.held_alerts, sums.at[1]
    before, reached = _LEVELS.index(told.crowding), _LEVELS.index(_level(sums, told.crowding))
    if before == reached and not watch.crowding_since:
        return
    on_the_way = _LEVELS[before + 1 : reached + 1] if reached > before else _LEVELS[reached:before][::-1]
    since = {level: watch.crowding_since.get(level, now) for level in on_the_way}
    held = [level for level in on_the_way if scalars["is_balanced"] or now >= since[level] + HOLD_SECONDS]
    watch.crowding_since = {level: time for level, time in since.items() if level not in held}
    if held:
        told.crowding = held[-1]
        # With too few members the alert is off, which is not the same as a crowd that has broken up.
        is_off = defined(scalars["watched_crowdix"]) is None and defined(scalars["crowdix"]) is not None
        emitter.emit(
            "crowding",
            "cleared" if told.crowding == "normal" else told.crowding,
            at=sums.at,
            crowdix=defined(scalars["crowdix"]),
            top_members=_largest(state.members.listed, np.bincount(sums.arrays.owner, sums.arrays.margin_a)),
            top_instruments=_largest(state.market.instruments.listed, sums.instrument_shares()),
            reason="too_few_members" if is_off else UNSET,
        )
    set_thresholds(state, sums)


def set_thresholds(state: State, sums: RunningSums) -> None:
    """Around the stretch in which CrowdIx leads to the level that has been told, or to the one that waits."""
    waiting, edges = (
        state.held_alerts.crowding_since,
        (-math.inf, *_thresholds(sums, state.alert_state.crowding), math.inf),
    )
    place = _LEVELS.index(list(waiting)[-1] if waiting else state.alert_state.crowding)
    sums.scalars["crowdix_floor"], sums.scalars["crowdix_ceiling"] = edges[place : place + 2]
    sums.scalars["crowding_due"] = min(waiting.values(), default=math.inf) + HOLD_SECONDS


def _thresholds(sums: RunningSums, told: Level) -> tuple[float, float]:
    """For a warning, and for critical. A level that has been told ends a little lower than it began."""
    settings, slack = sums.settings, sums.settings.crowdix_hysteresis
    warning = settings.crowdix_warning - slack * (told != "normal")
    return max(warning, 0), max(settings.crowdix_critical - slack * (told == "critical"), 0)


def _level(sums: RunningSums, told: Level) -> Level:
    return _LEVELS[sum(bool(sums.scalars["watched_crowdix"] >= each) for each in _thresholds(sums, told))]


def _largest(names: list[str], values: Any) -> tuple[str, ...]:
    return tuple(names[index] for index in np.argsort(-values, kind="stable")[:_NAMED] if values[index] > 0)
