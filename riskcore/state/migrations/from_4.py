"""From format version 4 to 5, which adds debts, the backtest and held alerts, and more fields to a call.

Version 4 presumed every loss paid, so nobody starts with a debt.
"""

from typing import Any

from riskcore.state.migrations.blocks import Blocks


def step(state: dict[str, Any], _: Blocks) -> None:
    state["settings"] |= {
        "call_wait_seconds": 0.0,
        "call_raise_seconds": 0.0,
        "urgent_call": 0.0,
        "confirm_payments": False,
        "backtest_days": 250,
    }
    state["backtest"] = {"basis": None, "last": None, "counts": []}
    state["debts"] = {"owed": {}, "payments": {}}
    state["watch"] = {"short_since": {}, "waived": {}, "crowding_since": {}}
    for day in state["closed"]["days"]:
        day |= {"unpaid": {}, "presumed": {}}
    for member, call in state["told"]["calls"].items():
        call |= {
            "called_at": call["opened"],
            "due": call["opened"] + state["settings"]["call_deadline_seconds"],
            "asked": call["amount"],
            "paid": 0.0,
            "id": f"0-{member}",
            "cause": None,
            "acknowledged_by": None,
        }
