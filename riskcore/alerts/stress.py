"""The market is in stress, by the stress model or by an operator's word."""

from riskcore.alerts.teller import Teller, signature
from riskcore.events import StressPeriod
from riskcore.state import State
from riskcore.state.touched import Touched


def review(state: State, touched: Touched, teller: Teller) -> None:
    if touched.everything or touched.policy:
        if touched.lost_stress_score:
            teller.say("stress", "unscored", missing=", ".join(state.stress.lacking(state.calendar.now)))
        teller.raise_while("stress", state.stress.indicated, probability=state.stress.probability)
        if isinstance(period := touched.event, StressPeriod):
            said = "declared" if period.active else "ended"
            teller.say("stress_period", said, detail=period.reason or "", **signature(period))
