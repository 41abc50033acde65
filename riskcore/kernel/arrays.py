"""The kernel's memory: what each array holds, and how the arrays are allocated.

The notation, here and in the loops, is that of docs/model.md:

    N       instruments x accounts: the money at risk. An option counts at its delta, in its underlying's row.
    Omega   the covariance of returns at the last close
    G       Omega N
    x       N' r sqrt(w), with r the returns since the last close and w the intraday weight
    Sigma   N' Omega N + x x': the live covariance of the accounts' profits. Its diagonal is sigma squared.
    C       the covariance of the accounts' losses, whose entries add up to the variance of aggregate exposure A

The loops work on blocks of LANES (eight) values, so the axes of instruments and accounts are padded to whole blocks. A
padding account holds nothing, and is treated like any other account with no positions.

Snapshots store the arrays under these names. See `LAYOUT`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.kernel.simd import LANES
from riskcore.model.book import Floats
from riskcore.model.risk_arrays import SCENARIOS

SCALARS = np.dtype(
    [
        # The model's settings.
        ("alpha", "f8"),
        ("margin_scale", "f8"),
        ("var_multiple", "f8"),  # VaR over sigma: the normal quantile at `var_level`
        ("rule_floor", "f8"),  # these three are from the anti-cyclical rule's `Shape`
        ("rule_ceiling", "f8"),
        ("rule_follow", "f8"),
        ("has_client_accounts", "i8"),  # if not, each account has its member's number
        ("minimum_holders", "f8"),  # the setting `crowdix_minimum_members`
        ("accounts", "i8"),  # how many are in use; the rest is padding
        # The settings of SPAN's scenarios, for `charges.py`. See `layout.set_scenarios`.
        ("has_charges", "i8"),  # whether any contract `is_charged`
        ("is_span", "i8"),
        ("deviations", "f8"),
        ("price_range", "f8"),
        ("price_moves", "f8", SCENARIOS),  # in price ranges
        ("volatility_moves", "f8", SCENARIOS),  # as multiples of an option's volatility
        ("covers", "f8", SCENARIOS),  # the share of each scenario's loss that counts
        ("widest_move", "f8"),
        ("ageing_years", "f8"),
        ("calendar_rate", "f8"),
        ("short_option_rate", "f8"),
        ("first_halted", "i8"),  # where in `rows` the halted instruments begin; they run to its end
        # The figures after the last event.
        ("seq", "i8"),
        ("now", "f8"),  # the book's time, in POSIX seconds
        ("cause", "i8"),  # a row of `causes`
        ("is_balanced", "i8"),  # whether buys equal sells
        ("mean_exposure", "f8"),  # E(A)
        ("std_exposure", "f8"),  # std(A)
        ("crowdix", "f8"),  # UNDEFINED if there is none
        ("crowdix_peak", "f8"),  # the highest since `take_peak`
        ("watched_crowdix", "f8"),  # what alerts go by: CrowdIx, or UNDEFINED while few members hold positions
        ("lowest_crowdix", "f8"),  # the lowest since the time `lowest_since`, while buys and sells differ
        ("lowest_since", "f8"),
        # The thresholds of the whole book, which the alert rules set.
        ("crowdix_floor", "f8"),  # crossed when `watched_crowdix` is below it
        ("crowdix_ceiling", "f8"),  # crossed when `watched_crowdix` reaches it
        ("crowding_due", "f8"),  # when a held crowding alert will have waited long enough; infinite if none waits
        ("calls_due", "f8"),  # the earliest time in the array `due`
        # Housekeeping.
        ("judged", "i8"),  # how many events were judged, which times the periodic refresh
        ("deferred", "i8"),  # how many rows of `deferred_change` are in use
        ("row_sums_are_stale", "i8"),  # whether `row_sum` must be computed from scratch before it is used
        ("is_priced", "i8"),  # whether the current event has had its PRICED instruction
    ]
)
UNDEFINED = -1.0
"""Stands for a CrowdIx that does not exist. It is below every real one."""
DEFERRED = 8
"""How many quotes' changes are collected before they are applied to `g` in one pass."""
HOLD_SECONDS = 2.0
"""How long a CrowdIx must last to count while buys and sells differ, since it may then rest on half a trade."""
OWN_TRADES, OTHERS_TRADES, PRICES, COLLATERAL, SETTINGS = range(5)
"""The rows of `causes`, in the order of `Cause`."""

COLLAPSE = 1e-3
"""The share of its peak below which an account's variance, or its size in a family, is computed from scratch.

The rounding error of a running sum is in proportion to the most that it has held, so it would swamp what is left. This
also leaves an account that closes out at exactly zero.
"""

