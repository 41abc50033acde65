"""Reports when a refit finds that the two worst defaults would take most of the default fund."""

from riskcore.alerts.emitter import AlertEmitter, raised_if
from riskcore.alerts.kinds import DefaultFundAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet

_HYSTERESIS = 0.05
"""The alert clears when the share of the fund is this far under `default_fund_threshold`."""


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not changes.refit:
        return
    cover = changes.refit.cover
    if not cover:
        emitter.emit_if_changed(DefaultFundAlert(state="cleared"))
        return
    slack = _HYSTERESIS if state.alert_state.raised.get(DefaultFundAlert.kind) else 0.0
    threshold = max(state.settings.default_fund_threshold - slack, 1e-9)  # An unused fund always clears the alert.
    alert = DefaultFundAlert(
        state=raised_if(cover.share >= threshold), share=cover.share, top_members=cover.members, detail=cover.stress
    )
    emitter.emit_if_changed(alert)
