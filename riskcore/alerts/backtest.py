"""Reports each account that has lost more than its requirement of the close before, and the traffic light."""

import numpy as np

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import BacktestBreachAlert, BacktestLightAlert
from riskcore.model.backtest import light
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not changes.everything:
        return
    if changes.close or changes.close_correction:
        _report_new_breaches(state, changes, emitter)
    _report_light(state, emitter)


def _report_new_breaches(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    day = state.backtest.last
    if not day:
        return
    reported = changes.close_correction.breaches_before if changes.close_correction else ()
    for number in sorted(set(day.breaches()) - set(reported)):
        member, account = state.accounts.listed[number]
        alert = BacktestBreachAlert(
            state="breach",
            member=member,
            account=account,
            date=day.date,
            loss=-float(day.profits[number]),
            requirement=float(day.requirements[number]),
        )
        emitter.emit(alert, str(number))


def _report_light(state: State, emitter: AlertEmitter) -> None:
    counts = state.backtest.counts[-state.settings.backtest_days :]
    tested, breaches = np.array([(count.tested, count.breaches) for count in counts], float).reshape(-1, 2).T
    current = light(tested, breaches, state.settings.var_level)
    coverage = float(1 - breaches.sum() / tested.sum()) if counts else None
    for colour, transition in emitter.reconcile(BacktestLightAlert, {current} - {"green"}):
        emitter.emit(BacktestLightAlert(state=transition, light=colour, coverage=coverage), colour)