QUOTED = ("price", "scale", "level", "change", "spread")
"""The numbers in a quote, in order.

- `price` is the mark, or for an option its volatility.
- `scale` is what one point of the price is worth in the book's currency, or 0 if that is not known.
- `level` is what a return is a share of: the mark, or the fixed scale of a future with absolute changes.
- `change` is the return since the last close, times the square root of the intraday weight.
- `spread` is ask less bid, as a share of the level.
"""
CONTRACT = np.dtype(
    [
        *((name, "f8") for name in QUOTED),
        ("first_option", "i8"),  # the options on it are rows[first_option:last_option]
        ("last_option", "i8"),
        ("sign", "f8"),  # 1 for a call, -1 for a put, and 0 for anything else
        ("is_charged", "i8"),  # whether it has a family, or is halted
        ("family", "i8"),  # its index in `families`, or NONE if nothing is charged on its family
        ("month", "i8"),  # the row of `lines` that holds its month's delta
        ("halt", "f8"),  # if it is halted, the variance that Omega has lost since its last price
        *((name, "f8") for name in ("strike", "years", "interest_rate", "fixed_scale")),
        # What one unit adds to its family's lines.
        ("delta", "f8"),  # in money, for a move of one range
        ("minimum", "f8"),  # the short option minimum, which counts only for a short position
        ("size", "f8"),  # a bound on the other three, to compare with rounding errors
        ("beyond_delta", "f8", SCENARIOS),  # its loss in each scenario, less the loss at its delta
    ]
)
"""One instrument: its last quote, its terms, and its place in the risk arrays."""
NONE = -1

# A line is a row of `lines`: one sum over a family's contracts, for each account. These are offsets from a family's
# first line. It has its size, the peak of that, its short option minimum, and then a delta for each month. A family
# with options ends with 16 more lines, one for `beyond_delta` in each scenario.
SIZE, PEAK_SIZE, MINIMUM, MONTHS = range(4)
FAMILY = np.dtype([(name, "i8") for name in ("first_row", "last_row", "at", "beyond_delta", "end")])
"""Contracts that are margined together. They are rows[first_row:last_row], and their sums are lines[at:end].

The lines for the scenarios begin at `beyond_delta`. A lone stock or future needs no lines, so its `at` is NONE.
"""
PAIR = np.dtype([("rows", "i8", 2), ("families", "i8", 2), ("sign", "f8"), ("share", "f8")])
"""Two families that can earn a SPAN credit against each other.

`rows` has an instrument of each, by which `families` is found again when the families are renumbered. `sign` is that of
their correlation, and `share` is the share of price risk that they are credited.
"""

# The rows of `charges`. The first three are money. HALTED is the variance that halted instruments add. COVERED is the
# convexity that the last refit's margin already includes. STALE is set at the first account of a block whose charges
# are out of date.
CONVEXITY, BETWEEN_MONTHS, SPAN, HALTED, COVERED, STALE = range(6)
LEG = 4 * LANES
"""The length of a row of `legs`: four values for each account of one block."""


class Arrays(NamedTuple):
    """All of the kernel's memory, as one tuple that compiled code can take. `_AXES` has the shapes."""

    scalars: NDArray[Any]  # one SCALARS record

    # For one unit of each instrument, in money.
    unit_value: Floats
    unit_exposure: Floats  # what it adds to N
    unit_move: Floats  # what it adds to x
    scale: Floats  # what one point of its price is worth
    unit_notional: Floats  # what it adds to gross value
    unit_closing_cost: Floats  # half the spread
    factor: NDArray[np.int64]  # the row of N and Omega that carries its risk: its own, or its underlying's

    contracts: NDArray[Any]  # a CONTRACT for each instrument
    families: NDArray[Any]  # a FAMILY for each family on which something is charged
    rows: NDArray[np.int64]  # instruments' numbers: the options by underlying, then each family, then the halted
    lines: Floats  # sums over a family, for each account
    pairs: NDArray[Any]  # a PAIR for each SPAN credit, in the order in which they are taken
    legs: Floats  # scratch for SPAN's credits: a row for each family
    charges: Floats  # the rows CONVEXITY to STALE, for each account

    omega: Floats  # the covariance of returns, without the intraday term
    quantity: Floats  # instruments x accounts: net quantities that have yet to settle
    cost: Floats  # instruments x accounts: quantity x price traded
    g: Floats  # G transposed, so that an account's part is contiguous
    # Changes in rows of N that are not in `g` yet, and the row of each. A pass over `g` is limited by memory and not by
    # arithmetic, so it waits until it can apply several.
    deferred_change: Floats
    deferred_row: NDArray[np.int64]
    # N' Omega N. With x x' added, it is the live Sigma. It is symmetric, so a row is kept up to date only as far as
    # the block that holds the diagonal. The rest of a row is filled in when it is needed.
    covariance: Floats

    # For each account. The paper's members are these: portfolios that are margined apart.
    owner: NDArray[np.int64]  # its member's number
    x: Floats  # N' r, times the root of the intraday weight
    sigma: Floats  # the standard deviation of its profit
    inverse_sigma: Floats  # 1 / sigma, or 0 if sigma is 0
    peak_variance: Floats  # its highest variance since it was last computed from scratch
    row_sum: Floats  # the sum of its row of 2 pi C
    profit: Floats  # unrealised
    margin_a: Floats  # its share of Margin(A), not scaled
    gross: Floats  # the value of its longs and shorts together
    closing_cost: Floats  # half the spread on all its positions
    var_ratio: Floats  # from the last refit: its method's margin is var_ratio x VaR + gross_rate x gross
    gross_rate: Floats
    anchor: Floats  # the anti-cyclical rule's anchor is anchor + anchor_rate x gross
    anchor_rate: Floats
    raw: Floats  # the requirement before the rule
    requirement: Floats
    pull: Floats  # scratch: a row of G during an event, and each member's sum of sigmas at its end
    order: NDArray[np.int64]  # the accounts' numbers, sorted by falling sigma

    # For each member.
    need: Floats  # the sum of its accounts' requirements and unrealised losses
    owed: Floats  # losses that have left the book and are not paid
    collateral: Floats  # after haircuts
    shortfall: Floats  # need + owed - collateral
    shortfall_before: Floats  # before the last event
    shortfall_priced: Floats  # after the last event's PRICED instruction, or before that event if it had none
    has_traded: Floats  # 1 if its holdings have changed in this event
    causes: Floats  # causes x members: what each cause has added to the shortfall since the last close
    # Each member's thresholds, which `riskcore.alerts.margin_call` sets.
    shortfall_floor: Floats  # crossed when the shortfall is at or below it
    shortfall_ceiling: Floats  # crossed when the shortfall is above it
    due: Floats  # the time from which the clock alone may open or change its call


