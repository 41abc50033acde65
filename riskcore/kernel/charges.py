"""Keeps convexity, the charge between months, SPAN and the variance of halted instruments up to date.

These are the figures that `riskcore.model.risk_arrays` and `riskcore.model.span` compute from scratch.

An account's risk array for a family, its loss in each of SPAN's scenarios, is linear in its quantities. So it is kept
as running sums, the family's `lines`, which a trade adds to. A new price of a future reprices its options, and that
family's lines are then summed from scratch. All of this works on a block of eight accounts at a time, and marks the
block as stale. At the end of the event, `bring_up_to_date` computes the stale blocks' charges from the lines.

As in `loops.py`, `i` is an instrument, `j` an account, and `block` the first of eight accounts. `number` is a family's
index in `families`.
"""

import math
from typing import Any

from riskcore.kernel import options
from riskcore.kernel.arrays import (
    BETWEEN_MONTHS,
    COLLAPSE,
    CONVEXITY,
    HALTED,
    LEG,
    MINIMUM,
    MONTHS,
    NONE,
    PEAK_SIZE,
    SIZE,
    SPAN,
    STALE,
    Arrays,
)
from riskcore.kernel.compiling import compiled, inlined, not_inlined
from riskcore.kernel.simd import LANES, above, absolute, fma, load, maximum, minimum, splat, store, total
from riskcore.model.book import Indices
from riskcore.model.options import LOWEST_SHARE
from riskcore.model.risk_arrays import EXTREME, SCENARIOS, SHORTEST_YEARS

# Offsets in a family's row of `legs`: its charge so far, its price risk for each unit of delta, the net delta that no
# credit has used yet, and its short option minimum.
_CHARGE, _RATE, _LEFT, _MINIMUM = range(0, LEG, LANES)


@not_inlined
def hold(arrays: Arrays, i: int, j: int, quantity: float) -> None:
    """Sets account j's quantity of instrument i, and adds the change to the family's lines."""
    block = j - j % LANES
    before = load(arrays.quantity, (i, block))
    arrays.quantity[i, j] = quantity
    _post(arrays, i, block, before, load(arrays.quantity, (i, block)))
    _resum_if_collapsed(arrays, arrays.contracts[i].family, block)


@not_inlined
def requote(arrays: Arrays, i: int) -> None:
    """Updates the lines for a new quote of instrument i, which the `unit_` arrays must already reflect.

    An option's old terms are taken out of the lines and its new ones put in. A future moves all the options on it, so
    for a future or a stock the family is summed from scratch.
    """
    contract = arrays.contracts[i]
    accounts = len(arrays.x)
    if contract.sign:
        for block in range(0, accounts, LANES):
            _post(arrays, i, block, load(arrays.quantity, (i, block)), splat(0.0))
    _scan(arrays, i)
    for slot in range(contract.first_option, contract.last_option):
        _scan(arrays, arrays.rows[slot])
    for block in range(0, accounts, LANES):
        if contract.sign:
            _post(arrays, i, block, splat(0.0), load(arrays.quantity, (i, block)))
            _resum_if_collapsed(arrays, contract.family, block)
        else:
            _resum(arrays, contract.family, block)


@compiled
def start(arrays: Arrays, changed: Indices) -> None:
    """Computes the risk arrays of the `changed` instruments, and sums every line from scratch."""
    for i in changed:
        if arrays.contracts[i].is_charged:
            _scan(arrays, i)
    for block in range(0, len(arrays.x), LANES):
        arrays.charges[STALE, block] = 1.0
        for number in range(len(arrays.families)):
            if arrays.families[number].at != NONE:
                _resum(arrays, number, block)


@not_inlined
def bring_up_to_date(arrays: Arrays) -> None:
    """Computes the charges of every block of accounts that is marked as stale."""
    for block in range(0, len(arrays.x), LANES):
        if arrays.charges[STALE, block]:
            arrays.charges[STALE, block] = 0.0
            _charge(arrays, block)
            _add_up_halts(arrays, block)


