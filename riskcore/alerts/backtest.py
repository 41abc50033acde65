"""An account has lost more than its requirement of the close before, or too many have lately."""

from typing import Any

import numpy as np

from riskcore.alerts.teller import Teller
from riskcore.model.backtest import light
from riskcore.state import State
from riskcore.state.touched import Touched


def review(state: State, touched: Touched, teller: Teller) -> None:
    if not touched.everything:
        return
    if (touched.closed or touched.corrected) and (day := state.backtest.last):
        for number in sorted(set(day.breaches()) - set(touched.told_breaches)):
            (member, account), loss = state.accounts.listed[number], -float(day.profits[number])
            figures: dict[str, Any] = {"loss": loss, "requirement": float(day.requirements[number])}
            teller.say("backtest", "breach", str(number), member=member, account=account, date=day.date, **figures)
    counts = state.backtest.counts[-state.settings.backtest_days :]
    tested, breaches = np.array([(each.tested, each.breaches) for each in counts], float).reshape(-1, 2).T
    colour = light(tested, breaches, state.settings.var_level)
    coverage = float(1 - breaches.sum() / tested.sum()) if counts else None
    teller.raise_only("backtest", {colour} - {"green"}, lambda each: {"light": each, "coverage": coverage})
