"""The end of an event in the kernel: the shortfalls and their causes, CrowdIx and its peak, and the wires."""

import math
from typing import Any

import numpy as np

from riskcore.kernel.arrays import HOLD_SECONDS, OTHERS_TRADES, OWN_TRADES, UNDEFINED, Arrays
from riskcore.kernel.compiling import inlined
from riskcore.kernel.simd import LANES, above, load, prefetch, splat, store, total
from riskcore.model.reference import FIT_TOLERANCE


@inlined
def update_shortfalls(k: Arrays, cause: int, is_end: bool) -> None:
    """And puts their change down to its cause. For a member who has traded, that is its own trades."""
    scalars = k.scalars[0]
    for b in range(0, len(k.x), LANES):
        before, shortfall = load(k.shortfall, b), load(k.need, b) + load(k.owed, b) - load(k.collateral, b)
        change = shortfall - before
        if cause == OTHERS_TRADES:
            own = change * load(k.has_traded, b)
            store(k.causes, (OWN_TRADES, b), load(k.causes, (OWN_TRADES, b)) + own)
            store(k.has_traded, b, splat(0.0))
            change = change - own
        store(k.causes, (cause, b), load(k.causes, (cause, b)) + change)
        if not scalars.is_priced:
            store(k.shortfall_before, b, before)
        store(k.shortfall_priced, b, before)
        store(k.shortfall, b, shortfall)
    scalars.cause, scalars.is_priced = cause, not is_end


@inlined
def judge(k: Arrays, seq: int, now: float, is_balanced: bool, coming: int) -> bool:
    """Brings CrowdIx up to date, and says whether any figure has crossed a wire."""
    scalars = k.scalars[0]
    outside = holders = sigmas = splat(0.0)
    for b in range(0, len(k.x), LANES):
        shortfall = load(k.shortfall, b)
        outside = outside + above(shortfall, load(k.shortfall_ceiling, b))
        outside = outside + (1.0 - above(shortfall, load(k.shortfall_floor, b)))
        holders = holders + above(load(k.pull, b), 0.0)
        sigmas = sigmas + load(k.sigma, b)

    fuller = _fuller_bin(k, total(sigmas), coming)
    crowdix = scalars.std_exposure / (fuller * math.sqrt((math.pi - 2) / math.pi)) if fuller > 0.0 else UNDEFINED
    _note_peak(scalars, crowdix, now, is_balanced)
    scalars.seq, scalars.now, scalars.is_balanced, scalars.crowdix = seq, now, is_balanced, crowdix
    scalars.watched_crowdix = crowdix if total(holders) >= scalars.minimum_holders else UNDEFINED

    calm = scalars.crowdix_floor <= scalars.watched_crowdix < scalars.crowdix_ceiling
    waits = now < scalars.crowding_due and not (is_balanced and scalars.crowding_due < np.inf)
    return bool(total(outside) > 0.0 or not calm or not waits or now >= scalars.calls_due)


@inlined
def _note_peak(scalars: Any, crowdix: float, now: float, is_balanced: bool) -> None:
    """While buys and sells differ, what counts is the lowest CrowdIx of each stretch of HOLD_SECONDS."""
    has_held = not scalars.is_balanced and now >= scalars.lowest_since + HOLD_SECONDS
    if has_held:
        held = scalars.crowdix if now >= scalars.now + HOLD_SECONDS else scalars.lowest_crowdix
        scalars.crowdix_peak = max(scalars.crowdix_peak, held)
    if is_balanced:
        scalars.crowdix_peak = max(scalars.crowdix_peak, crowdix)
    elif has_held or scalars.is_balanced:
        scalars.lowest_crowdix, scalars.lowest_since = crowdix, now
    else:
        scalars.lowest_crowdix = min(scalars.lowest_crowdix, crowdix)


@inlined
def _fuller_bin(k: Arrays, sigma_sum: float, coming: int) -> float:
    """S of CrowdIx. The accounts' order barely changes between events, so insertion sort is near linear."""
    order, sigma = k.order, k.sigma
    smallest = np.inf
    for place in range(len(order)):
        j = max(order[place], 0)
        if sigma[j] <= smallest:
            smallest = sigma[j]
            continue
        while place > 0 and sigma[order[place - 1]] < sigma[j]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = j

    size = sigma_sum / 2 * (1 + FIT_TOLERANCE)
    first = second = 0.0
    for place in range(len(order)):
        # This loop waits on its own sums, so memory is free to fetch what the next event will read.
        prefetch(k.g, (place, coming))
        prefetch(k.omega, (coming, min(LANES * place, len(k.omega) - 1)))
        s = sigma[max(order[place], 0)]
        if first + s <= size:
            first += s
        elif second + s <= size:
            second += s
    return max(first, second)
