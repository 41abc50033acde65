"""Ends an event in the kernel: updates the shortfalls, their causes and CrowdIx, and tests the thresholds."""

import math
from typing import Any

import numpy as np

from riskcore.kernel.arrays import HOLD_SECONDS, OTHERS_TRADES, OWN_TRADES, UNDEFINED, Arrays
from riskcore.kernel.compiling import inlined
from riskcore.kernel.simd import LANES, above, load, prefetch, splat, store, total
from riskcore.model.reference import FIT_TOLERANCE


@inlined
def update_shortfalls(arrays: Arrays, cause: int, is_end: bool) -> None:
    """Computes each member's shortfall from its need, and attributes the change to `cause`.

    A change due to OTHERS_TRADES counts as OWN_TRADES for a member that has traded in this event. `is_end` is false at
    a PRICED instruction, after which the same event comes here once more.
    """
    scalars = arrays.scalars[0]
    for block in range(0, len(arrays.x), LANES):
        before = load(arrays.shortfall, block)
        shortfall = load(arrays.need, block) + load(arrays.owed, block) - load(arrays.collateral, block)
        change = shortfall - before
        if cause == OTHERS_TRADES:
            own = change * load(arrays.has_traded, block)
            store(arrays.causes, (OWN_TRADES, block), load(arrays.causes, (OWN_TRADES, block)) + own)
            store(arrays.has_traded, block, splat(0.0))
            change = change - own
        store(arrays.causes, (cause, block), load(arrays.causes, (cause, block)) + change)
        if not scalars.is_priced:
            store(arrays.shortfall_before, block, before)
        store(arrays.shortfall_priced, block, before)
        store(arrays.shortfall, block, shortfall)
    scalars.cause = cause
    scalars.is_priced = not is_end


@inlined
def judge(arrays: Arrays, seq: int, now: float, is_balanced: bool, next_row: int) -> bool:
    """Brings CrowdIx up to date, and returns whether the event has crossed any threshold.

    That is so if a shortfall or CrowdIx is outside its floor and ceiling, if a deadline has come, or if buys equal
    sells again while a crowding alert is held. It expects each member's sum of sigmas in `pull`. `next_row` is the row
    of N that the next event changes, and is used only to prefetch.
    """
    scalars = arrays.scalars[0]
    crossed = holders = sigmas = splat(0.0)
    for block in range(0, len(arrays.x), LANES):
        shortfall = load(arrays.shortfall, block)
        crossed = crossed + above(shortfall, load(arrays.shortfall_ceiling, block))
        crossed = crossed + (1.0 - above(shortfall, load(arrays.shortfall_floor, block)))
        holders = holders + above(load(arrays.pull, block), 0.0)
        sigmas = sigmas + load(arrays.sigma, block)

    fuller = _fuller_bin(arrays, total(sigmas), next_row)
    crowdix = scalars.std_exposure / (fuller * math.sqrt((math.pi - 2) / math.pi)) if fuller > 0.0 else UNDEFINED
    _note_peak(scalars, crowdix, now, is_balanced)
    scalars.seq = seq
    scalars.now = now
    scalars.is_balanced = is_balanced
    scalars.crowdix = crowdix
    scalars.watched_crowdix = crowdix if total(holders) >= scalars.minimum_holders else UNDEFINED

    crowdix_is_inside = scalars.crowdix_floor <= scalars.watched_crowdix < scalars.crowdix_ceiling
    crowding_can_wait = now < scalars.crowding_due and not (is_balanced and scalars.crowding_due < np.inf)
    return bool(total(crossed) > 0.0 or not crowdix_is_inside or not crowding_can_wait or now >= scalars.calls_due)


@inlined
def _note_peak(scalars: Any, crowdix: float, now: float, is_balanced: bool) -> None:
    """Raises `crowdix_peak` to this event's CrowdIx, if that can be trusted.

    While buys and sells differ, CrowdIx may rest on half a trade. What counts then is the lowest CrowdIx of each
    stretch of HOLD_SECONDS, or one that has stood for that long with no event. The scalars must still describe the
    event before.
    """
    has_held = not scalars.is_balanced and now >= scalars.lowest_since + HOLD_SECONDS
    if has_held:
        held = scalars.crowdix if now >= scalars.now + HOLD_SECONDS else scalars.lowest_crowdix
        scalars.crowdix_peak = max(scalars.crowdix_peak, held)
    if is_balanced:
        scalars.crowdix_peak = max(scalars.crowdix_peak, crowdix)
    elif has_held or scalars.is_balanced:
        scalars.lowest_crowdix = crowdix
        scalars.lowest_since = now
    else:
        scalars.lowest_crowdix = min(scalars.lowest_crowdix, crowdix)


@inlined
def _fuller_bin(arrays: Arrays, sigma_sum: float, next_row: int) -> float:
    """Returns S, the total in the fuller of CrowdIx's two bins, as `riskcore.model.reference._fuller_bin` does.

    It first sorts `order` by falling sigma. The order barely changes between events, so insertion sort is near linear.
    """
    order = arrays.order
    sigma = arrays.sigma
    smallest = np.inf
    for rank in range(len(order)):
        j = max(order[rank], 0)
        if sigma[j] <= smallest:
            smallest = sigma[j]
            continue
        while rank > 0 and sigma[order[rank - 1]] < sigma[j]:
            order[rank] = order[rank - 1]
            rank -= 1
        order[rank] = j

    size = sigma_sum / 2 * (1 + FIT_TOLERANCE)
    first = second = 0.0
    for rank in range(len(order)):
        # Each step waits for the sums of the last, which leaves memory free to fetch what the next event will read.
        prefetch(arrays.g, (rank, next_row))
        prefetch(arrays.omega, (next_row, min(LANES * rank, len(arrays.omega) - 1)))
        s = sigma[max(order[rank], 0)]
        if first + s <= size:
            first += s
        elif second + s <= size:
            second += s
    return max(first, second)