@not_inlined
def _scan(arrays: Arrays, i: int) -> None:
    """Computes what one unit of instrument i adds to its family's lines: `delta`, `minimum`, `beyond_delta`, `size`."""
    scalars = arrays.scalars[0]
    contract = arrays.contracts[i]
    f = arrays.factor[i]
    future = arrays.contracts[f]
    width = scalars.price_range or scalars.deviations * math.sqrt(arrays.omega[f, f] + future.halt + future.change**2)
    contract.delta = arrays.unit_exposure[i] * width
    contract.minimum = scalars.short_option_rate * arrays.unit_notional[i] * width * abs(contract.sign)
    largest = 0.0
    years = max(contract.years - scalars.ageing_years, SHORTEST_YEARS)
    for s in range(SCENARIOS):
        beyond = 0.0
        move = scalars.price_moves[s]
        if contract.sign and contract.scale and future.scale:
            price = future.price + future.level * width * move
            if not contract.fixed_scale:
                price = future.price * max(1 + width * move, LOWEST_SHARE)
            volatility = contract.price * scalars.volatility_moves[s]
            terms = (contract.strike, years, volatility, contract.interest_rate, contract.fixed_scale)
            loss = arrays.unit_value[i] - options.value(contract.sign, price, *terms)[0] * contract.scale
            beyond = (loss + contract.delta * move) * scalars.covers[s]
        contract.beyond_delta[s] = beyond
        largest = max(largest, abs(beyond))
    contract.size = abs(contract.delta) + contract.minimum + largest


@inlined
def _post(arrays: Arrays, i: int, block: int, before: Any, after: Any) -> None:
    """Updates the lines for a block of accounts whose quantities of instrument i go from `before` to `after`."""
    contract = arrays.contracts[i]
    bought = after - before
    if not total(absolute(bought)):
        return
    arrays.charges[STALE, block] = 1.0
    if contract.family == NONE or arrays.families[contract.family].at == NONE:
        return
    family = arrays.families[contract.family]
    _add(arrays, family.at + SIZE, block, contract.size, absolute(after) - absolute(before))
    _add(arrays, contract.month, block, contract.delta, bought)
    if contract.sign:
        _add(arrays, family.at + MINIMUM, block, contract.minimum, minimum(before, 0.0) - minimum(after, 0.0))
        for s in range(SCENARIOS):
            _add(arrays, family.beyond_delta + s, block, contract.beyond_delta[s], bought)


@inlined
def _add(arrays: Arrays, line: int, block: int, unit: float, quantity: Any) -> None:
    store(arrays.lines, (line, block), fma(unit, quantity, load(arrays.lines, (line, block))))


@inlined
def _resum_if_collapsed(arrays: Arrays, number: int, block: int) -> None:
    """Tracks the peak of each account's size in a family, and sums the block from scratch if any has collapsed.

    See COLLAPSE.
    """
    if number != NONE and arrays.families[number].at != NONE:
        at = arrays.families[number].at
        size = load(arrays.lines, (at + SIZE, block))
        peak = load(arrays.lines, (at + PEAK_SIZE, block))
        store(arrays.lines, (at + PEAK_SIZE, block), maximum(size, peak))
        if total(above(COLLAPSE * peak, size)):
            _resum(arrays, number, block)


@not_inlined
def _resum(arrays: Arrays, number: int, block: int) -> None:
    """Sums a family's lines from the quantities alone, for one block of accounts."""
    arrays.charges[STALE, block] = 1.0
    if number == NONE or arrays.families[number].at == NONE:
        return
    family = arrays.families[number]
    for line in range(family.at, family.end):
        store(arrays.lines, (line, block), splat(0.0))
    for slot in range(family.first_row, family.last_row):
        _post(arrays, arrays.rows[slot], block, splat(0.0), load(arrays.quantity, (arrays.rows[slot], block)))
    store(arrays.lines, (family.at + PEAK_SIZE, block), load(arrays.lines, (family.at + SIZE, block)))


@inlined
def _charge(arrays: Arrays, block: int) -> None:
    """Computes a block's charge between months, and either its SPAN margin or its convexity, from the lines."""
    scalars = arrays.scalars[0]
    convexity = between_months = splat(0.0)
    for number in range(len(arrays.families)):
        family = arrays.families[number]
        long = short = least = splat(0.0)
        if family.at == NONE:
            row = arrays.rows[family.first_row]
            delta = arrays.contracts[row].delta * load(arrays.quantity, (row, block))
            long = maximum(delta, 0.0)
            short = maximum(0.0 - delta, 0.0)
        else:
            least = load(arrays.lines, (family.at + MINIMUM, block))
            for line in range(family.at + MONTHS, family.beyond_delta):
                delta = load(arrays.lines, (line, block))
                long = long + maximum(delta, 0.0)
                short = short - minimum(delta, 0.0)
        spread = scalars.calendar_rate * minimum(long, short)
        between_months = between_months + spread
        if scalars.is_span:
            _scan_family(arrays, number, block, long - short, spread, least)
        else:
            worst = splat(0.0)
            for line in range(family.beyond_delta, family.end):
                worst = maximum(worst, load(arrays.lines, (line, block)))
            convexity = convexity + worst
    store(arrays.charges, (CONVEXITY, block), convexity)
    store(arrays.charges, (BETWEEN_MONTHS, block), between_months)
    if scalars.is_span:
        store(arrays.charges, (SPAN, block), _after_credits(arrays))