RECORDS = {"scalars": SCALARS, "contracts": CONTRACT, "families": FAMILY, "pairs": PAIR}
LAYOUT = " ".join(["3", *Arrays._fields, *(name for record in RECORDS.values() for name in record.names or ())])
"""A signature that tells whether stored arrays fit this kernel. If not, they are rebuilt from the state.

Raise the number when a name keeps its place but changes meaning.
"""

# The shape of each array, with a letter for each axis: i instruments, m accounts or members, f families, r rows,
# l lines, p pairs, v a row of `legs`, c kinds of charge, w causes, d deferred changes.
_AXES = dict.fromkeys(Arrays._fields, "m") | {
    "scalars": "1",
    "contracts": "i",
    "families": "f",
    "rows": "r",
    "lines": "lm",
    "pairs": "p",
    "legs": "fv",
    "charges": "cm",
    "causes": "wm",
    **dict.fromkeys(
        ["unit_value", "unit_exposure", "unit_move", "scale", "unit_notional", "unit_closing_cost", "factor"], "i"
    ),
    "omega": "ii",
    "quantity": "im",
    "cost": "im",
    "g": "mi",
    "deferred_change": "dm",
    "deferred_row": "d",
    "covariance": "mm",
}
_FILL = {"var_ratio": 1.0, "shortfall_floor": -np.inf, "shortfall_ceiling": np.inf, "due": np.inf}


def room_for(count: int) -> int:
    """Returns the padded length of an axis that holds `count` items.

    Lengths grow in steps of about a sixteenth, so that the arrays are seldom copied and the loops stay short.
    """
    length = LANES
    while length < count:
        length += LANES * max(1, length // (16 * LANES))
    return length


def allocate(instruments: int, accounts: int, old: Arrays | None = None) -> Arrays:
    """Returns new arrays with room for this many instruments and accounts, and copies `old` into them."""
    lengths = {"i": room_for(instruments), "m": room_for(accounts), "d": DEFERRED, "1": 1, "c": STALE + 1, "v": LEG}
    lengths["w"] = SETTINGS + 1
    lengths |= {name[0]: len(getattr(old, name, ())) for name in ("families", "rows", "lines", "pairs")}
    arrays: dict[str, Any] = {}
    for name, axes in _AXES.items():
        shape = tuple(lengths[axis] for axis in axes)
        if name in RECORDS:
            arrays[name] = np.zeros(shape, RECORDS[name])
        elif name in ("factor", "owner", "order", "deferred_row", "rows"):
            arrays[name] = np.arange(*shape, dtype=np.int64)
        else:
            arrays[name] = aligned(shape, _FILL.get(name, 0.0))
    for name, values in old._asdict().items() if old else ():
        arrays[name][tuple(map(slice, values.shape))] = values
    return Arrays(**arrays)


def aligned(shape: tuple[int, ...], fill: float = 0.0) -> Floats:
    """Returns a filled array that starts on a cache line, since a block that straddles two lines costs two loads."""
    size = int(np.prod(shape))
    spare = np.full(size + LANES, fill)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + size].reshape(shape)
