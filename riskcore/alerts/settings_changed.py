"""A setting has another value. One flag can halve every margin, so that is never silent."""

from msgspec.structs import asdict

from riskcore.alerts.emitter import AlertEmitter, signature
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    # A book's first event gives it its settings, and changes none that anything was computed with.
    if changes.settings_before and state.seq > 1:
        now = asdict(state.settings)
        if previous := {name: value for name, value in asdict(changes.settings_before).items() if value != now[name]}:
            new_values = {name: now[name] for name in previous}
            emitter.emit(
                "settings_changed", "changed", changes=new_values, previous=previous, **signature(changes.event)
            )