@inlined
def _scan_family(arrays: Arrays, number: int, block: int, delta: Any, between_months: Any, least: Any) -> None:
    """Fills a family's row of `legs`: its SPAN charge before credits, and what the credits need.

    The scanning risk is the worst loss of the 16 scenarios. Its price risk is the mean of that loss and of the loss at
    the same price with the opposite move of volatility, less that mean at an unchanged price. `delta` is the net delta,
    and `least` the short option minimum.
    """
    scalars = arrays.scalars[0]
    family = arrays.families[number]
    risk = scalars.widest_move * absolute(delta)
    rate = splat(scalars.widest_move)
    if family.beyond_delta < family.end:
        risk = _loss(arrays, family, block, delta, 0)
        both = _loss(arrays, family, block, delta, 0) + _loss(arrays, family, block, delta, 1)
        unmoved = both
        for s in range(1, SCENARIOS):
            loss = _loss(arrays, family, block, delta, s)
            is_worse = above(loss, risk)
            paired = loss + _loss(arrays, family, block, delta, s ^ 1 if s < EXTREME else s)
            risk = maximum(loss, risk)
            both = fma(is_worse, paired, (1.0 - is_worse) * both)
        risk = maximum(risk, 0.0)
        price_risk = minimum(maximum(0.5 * (both - unmoved), 0.0), risk)
        rate = minimum(price_risk / absolute(delta), rate)  # With no delta it is the cap, and is never used.
    store(arrays.legs, (number, _CHARGE), risk + between_months)
    store(arrays.legs, (number, _RATE), rate)
    store(arrays.legs, (number, _LEFT), delta)
    store(arrays.legs, (number, _MINIMUM), least)


@inlined
def _loss(arrays: Arrays, family: Any, block: int, delta: Any, s: int) -> Any:
    """Returns a block's loss on a family in scenario s: the loss at its net delta, plus the loss beyond that."""
    move = arrays.scalars[0].price_moves[s] * arrays.scalars[0].covers[s]
    return fma(-move, delta, load(arrays.lines, (family.beyond_delta + s, block)))


@inlined
def _after_credits(arrays: Arrays) -> Any:
    """Returns a block's SPAN margin from `legs`: each family's charge less its credits, or its minimum if more."""
    for pair in arrays.pairs:
        first = pair.families[0]
        second = pair.families[1]
        one = load(arrays.legs, (first, _LEFT))
        other = pair.sign * load(arrays.legs, (second, _LEFT))
        # The first leg's part of the spread, which is none unless the two offset each other.
        used = maximum(minimum(one, 0.0 - other), 0.0) + minimum(maximum(one, 0.0 - other), 0.0)
        if total(absolute(used)) and first != second:
            for leg, left in ((first, one - used), (second, pair.sign * (other + used))):
                credit = pair.share * absolute(used) * load(arrays.legs, (leg, _RATE))
                store(arrays.legs, (leg, _CHARGE), load(arrays.legs, (leg, _CHARGE)) - credit)
                store(arrays.legs, (leg, _LEFT), left)
    margin = splat(0.0)
    for leg in range(len(arrays.families)):
        margin = margin + maximum(load(arrays.legs, (leg, _CHARGE)), load(arrays.legs, (leg, _MINIMUM)))
    return margin


@inlined
def _add_up_halts(arrays: Arrays, block: int) -> None:
    """Computes the variance that halted instruments add to each account of a block: sum_f halt_f N_fj^2."""
    variance = splat(0.0)
    for halted in range(arrays.scalars[0].first_halted, len(arrays.rows)):
        f = arrays.rows[halted]
        contract = arrays.contracts[f]
        position = arrays.unit_exposure[f] * load(arrays.quantity, (f, block))
        for slot in range(contract.first_option, contract.last_option):
            position = fma(
                arrays.unit_exposure[arrays.rows[slot]], load(arrays.quantity, (arrays.rows[slot], block)), position
            )
        variance = fma(contract.halt * position, position, variance)
    store(arrays.charges, (HALTED, block), variance)
