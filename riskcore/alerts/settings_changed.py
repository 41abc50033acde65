"""A setting has another value. One flag can halve every margin, so that is never silent."""

from msgspec.structs import asdict

from riskcore.alerts.teller import Teller, signature
from riskcore.state import State
from riskcore.state.touched import Touched


def review(state: State, touched: Touched, teller: Teller) -> None:
    # A book's first event gives it its settings, and changes none that anything was computed with.
    if touched.settings_before and state.seq > 1:
        now = asdict(state.settings)
        if previous := {name: value for name, value in asdict(touched.settings_before).items() if value != now[name]}:
            changes = {name: now[name] for name in previous}
            teller.say("settings_changed", "changed", changes=changes, previous=previous, **signature(touched.event))
