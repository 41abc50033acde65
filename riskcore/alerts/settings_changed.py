"""Reports settings that have new values. One flag can halve every margin, so a change is never silent."""

from msgspec import UNSET
from msgspec.structs import asdict

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import SettingsChangedAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    # A book's first event gives it its settings, and changes none that anything was computed with.
    if not (changes.settings_before and state.seq > 1):
        return
    current = asdict(state.settings)
    previous = {name: value for name, value in asdict(changes.settings_before).items() if value != current[name]}
    if not previous:
        return
    event = changes.event
    alert = SettingsChangedAlert(
        state="changed",
        changes={name: current[name] for name in previous},
        previous=previous,
        by=event.by if event and event.by else UNSET,
        reason=event.reason if event and event.reason else UNSET,
    )
    emitter.emit(alert)
