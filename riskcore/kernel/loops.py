"""The compiled loops, which keep the running sums and compute the requirements from them.

They compute what `riskcore.model.reference` does, but only the part that an event changed. With I instruments and J
accounts, a new position costs I + J, and a new mark J^2 + IJ.

`arrays.py` defines N, Omega, G, x, Sigma and C. Throughout, `i` is an instrument, `f` the row of N that carries its
risk (its own, or its underlying's), `j` an account, and `block` the first index of eight values that are handled as one
vector.
"""

import math
from typing import Any

import numpy as np

from riskcore.kernel import charges, options
from riskcore.kernel.arrays import (
    BETWEEN_MONTHS,
    COLLAPSE,
    CONVEXITY,
    COVERED,
    DEFERRED,
    HALTED,
    SPAN,
    Arrays,
)
from riskcore.kernel.compiling import compiled, inlined, not_inlined
from riskcore.kernel.simd import LANES, absolute, fma, load, maximum, minimum, splat, sqrt, store, total
from riskcore.model.book import ROUNDING, TINY_VARIANCE, Floats

# One account in turn is also computed from scratch after every so many events, which bounds drift without a pause.
# That costs I^2, so a large book waits longer, and its share of an event's cost stays the same.
REFRESH_EVENTS = 2048
_INSTRUMENTS_PER_PERIOD = 512

# This many columns of eight rows of Omega stay in the L1 cache while `_apply_deferred` goes through every account.
_CACHED_COLUMNS = 384

