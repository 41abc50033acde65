"""An account has lost more than its requirement of the close before, or too many have lately."""

from typing import Any

import numpy as np

from riskcore.alerts.emitter import AlertEmitter
from riskcore.model.backtest import light
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not changes.everything:
        return
    if (changes.closed or changes.corrected) and (day := state.backtest.last):
        for number in sorted(set(day.breaches()) - set(changes.breaches_before)):
            (member, account), loss = state.accounts.listed[number], -float(day.profits[number])
            figures: dict[str, Any] = {"loss": loss, "requirement": float(day.requirements[number])}
            emitter.emit("backtest", "breach", str(number), member=member, account=account, date=day.date, **figures)
    counts = state.backtest.counts[-state.settings.backtest_days :]
    tested, breaches = np.array([(each.tested, each.breaches) for each in counts], float).reshape(-1, 2).T
    colour = light(tested, breaches, state.settings.var_level)
    coverage = float(1 - breaches.sum() / tested.sum()) if counts else None
    emitter.reconcile_subjects("backtest", {colour} - {"green"}, lambda each: {"light": each, "coverage": coverage})
