"""The compiled loops. They compute what `riskcore.model.reference` does, but only the part that an event changed.

With I instruments and J accounts, a new position costs I + J, and a new mark J^2 + IJ.
"""

import math
from typing import Any

import numpy as np

from riskcore.kernel import charges, judging, options
from riskcore.kernel.arrays import (
    BETWEEN_MONTHS,
    COLLAPSE,
    CONVEXITY,
    COVERED,
    DEFERRED,
    HALTED,
    PRICES,
    SPAN,
    Arrays,
)
from riskcore.kernel.compiling import apart, compiled, inlined
from riskcore.kernel.simd import LANES, absolute, fma, load, maximum, minimum, splat, sqrt, store, total
from riskcore.model.book import ROUNDING, TINY_VARIANCE, Floats

# A tape is a run of instructions, each a code and its operands.
HOLD = 0.0  # instrument, account, its quantity of the instrument, and the cost of that
QUOTE = 1.0  # instrument, and what QUOTED names
JUDGE = 2.0  # seq, time, its cause, and whether buys equal sells: the end of an event
PRICED = 3.0  # the end of a trade's quotes: what they did to shortfalls is due to prices, and not to the trade
PAUSE = 4.0  # between two events: somebody wants to see the figures

# One account in turn is also computed from scratch after every so many events, which bounds drift without a pause.
# That costs I^2, so a large book waits longer, and its share of an event's cost stays the same.
REFRESH_EVENTS, _INSTRUMENTS_PER_PERIOD = 2048, 512

# So much of eight rows of Omega stays in the first cache while every account takes it.
_CACHED_COLUMNS = 384

