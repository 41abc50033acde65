"""The two worst defaults would take most of the default fund."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet

_HYSTERESIS = 0.05


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if changes.refit:
        use, slack = changes.cover, _HYSTERESIS if state.alert_state.raised.get("default_fund") else 0.0
        is_high = bool(use and use.share >= max(state.settings.default_fund_threshold - slack, 1e-9))
        fields = {"share": use.share, "top_members": use.members, "detail": use.stress} if use else {}
        emitter.reconcile_book_alert("default_fund", is_high, **fields)
