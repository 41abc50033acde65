"""From format version 1 to 2. The open alerts move from each rule's own data to the alert state, stored as "told"."""

import math
from typing import Any

from riskcore.state.migrations.blocks import Blocks


def step(state: dict[str, Any], _: Blocks) -> None:
    calls = state.pop("calls")
    balance = state.pop("balance")
    policy = state["policy"]
    members = state["members"]["listed"]
    instruments = state["market"]["instruments"]["listed"]
    book_alerts = {
        "margin_method": policy.pop("method_failed"),
        "default_fund": policy.pop("fund_alerted"),
        "stress": state["stress"]["indicated"],
    }
    state["told"] = {
        "calls": {members[member]: call for member, call in calls["open"].items()},
        "crowding": state.pop("alarm")["level"],
        "raised": {
            "close_missing": state["calendar"].pop("missing"),
            "imbalance": [instruments[row] for row in balance["reported"]],
            "price_missing": list(state["missing"]),
            **{kind: [""] for kind, is_raised in book_alerts.items() if is_raised},
        },
    }
    state["unbalanced"] = _imbalances(balance)
    state["imbalance_due"] = -math.inf
    state["upgrading"] = False
    state["pledges"]["funded"] = calls["funded"]


def _imbalances(balance: dict[str, Any]) -> dict[int, list[Any]]:
    """Returns the excess of each unbalanced instrument and the time at which it began, oldest first."""
    # Once an imbalance was reported, version 1 forgot when it began.
    since = {row: balance["since"].get(row, -math.inf) for row in balance["excess"]}
    return {row: [balance["excess"][row], since[row]] for row in sorted(since, key=since.__getitem__)}
