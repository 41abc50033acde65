"""From format version 2 to 3, which adds sparse ledger parts, arrival times, and what corrections of closes need."""

import math
from typing import Any

from riskcore.state.migrations.blocks import Blocks

_NO_DAY = "0001-01-01"


def step(state: dict[str, Any], _: Blocks) -> None:
    for positions in (state["ledger"]["net"], *state["ledger"]["parts"].values()):
        positions["cells"] = {"keys": ["int64", [0]], "ticks": ["int64", [0, 2]], "recent": {}, "postings": 0}

    state["settings"]["max_clock_skew_seconds"] = 60.0
    latest = state["calendar"]["stamped"]
    state["arrivals"] = {"latest": latest, "guessed_at": None, "heard_at": math.inf, "doubted_until": math.inf}

    market = state["market"]
    for marks in (market["marks"], market["rates"]):
        _add_trades_to_marks(marks)
        _turn_closes_into_marks(marks)
        marks["overruled"] = {}
        marks["earlier_closes"] = []
    for contract in market["contracts"].values():
        expiry = contract["terms"].get("expiry")
        contract["ended"] = expiry if expiry and expiry <= state["calendar"]["last_close"] else _NO_DAY
        contract["implications"] = []

    # Version 2 kept too little of its closes, so none of them can be corrected.
    state["covariance"]["recent"] = []
    state["closed"] = {"days": [], "arrears": {}, "arrears_worth": {}}
    market["closed_on"] = state["calendar"]["last_close"]


def _add_trades_to_marks(marks: dict[str, Any]) -> None:
    """Gives each mark the field that names its trade. Version 2 did not keep which it was, so the id is empty."""
    marks_of_days = [mark for of_day in marks["days"].values() for mark in of_day.values()]
    for mark in (*marks["current"], *marks_of_days):
        _, day, time, quoted = mark
        mark.append(None if quoted or time == -math.inf else [day, ""])


def _turn_closes_into_marks(marks: dict[str, Any]) -> None:
    """Makes a mark of each close, which was a bare price. It gets a day only if the current mark is still the close."""
    closes = []
    for mark, close in zip(marks["current"], marks["closes"], strict=True):
        price, _, time, *_ = mark
        if price == close and time == -math.inf:
            closes.append(list(mark))
        else:
            closes.append([close or 0.0, _NO_DAY, -math.inf, False, None])
    marks["closes"] = closes