# For a = |rho|, (pi - 1) M(rho) = pi max(rho, 0) - 1 + sqrt(1 - a) Q(a). Q is smooth, and as a polynomial it
# vectorises where asin does not. Highest power first; the error is under 1e-12.
_Q = tuple(
    np.polynomial.Chebyshev.interpolate(lambda a: np.sqrt(1 + a) - a * np.arccos(a) / np.sqrt(1 - a), 14, [0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@compiled
def run(k: Arrays, tape: Floats, at: int) -> tuple[int, bool]:
    """Follows the tape from `at`. Returns where to go on, or -1 at the end, and whether that is after a PAUSE.

    It also stops after an event that trips a wire.
    """
    held_at = -1
    while at < len(tape):
        if tape[at] == HOLD:
            before = _index(tape[at - 3]) if held_at == at and tape[at - 4] == tape[at + 1] else -1
            _hold(k, _index(tape[at + 1]), _index(tape[at + 2]), tape[at + 3], tape[at + 4], before)
            at = held_at = at + 5
        elif tape[at] == QUOTE:
            _quote(k, _index(tape[at + 1]), tape[at + 2 : at + 7])
            at += 7
        elif tape[at] == PAUSE:
            return at + 1, True
        else:
            is_end = tape[at] == JUDGE
            _update_needs(k, is_end)
            judging.update_shortfalls(k, _index(tape[at + 3]) if is_end else PRICES, is_end)
            at += 5 if is_end else 1
            if is_end and judging.judge(k, int(tape[at - 4]), tape[at - 3], tape[at - 1] != 0.0, _coming(k, tape, at)):
                return at, False
    return -1, False


@compiled
def next_end(tape: Floats, at: int, every: int) -> int:
    """Where the next event ends whose seq is a multiple of `every`, or -1."""
    while at < len(tape):
        code = tape[at]
        at += 7 if code == QUOTE else 5 if code in (HOLD, JUDGE) else 1
        if code == JUDGE and int(tape[at - 4]) % every == 0:
            return at
    return -1


@inlined
def _index(number: float) -> int:
    """Known not to be negative, which spares every use of it Python's test for counting from the end."""
    return max(int(number), 0)


@inlined
def _coming(k: Arrays, tape: Floats, at: int) -> int:
    """The row of N that the next event changes, if the tape shows it."""
    return _index(k.factor[_index(tape[at + 1])]) if at < len(tape) and tape[at] in (HOLD, QUOTE) else 0


@inlined
def _hold(k: Arrays, i: int, j: int, quantity: float, cost: float, before: int) -> None:
    """One entry of N changes: so do one row of G, and one row and column of Sigma and of C.

    `before` is the account of the trade's other side, if that has just been here. All else in `pull` then still holds.
    """
    bought, k.has_traded[k.owner[j]] = quantity - k.quantity[i, j], 1.0
    k.profit[j] += bought * k.unit_value[i] - (cost - k.cost[i, j]) * k.scale[i]
    grown = abs(quantity) - abs(k.quantity[i, j])
    k.gross[j] += grown * k.unit_notional[i]
    k.closing_cost[j] += grown * k.unit_closing_cost[i]
    scalars = k.scalars[0]
    if scalars.has_charges and k.contracts[i].is_charged:
        charges.hold(k, i, j, quantity)
    k.quantity[i, j], k.cost[i, j] = quantity, cost
    _fill_row(k, j)
    if not scalars.row_sums_are_stale:
        _add_to_row_sums(k, j, -1.0)

    f, change = _index(k.factor[i]), bought * k.unit_exposure[i]
    k.x[j] += bought * k.unit_move[i]
    first = max(before - before % LANES, 0)
    _read_g(k, f, first, len(k.x) if before < 0 else first + LANES)
    k.pull[j] += k.pull[j] + change * k.omega[f, f]  # The diagonal takes both the row's change and the column's.
    for b in range(0, len(k.x), LANES):
        store(k.covariance, (j, b), fma(change, load(k.pull, b), load(k.covariance, (j, b))))
    _mirror_row(k, j)
    _add_to_g(k, j, f, change)
    _update_sigma(k, j)
    if k.sigma[j] == 0.0 and change == 0.0:
        _refresh(k, j)  # It was flat and still is, so no collapse clears the rounding from its profit.

    if not scalars.row_sums_are_stale:
        _add_to_row_sums(k, j, 1.0)


@compiled
def value_units(k: Arrays) -> None:
    """Fills the `unit_` arrays from the quotes, and leaves the sums to the caller."""
    for i in range(len(k.contracts)):
        _set_unit(k, i, _unit(k, i))


@inlined
def _unit(k: Arrays, i: int) -> tuple[float, float, float, float, float]:
    """For one unit of an instrument, in money: its value, exposure, move, notional and closing cost."""
    own, carrier = k.contracts[i], k.contracts[k.factor[i]]
    price, delta, level = own.price, 1.0, own.level
    if own.sign:
        price = delta = 0.0
        if own.scale and carrier.scale:  # Of the two quotes that it needs, one may be yet to come.
            terms = (own.strike, own.years, own.price, own.interest_rate, own.fixed_scale)
            price, delta, _ = options.value(own.sign, carrier.price, *terms)
        level = price
    exposure = delta * carrier.level * own.scale
    closing_cost = own.spread / 2 * level * own.scale
    return price * own.scale, exposure, exposure * carrier.change, carrier.level * own.scale, closing_cost


@inlined
def _set_unit(k: Arrays, i: int, unit: tuple[float, float, float, float, float]) -> None:
    k.unit_value[i], k.unit_exposure[i], k.unit_move[i], k.unit_notional[i], k.unit_closing_cost[i] = unit
    k.scale[i] = k.contracts[i].scale


@inlined
def _revalue(k: Arrays, i: int, changes: Floats) -> None:
    """Takes an instrument's new worth into each account's sums, and adds the change in its positions to `changes`."""
    value, exposure, move, notional, closing_cost = unit = _unit(k, i)
    for b in range(0, len(k.x), LANES):
        quantity = load(k.quantity, (i, b))
        store(changes, b, fma(quantity, exposure - k.unit_exposure[i], load(changes, b)))
        gain = quantity * (value - k.unit_value[i]) - load(k.cost, (i, b)) * (k.contracts[i].scale - k.scale[i])
        store(k.profit, b, load(k.profit, b) + gain)
        store(k.x, b, fma(quantity, move - k.unit_move[i], load(k.x, b)))
        store(k.gross, b, fma(absolute(quantity), notional - k.unit_notional[i], load(k.gross, b)))
        store(
            k.closing_cost, b, fma(absolute(quantity), closing_cost - k.unit_closing_cost[i], load(k.closing_cost, b))
        )
    _set_unit(k, i, unit)


@inlined
def _quote(k: Arrays, i: int, quote: Floats) -> None:
    """One row f of N changes, by d. So G changes by rank one, and Sigma by d h' + h d', h = G_f + Omega_ff d / 2.

    A future's options are in its row, so all of them together cost no more here than it does alone.
    """
    accounts, f, own, scalars = len(k.x), _index(k.factor[i]), k.contracts[i], k.scalars[0]
    own.price, own.scale, own.level, own.change, own.spread = quote[0], quote[1], quote[2], quote[3], quote[4]
    _read_g(k, f, 0, accounts)
    changes, k.deferred_row[scalars.deferred] = k.deferred_change[scalars.deferred], f
    scalars.deferred += 1
    for b in range(0, accounts, LANES):
        store(changes, b, splat(0.0))
    for place in range(own.first_option - 1, own.last_option):
        _revalue(k, i if place < own.first_option else _index(k.rows[place]), changes)
    for b in range(0, accounts, LANES):
        store(k.pull, b, fma(0.5 * k.omega[f, f], load(changes, b), load(k.pull, b)))
    if scalars.has_charges and own.is_charged:
        charges.requote(k, i)

    for j in range(accounts):
        change, pull = changes[j], k.pull[j]
        for b in range(0, j + 1, LANES):
            updated = fma(change, load(k.pull, b), fma(pull, load(changes, b), load(k.covariance, (j, b))))
            store(k.covariance, (j, b), updated)
    if scalars.deferred == DEFERRED:
        _take_deferred(k)
    for j in range(accounts):
        _update_sigma(k, j)
    scalars.row_sums_are_stale = True


@inlined
def _fill_row(k: Arrays, j: int) -> None:
    for other in range(j - j % LANES + LANES, len(k.x)):
        k.covariance[j, other] = k.covariance[other, j]


@inlined
def _mirror_row(k: Arrays, j: int) -> None:
    """Into the rows that keep column j."""
    for other in range(j - j % LANES, len(k.x)):
        k.covariance[other, j] = k.covariance[j, other]


@inlined
def _read_g(k: Arrays, f: int, start: int, end: int) -> None:
    """Row f of G, with the deferred changes, into `pull`: for the accounts of some whole vectors."""
    for j in range(start, end):
        k.pull[j] = k.g[j, f]
    for n in range(k.scalars[0].deferred):
        weight = k.omega[f, k.deferred_row[n]]
        for b in range(start, end, LANES):
            store(k.pull, b, fma(weight, load(k.deferred_change, (n, b)), load(k.pull, b)))


@inlined
def _take_deferred(k: Arrays) -> None:
    rows, d = k.deferred_row, k.deferred_change
    r = (rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7])
    for start in range(0, len(k.omega), _CACHED_COLUMNS):
        for j in range(len(k.x)):
            changes = (d[0, j], d[1, j], d[2, j], d[3, j], d[4, j], d[5, j], d[6, j], d[7, j])  # So in registers.
            for b in range(start, min(start + _CACHED_COLUMNS, len(k.omega)), LANES):
                g = load(k.g, (j, b))
                for n in range(DEFERRED):
                    g = fma(changes[n], load(k.omega, (r[n], b)), g)
                store(k.g, (j, b), g)
    k.scalars[0].deferred = 0


@inlined
def _add_to_g(k: Arrays, j: int, f: int, money: float) -> None:
    for b in range(0, len(k.omega), LANES):
        store(k.g, (j, b), fma(money, load(k.omega, (f, b)), load(k.g, (j, b))))


@inlined
def _update_sigma(k: Arrays, j: int) -> None:
    variance = k.covariance[j, j] + k.x[j] ** 2
    if variance < COLLAPSE * k.peak_variance[j]:
        _refresh(k, j)
    else:
        _set_variance(k, j, variance, max(variance, k.peak_variance[j]))


@inlined
def _set_variance(k: Arrays, j: int, variance: float, peak: float) -> None:
    k.peak_variance[j] = peak
    k.sigma[j] = math.sqrt(variance) if variance > TINY_VARIANCE else 0.0
    k.inverse_sigma[j] = 1.0 / k.sigma[j] if variance > TINY_VARIANCE else 0.0


@apart
def _refresh(k: Arrays, j: int) -> None:
    """Computes account j from the positions alone."""
    instruments, accounts = k.quantity.shape
    k.x[j] = k.gross[j] = k.closing_cost[j] = profit = paid = 0.0
    for n in range(DEFERRED):
        k.deferred_change[n, j] = 0.0
    for b in range(0, instruments, LANES):
        store(k.g, (j, b), splat(0.0))
    for i in range(instruments):
        profit += k.quantity[i, j] * k.unit_value[i] - k.cost[i, j] * k.scale[i]
        paid += abs(k.cost[i, j]) * k.scale[i]
        if k.quantity[i, j] != 0.0:
            k.x[j] += k.quantity[i, j] * k.unit_move[i]
            k.gross[j] += abs(k.quantity[i, j]) * k.unit_notional[i]
            k.closing_cost[j] += abs(k.quantity[i, j]) * k.unit_closing_cost[i]
            _add_to_g(k, j, k.factor[i], k.quantity[i, j] * k.unit_exposure[i])
    k.profit[j] = profit if abs(profit) > ROUNDING * paid else 0.0
    for b in range(0, accounts, LANES):
        row = splat(0.0)
        for i in range(instruments):
            row = fma(k.unit_exposure[i] * k.g[j, k.factor[i]], load(k.quantity, (i, b)), row)
        store(k.covariance, (j, b), row)
    _mirror_row(k, j)
    variance = k.covariance[j, j] + k.x[j] ** 2
    _set_variance(k, j, variance, variance)
    k.scalars[0].row_sums_are_stale = True


@inlined
def _exposure_covariance(k: Arrays, j: int, b: int) -> Any:
    """2 pi C, between account j and those from b on."""
    rho = fma(k.x[j], load(k.x, b), load(k.covariance, (j, b))) * k.inverse_sigma[j] * load(k.inverse_sigma, b)
    a = minimum(absolute(rho), 1.0)
    # Odd and even powers apart: two short chains of multiplications run side by side.
    square = a * a
    even, odd = splat(_Q[0]), splat(_Q[1])
    for n in range(2, 14, 2):
        even, odd = fma(even, square, _Q[n]), fma(odd, square, _Q[n + 1])
    q = fma(odd, a, fma(even, square, _Q[14]))
    m = fma(sqrt(1.0 - a), q, fma(math.pi, minimum(maximum(rho, 0.0), 1.0), -1.0))
    return m * (k.sigma[j] * load(k.sigma, b))


@inlined
def _add_to_row_sums(k: Arrays, j: int, sign: float) -> None:
    """Takes account j's column of C out of the row sums, or puts it in. That is cheaper than storing C."""
    own = splat(0.0)
    for b in range(0, len(k.x), LANES):
        c = _exposure_covariance(k, j, b)
        store(k.row_sum, b, fma(sign, c, load(k.row_sum, b)))
        own = own + c
    k.row_sum[j] = total(own)


@inlined
def _sum_rows(k: Arrays) -> None:
    """All row sums. C is symmetric, so each block left of the diagonal also stands for its mirror image."""
    for j in range(len(k.x)):
        diagonal = j - j % LANES
        own = _exposure_covariance(k, j, diagonal)
        for b in range(0, diagonal, LANES):
            c = _exposure_covariance(k, j, b)
            store(k.row_sum, b, load(k.row_sum, b) + c)
            own = own + c
        k.row_sum[j] = total(own)


@inlined
def _update_needs(k: Arrays, is_end: bool) -> None:
    """Brings Margin(A) and the requirements up to date. It leaves each member's sum of sigmas in `pull`."""
    scalars = k.scalars[0]
    accounts = len(k.x)
    scalars.judged += is_end
    period = REFRESH_EVENTS * (1 + len(k.omega) // _INSTRUMENTS_PER_PERIOD)
    if is_end and scalars.judged % period == 0:
        _refresh(k, scalars.judged // period % accounts)
    if scalars.row_sums_are_stale:
        _sum_rows(k)
        scalars.row_sums_are_stale = False
    if scalars.has_charges:
        charges.bring_up_to_date(k)

    sigmas = row_sums = splat(0.0)
    for b in range(0, accounts, LANES):
        sigmas = sigmas + load(k.sigma, b)
        row_sums = row_sums + load(k.row_sum, b)
    std = math.sqrt(max(total(row_sums), 0.0) / (2 * math.pi))
    scalars.mean_exposure, scalars.std_exposure = total(sigmas) / math.sqrt(2 * math.pi), std

    share = scalars.alpha / (2 * math.pi * std) if std > 0.0 else 0.0
    for b in range(0, accounts, LANES):
        sigma = load(k.sigma, b)
        margin_a = fma(share, load(k.row_sum, b), sigma * (1 / math.sqrt(2 * math.pi)))
        gross = load(k.gross, b)
        own = fma(load(k.gross_rate, b), gross, load(k.closing_cost, b))
        least, own_sigma, convexity = scalars.margin_scale * margin_a, sigma, splat(0.0)
        if scalars.has_charges:
            least, own = maximum(least, load(k.charges, (BETWEEN_MONTHS, b))), own + load(k.charges, (SPAN, b))
            own_sigma = sqrt(fma(sigma, sigma, load(k.charges, (HALTED, b))))
            convexity = maximum(load(k.charges, (CONVEXITY, b)) - load(k.charges, (COVERED, b)), 0.0)
        raw = maximum(least, fma(load(k.var_ratio, b), scalars.var_multiple * own_sigma, own)) + convexity
        requirement = fma(scalars.rule_follow, raw, fma(load(k.anchor_rate, b), gross, load(k.anchor, b)))
        if scalars.rule_ceiling < np.inf:
            requirement = minimum(requirement, scalars.rule_ceiling * raw)
        requirement = maximum(requirement, scalars.rule_floor * raw)
        store(k.raw, b, raw)
        store(k.margin_a, b, margin_a)
        store(k.requirement, b, requirement)
        store(k.need, b, requirement - minimum(load(k.profit, b), 0.0))
        store(k.pull, b, sigma)
    if scalars.has_client_accounts:
        _add_up_accounts(k, k.need)
        _add_up_accounts(k, k.pull)


@inlined
def _add_up_accounts(k: Arrays, values: Floats) -> None:
    """From accounts to members, in place. That is safe because no account comes before its member's number."""
    for j in range(len(values)):
        value, values[j] = values[j], 0.0
        values[k.owner[j]] += value
