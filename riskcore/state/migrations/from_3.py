"""From format version 3 to 4, which adds dividends, absolute changes and halts, and takes rates out of returns."""

import math
from typing import Any

import numpy as np

from riskcore.state.migrations.blocks import Blocks

_NO_DAY = "0001-01-01"


def step(state: dict[str, Any], blocks: Blocks) -> None:
    state["settings"] |= {"halt_closes": 5, "price_precedence_seconds": 900.0, "implied_volatility_move": 0.08}
    market = state["market"]
    market |= {"ex_through": _NO_DAY, "next_ex": math.inf, "retired": {}}
    for contract in market["contracts"].values():
        contract |= {"dividends": [], "fixed_scale": 0.0, "relative_through": _NO_DAY, "follows": "", "followers": []}
        for implication in contract["implications"]:
            implication.append(-math.inf)  # The time of the option's price.
    for day in state["closed"]["days"]:
        del day["currencies"]
    if fit := state["policy"]["fit"]:
        shape = fit["var_ratio"][1]
        fit |= {"covered": blocks.write(np.zeros(shape)), "pairs": blocks.write(np.zeros((0, 3)))}
    _migrate_covariance(state, blocks)


def _migrate_covariance(state: dict[str, Any], blocks: Blocks) -> None:
    """Adds what finds halts, and raises the variances of foreign instruments."""
    covariance = state["covariance"]
    omega = blocks.read(covariance["omega"])
    recent_returns = [blocks.read(update["returns"]) for update in covariance["recent"]]
    variances = np.concatenate([omega.diagonal(), covariance["newcomers"]])
    history = list(map(blocks.read, covariance["history"]))

    covariance["tally"] = blocks.write(_tally(history, variances, state["settings"]["decay"]))
    for update, returns in zip(covariance["recent"], recent_returns, strict=True):
        update["priced"] = blocks.write(np.zeros(len(returns), np.int64))

    if top_ups := _foreign_top_ups(state, variances, recent_returns):
        omega = omega.astype(float)
        for row, top_up in top_ups.items():
            if row < len(omega):
                omega[row, row] += top_up
            else:
                covariance["newcomers"][row - len(omega)] += top_up
        covariance["omega"] = blocks.write(omega)


def _tally(history: list[np.ndarray], variances: np.ndarray, decay: float) -> np.ndarray:
    """Rebuilds from the history each instrument's closes, its last closes without a price, and its variance before.

    Version 3 did not keep whether a day had a price, so a return of 0 counts as none.
    """
    closes, unpriced = np.zeros((2, len(variances)))
    for day, returns in enumerate(history):
        closes[: len(returns)] += 1 if day else 2  # The history leaves out the first close.
        unpriced[: len(returns)] = np.where(returns == 0, unpriced[: len(returns)] + 1, 0)
    # A new instrument's first return is 0 as well, but that day it had a price.
    unpriced = np.minimum(unpriced, (closes - 1).clip(min=0))
    return np.array([closes, unpriced, variances / np.maximum(decay**unpriced, 1e-100)])


def _foreign_top_ups(
    state: dict[str, Any], variances: np.ndarray, recent_returns: list[np.ndarray]
) -> dict[int, float]:
    """Returns what to add to each foreign instrument's stored variance, to bring it up to that of a new listing.

    In version 3 its returns had the exchange rate's in them, which can hide nearly all of its own risk. The rates were
    not kept, so they cannot be taken out.
    """
    market = state["market"]
    top_ups = {}
    for row, name in enumerate(market["instruments"]["listed"]):
        contract = market["contracts"].get(name)
        currency = contract["terms"].get("currency") if contract else None
        if not currency or currency == market["currency"]:
            continue
        # The stored variance is from before the recent closes, which leave only `weight` of what is added to it.
        variance = float(variances[row])
        weight = 1.0
        for update, returns in zip(state["covariance"]["recent"], recent_returns, strict=True):
            if row < len(returns) and not math.isnan(returns[row]):
                variance = update["decay"] * variance + (1 - update["decay"]) * float(returns[row]) ** 2
                weight *= update["decay"]
        top_ups[row] = max(state["settings"]["initial_volatility"] ** 2 - variance, 0.0) / max(weight, 1e-100)
    return top_ups