# For a = |rho|, (pi - 1) M(rho) = pi max(rho, 0) - 1 + sqrt(1 - a) Q(a). Q is smooth, and as a polynomial it
# vectorises where asin does not. Highest power first; the error is under 1e-12.
_Q = tuple(
    np.polynomial.Chebyshev.interpolate(lambda a: np.sqrt(1 + a) - a * np.arccos(a) / np.sqrt(1 - a), 14, [0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@inlined
def as_index(number: float) -> int:
    """Converts a number to an index that the compiler knows is not negative.

    That spares every use of the index the test for counting from the end.
    """
    return max(int(number), 0)


@inlined
def set_position(arrays: Arrays, i: int, j: int, quantity: float, cost: float, other_side: int) -> None:
    """Sets account j's position in instrument i, and updates the running sums.

    One entry of N changes. So do the account's part of G, and its row and column of Sigma and of C. With d the change
    in N_fj, row j of Sigma gains d G_f, and the diagonal 2 d G_fj + d^2 Omega_ff.

    `other_side` is the account of the instruction just before, if that was a HOLD of the same instrument, and else -1.
    `pull` then still has row f of G, and only that account's block is read again.
    """
    bought = quantity - arrays.quantity[i, j]
    arrays.has_traded[arrays.owner[j]] = 1.0
    arrays.profit[j] += bought * arrays.unit_value[i] - (cost - arrays.cost[i, j]) * arrays.scale[i]
    grown = abs(quantity) - abs(arrays.quantity[i, j])
    arrays.gross[j] += grown * arrays.unit_notional[i]
    arrays.closing_cost[j] += grown * arrays.unit_closing_cost[i]
    scalars = arrays.scalars[0]
    if scalars.has_charges and arrays.contracts[i].is_charged:
        charges.hold(arrays, i, j, quantity)
    arrays.quantity[i, j] = quantity
    arrays.cost[i, j] = cost
    _fill_row(arrays, j)
    if not scalars.row_sums_are_stale:
        _add_to_row_sums(arrays, j, -1.0)

    f = as_index(arrays.factor[i])
    change = bought * arrays.unit_exposure[i]
    arrays.x[j] += bought * arrays.unit_move[i]
    first = max(other_side - other_side % LANES, 0)
    _read_g(arrays, f, first, len(arrays.x) if other_side < 0 else first + LANES)
    # The diagonal takes both the row's change and the column's.
    arrays.pull[j] += arrays.pull[j] + change * arrays.omega[f, f]
    for block in range(0, len(arrays.x), LANES):
        store(arrays.covariance, (j, block), fma(change, load(arrays.pull, block), load(arrays.covariance, (j, block))))
    _mirror_row(arrays, j)
    _add_to_g(arrays, j, f, change)
    _update_sigma(arrays, j)
    if arrays.sigma[j] == 0.0 and change == 0.0:
        _refresh(arrays, j)  # Its variance was 0 and still is, so COLLAPSE will not clear its profit's rounding.

    if not scalars.row_sums_are_stale:
        _add_to_row_sums(arrays, j, 1.0)


@compiled
def value_units(arrays: Arrays) -> None:
    """Fills the `unit_` arrays from the quotes. The caller must then compute the running sums from scratch."""
    for i in range(len(arrays.contracts)):
        _set_unit(arrays, i, _unit(arrays, i))


@inlined
def _unit(arrays: Arrays, i: int) -> tuple[float, float, float, float, float]:
    """Returns the value, exposure, move, notional and closing cost of one unit of an instrument, in money."""
    own = arrays.contracts[i]
    carrier = arrays.contracts[arrays.factor[i]]
    price = own.price
    delta = 1.0
    level = own.level
    if own.sign:
        price = delta = 0.0
        if own.scale and carrier.scale:  # An option needs its own quote and its underlying's, and may lack one.
            terms = (own.strike, own.years, own.price, own.interest_rate, own.fixed_scale)
            price, delta, _ = options.value(own.sign, carrier.price, *terms)
        level = price
    exposure = delta * carrier.level * own.scale
    closing_cost = own.spread / 2 * level * own.scale
    return price * own.scale, exposure, exposure * carrier.change, carrier.level * own.scale, closing_cost


@inlined
def _set_unit(arrays: Arrays, i: int, unit: tuple[float, float, float, float, float]) -> None:
    (
        arrays.unit_value[i],
        arrays.unit_exposure[i],
        arrays.unit_move[i],
        arrays.unit_notional[i],
        arrays.unit_closing_cost[i],
    ) = unit
    arrays.scale[i] = arrays.contracts[i].scale


@inlined
def _revalue(arrays: Arrays, i: int, changes: Floats) -> None:
    """Revalues instrument i at the current quotes, and updates each account's profit, x, gross value and closing cost.

    It adds the change in each account's money at risk to `changes`, and leaves G and Sigma to the caller.
    """
    value, exposure, move, notional, closing_cost = unit = _unit(arrays, i)
    for block in range(0, len(arrays.x), LANES):
        quantity = load(arrays.quantity, (i, block))
        store(changes, block, fma(quantity, exposure - arrays.unit_exposure[i], load(changes, block)))
        gain = quantity * (value - arrays.unit_value[i]) - load(arrays.cost, (i, block)) * (
            arrays.contracts[i].scale - arrays.scale[i]
        )
        store(arrays.profit, block, load(arrays.profit, block) + gain)
        store(arrays.x, block, fma(quantity, move - arrays.unit_move[i], load(arrays.x, block)))
        store(
            arrays.gross, block, fma(absolute(quantity), notional - arrays.unit_notional[i], load(arrays.gross, block))
        )
        store(
            arrays.closing_cost,
            block,
            fma(absolute(quantity), closing_cost - arrays.unit_closing_cost[i], load(arrays.closing_cost, block)),
        )
    _set_unit(arrays, i, unit)


@inlined
def set_quote(arrays: Arrays, i: int, quote: Floats) -> None:
    """Sets instrument i's quote, revalues it and the options on it, and updates the running sums.

    One row f of N changes, by a vector d over the accounts. So G changes by rank one, which is deferred, and

        N' Omega N changes by d h' + h d',  where h = G_f + Omega_ff d / 2

    Here d is `changes` and h is `pull`. A future's options are in its row, so this update of Sigma costs no more for
    all of them together than for the future alone.
    """
    accounts = len(arrays.x)
    f = as_index(arrays.factor[i])
    own = arrays.contracts[i]
    scalars = arrays.scalars[0]
    own.price = quote[0]
    own.scale = quote[1]
    own.level = quote[2]
    own.change = quote[3]
    own.spread = quote[4]
    _read_g(arrays, f, 0, accounts)
    changes = arrays.deferred_change[scalars.deferred]
    arrays.deferred_row[scalars.deferred] = f
    scalars.deferred += 1
    for block in range(0, accounts, LANES):
        store(changes, block, splat(0.0))
    for slot in range(own.first_option - 1, own.last_option):  # The first step is for the instrument itself.
        _revalue(arrays, i if slot < own.first_option else as_index(arrays.rows[slot]), changes)
    for block in range(0, accounts, LANES):
        store(arrays.pull, block, fma(0.5 * arrays.omega[f, f], load(changes, block), load(arrays.pull, block)))
    if scalars.has_charges and own.is_charged:
        charges.requote(arrays, i)

    for j in range(accounts):
        change = changes[j]
        pull = arrays.pull[j]
        for block in range(0, j + 1, LANES):
            updated = fma(
                change, load(arrays.pull, block), fma(pull, load(changes, block), load(arrays.covariance, (j, block)))
            )
            store(arrays.covariance, (j, block), updated)
    if scalars.deferred == DEFERRED:
        _apply_deferred(arrays)
    for j in range(accounts):
        _update_sigma(arrays, j)
    scalars.row_sums_are_stale = True


@inlined
def _fill_row(arrays: Arrays, j: int) -> None:
    """Completes row j of `covariance` from column j, beyond the block that holds the diagonal."""
    for other in range(j - j % LANES + LANES, len(arrays.x)):
        arrays.covariance[j, other] = arrays.covariance[other, j]


@inlined
def _mirror_row(arrays: Arrays, j: int) -> None:
    """Copies row j of `covariance` into column j of those rows that are kept up to date that far."""
    for other in range(j - j % LANES, len(arrays.x)):
        arrays.covariance[other, j] = arrays.covariance[j, other]


@inlined
def _read_g(arrays: Arrays, f: int, start: int, end: int) -> None:
    """Copies row f of G, with the deferred changes added, into `pull[start:end]`, which must be whole blocks."""
    for j in range(start, end):
        arrays.pull[j] = arrays.g[j, f]
    for n in range(arrays.scalars[0].deferred):
        weight = arrays.omega[f, arrays.deferred_row[n]]
        for block in range(start, end, LANES):
            store(arrays.pull, block, fma(weight, load(arrays.deferred_change, (n, block)), load(arrays.pull, block)))


@inlined
def _apply_deferred(arrays: Arrays) -> None:
    """Applies all DEFERRED waiting changes of N to G, in one pass over it."""
    rows = arrays.deferred_row
    d = arrays.deferred_change
    r = (rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7])
    for start in range(0, len(arrays.omega), _CACHED_COLUMNS):
        for j in range(len(arrays.x)):
            changes = (d[0, j], d[1, j], d[2, j], d[3, j], d[4, j], d[5, j], d[6, j], d[7, j])  # Kept in registers.
            for block in range(start, min(start + _CACHED_COLUMNS, len(arrays.omega)), LANES):
                g = load(arrays.g, (j, block))
                for n in range(DEFERRED):
                    g = fma(changes[n], load(arrays.omega, (r[n], block)), g)
                store(arrays.g, (j, block), g)
    arrays.scalars[0].deferred = 0


@inlined
def _add_to_g(arrays: Arrays, j: int, f: int, money: float) -> None:
    """Updates G for `money` more at risk in row f of account j."""
    for block in range(0, len(arrays.omega), LANES):
        store(arrays.g, (j, block), fma(money, load(arrays.omega, (f, block)), load(arrays.g, (j, block))))


@inlined
def _update_sigma(arrays: Arrays, j: int) -> None:
    """Takes account j's sigma from the running sums, or recomputes the account if its variance has collapsed."""
    variance = arrays.covariance[j, j] + arrays.x[j] ** 2
    if variance < COLLAPSE * arrays.peak_variance[j]:
        _refresh(arrays, j)
    else:
        _set_variance(arrays, j, variance, max(variance, arrays.peak_variance[j]))


@inlined
def _set_variance(arrays: Arrays, j: int, variance: float, peak: float) -> None:
    arrays.peak_variance[j] = peak
    arrays.sigma[j] = math.sqrt(variance) if variance > TINY_VARIANCE else 0.0
    arrays.inverse_sigma[j] = 1.0 / arrays.sigma[j] if variance > TINY_VARIANCE else 0.0


@not_inlined
def _refresh(arrays: Arrays, j: int) -> None:
    """Computes account j's running sums from its positions alone, which discards their rounding errors."""
    instruments, accounts = arrays.quantity.shape
    arrays.x[j] = arrays.gross[j] = arrays.closing_cost[j] = profit = paid = 0.0
    for n in range(DEFERRED):
        arrays.deferred_change[n, j] = 0.0
    for block in range(0, instruments, LANES):
        store(arrays.g, (j, block), splat(0.0))
    for i in range(instruments):
        profit += arrays.quantity[i, j] * arrays.unit_value[i] - arrays.cost[i, j] * arrays.scale[i]
        paid += abs(arrays.cost[i, j]) * arrays.scale[i]
        if arrays.quantity[i, j] != 0.0:
            arrays.x[j] += arrays.quantity[i, j] * arrays.unit_move[i]
            arrays.gross[j] += abs(arrays.quantity[i, j]) * arrays.unit_notional[i]
            arrays.closing_cost[j] += abs(arrays.quantity[i, j]) * arrays.unit_closing_cost[i]
            _add_to_g(arrays, j, arrays.factor[i], arrays.quantity[i, j] * arrays.unit_exposure[i])
    arrays.profit[j] = profit if abs(profit) > ROUNDING * paid else 0.0
    for block in range(0, accounts, LANES):
        row = splat(0.0)
        for i in range(instruments):
            row = fma(arrays.unit_exposure[i] * arrays.g[j, arrays.factor[i]], load(arrays.quantity, (i, block)), row)
        store(arrays.covariance, (j, block), row)
    _mirror_row(arrays, j)
    variance = arrays.covariance[j, j] + arrays.x[j] ** 2
    _set_variance(arrays, j, variance, variance)
    arrays.scalars[0].row_sums_are_stale = True


@inlined
def _exposure_covariance(arrays: Arrays, j: int, block: int) -> Any:
    """Returns 2 pi C between account j and each account of a block: (pi - 1) sigma_j sigma_l M(rho_jl)."""
    rho = (
        fma(arrays.x[j], load(arrays.x, block), load(arrays.covariance, (j, block)))
        * arrays.inverse_sigma[j]
        * load(arrays.inverse_sigma, block)
    )
    a = minimum(absolute(rho), 1.0)
    # Q's odd and even powers are summed apart, so that two short chains of multiplications run side by side.
    square = a * a
    even = splat(_Q[0])
    odd = splat(_Q[1])
    for n in range(2, 14, 2):
        even = fma(even, square, _Q[n])
        odd = fma(odd, square, _Q[n + 1])
    q = fma(odd, a, fma(even, square, _Q[14]))
    m = fma(sqrt(1.0 - a), q, fma(math.pi, minimum(maximum(rho, 0.0), 1.0), -1.0))
    return m * (arrays.sigma[j] * load(arrays.sigma, block))


@inlined
def _add_to_row_sums(arrays: Arrays, j: int, sign: float) -> None:
    """Subtracts account j's column of C from the row sums if `sign` is -1, or adds it if `sign` is 1.

    Doing so before and after a change is cheaper than storing C.
    """
    own = splat(0.0)
    for block in range(0, len(arrays.x), LANES):
        c = _exposure_covariance(arrays, j, block)
        store(arrays.row_sum, block, fma(sign, c, load(arrays.row_sum, block)))
        own = own + c
    arrays.row_sum[j] = total(own)


@inlined
def _sum_rows(arrays: Arrays) -> None:
    """Computes all row sums of C from scratch.

    C is symmetric, so each block left of the diagonal also stands for its mirror image.
    """
    for j in range(len(arrays.x)):
        diagonal = j - j % LANES
        own = _exposure_covariance(arrays, j, diagonal)
        for block in range(0, diagonal, LANES):
            c = _exposure_covariance(arrays, j, block)
            store(arrays.row_sum, block, load(arrays.row_sum, block) + c)
            own = own + c
        arrays.row_sum[j] = total(own)


@inlined
def update_needs(arrays: Arrays, is_end: bool) -> None:
    """Computes Margin(A), each account's requirement and each member's need from the running sums.

        raw         = max(scaled Margin(A), own margin, charge between months) + convexity
        requirement = raw under the anti-cyclical rule (see `riskcore.model.rules`)
        need        = requirement + unrealised loss, summed over the member's accounts

    It leaves each member's sum of sigmas in `pull`, from which `judging.judge` counts the members that hold positions.
    At the end of an event it also does the periodic refresh, if one is due.
    """
    scalars = arrays.scalars[0]
    accounts = len(arrays.x)
    scalars.judged += is_end
    period = REFRESH_EVENTS * (1 + len(arrays.omega) // _INSTRUMENTS_PER_PERIOD)
    if is_end and scalars.judged % period == 0:
        _refresh(arrays, scalars.judged // period % accounts)
    if scalars.row_sums_are_stale:
        _sum_rows(arrays)
        scalars.row_sums_are_stale = False
    if scalars.has_charges:
        charges.bring_up_to_date(arrays)

    sigmas = row_sums = splat(0.0)
    for block in range(0, accounts, LANES):
        sigmas = sigmas + load(arrays.sigma, block)
        row_sums = row_sums + load(arrays.row_sum, block)
    std = math.sqrt(max(total(row_sums), 0.0) / (2 * math.pi))
    scalars.mean_exposure = total(sigmas) / math.sqrt(2 * math.pi)
    scalars.std_exposure = std

    share = scalars.alpha / (2 * math.pi * std) if std > 0.0 else 0.0
    for block in range(0, accounts, LANES):
        sigma = load(arrays.sigma, block)
        margin_a = fma(share, load(arrays.row_sum, block), sigma * (1 / math.sqrt(2 * math.pi)))
        gross = load(arrays.gross, block)
        own = fma(load(arrays.gross_rate, block), gross, load(arrays.closing_cost, block))
        least = scalars.margin_scale * margin_a
        own_sigma = sigma
        convexity = splat(0.0)
        if scalars.has_charges:
            least = maximum(least, load(arrays.charges, (BETWEEN_MONTHS, block)))
            own = own + load(arrays.charges, (SPAN, block))
            own_sigma = sqrt(fma(sigma, sigma, load(arrays.charges, (HALTED, block))))
            convexity = maximum(load(arrays.charges, (CONVEXITY, block)) - load(arrays.charges, (COVERED, block)), 0.0)
        raw = maximum(least, fma(load(arrays.var_ratio, block), scalars.var_multiple * own_sigma, own)) + convexity
        requirement = fma(
            scalars.rule_follow, raw, fma(load(arrays.anchor_rate, block), gross, load(arrays.anchor, block))
        )
        if scalars.rule_ceiling < np.inf:
            requirement = minimum(requirement, scalars.rule_ceiling * raw)
        requirement = maximum(requirement, scalars.rule_floor * raw)
        store(arrays.raw, block, raw)
        store(arrays.margin_a, block, margin_a)
        store(arrays.requirement, block, requirement)
        store(arrays.need, block, requirement - minimum(load(arrays.profit, block), 0.0))
        store(arrays.pull, block, sigma)
    if scalars.has_client_accounts:
        _add_up_accounts(arrays, arrays.need)
        _add_up_accounts(arrays, arrays.pull)


@inlined
def _add_up_accounts(arrays: Arrays, values: Floats) -> None:
    """Sums values from accounts to their members, in place.

    That is safe because a member's number is never higher than that of any of its accounts.
    """
    for j in range(len(values)):
        value = values[j]
        values[j] = 0.0
        values[arrays.owner[j]] += value
