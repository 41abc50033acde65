"""The kernel's memory. Each axis is padded with zeros to whole vectors, and the padding is a flat account like any."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.kernel.simd import LANES
from riskcore.model.book import Floats
from riskcore.model.risk_arrays import SCENARIOS

SCALARS = np.dtype(
    [
        # The model.
        ("alpha", "f8"),
        ("margin_scale", "f8"),
        ("var_multiple", "f8"),
        ("rule_floor", "f8"),
        ("rule_ceiling", "f8"),
        ("rule_follow", "f8"),
        ("has_client_accounts", "i8"),
        ("minimum_holders", "f8"),
        ("accounts", "i8"),  # the rest is padding
        # The risk arrays.
        ("has_charges", "i8"),  # whether any contract `is_charged`
        ("is_span", "i8"),
        ("deviations", "f8"),
        ("price_range", "f8"),
        ("price_moves", "f8", SCENARIOS),
        ("volatility_moves", "f8", SCENARIOS),  # as multiples
        ("covers", "f8", SCENARIOS),
        ("widest_move", "f8"),
        ("ageing_years", "f8"),
        ("calendar_rate", "f8"),
        ("short_option_rate", "f8"),
        ("first_halted", "i8"),  # `rows` ends with the halted instruments
        # The figures after the last event.
        ("seq", "i8"),
        ("now", "f8"),
        ("cause", "i8"),
        ("is_balanced", "i8"),  # whether buys equal sells
        ("mean_exposure", "f8"),
        ("std_exposure", "f8"),
        ("crowdix", "f8"),  # UNDEFINED if there is none
        ("crowdix_peak", "f8"),
        ("watched_crowdix", "f8"),  # UNDEFINED too while few members hold positions
        ("lowest_crowdix", "f8"),  # since `lowest_since`, while buys and sells differ
        ("lowest_since", "f8"),
        # Trip wires.
        ("crowdix_floor", "f8"),
        ("crowdix_ceiling", "f8"),
        ("crowding_due", "f8"),
        ("calls_due", "f8"),  # the least of `due`
        # Housekeeping.
        ("judged", "i8"),
        ("deferred", "i8"),
        ("row_sums_are_stale", "i8"),
        ("is_priced", "i8"),  # whether the event's quotes have been put down to prices already
    ]
)
UNDEFINED = -1.0
DEFERRED = 8
HOLD_SECONDS = 2.0
"""While buys and sells differ, CrowdIx may rest on half a trade. It is believed only once it has held this long."""
OWN_TRADES, OTHERS_TRADES, PRICES, COLLATERAL, SETTINGS = range(5)
"""The rows of `causes`, in the order of `Cause`."""
# Rounding errors are of the size of the most that a running sum has held. Once an account's variance, or its size in a
# family, is this far below that, it is computed from scratch, so that one that closes out is at exactly zero.
COLLAPSE = 1e-3

QUOTED = ("price", "scale", "level", "change", "spread")
"""What a quote says. An option's `price` is its volatility, and `change` a return times the intraday weight's root."""
CONTRACT = np.dtype(
    [
        *((name, "f8") for name in QUOTED),
        ("first_option", "i8"),  # the options on it, as a part of `rows`
        ("last_option", "i8"),
        ("sign", "f8"),  # 1 for a call, -1 for a put, and 0 for anything else
        ("is_charged", "i8"),  # whether it has a family, or is halted
        ("family", "i8"),  # NONE if nothing is charged on that
        ("month", "i8"),  # its line
        ("halt", "f8"),  # the variance that it has lost
        *((name, "f8") for name in ("strike", "years", "interest_rate", "fixed_scale")),
        # What one unit adds to its family's lines.
        ("delta", "f8"),  # in money, for a move of one range
        ("minimum", "f8"),  # if it is short
        ("size", "f8"),
        ("beyond_delta", "f8", SCENARIOS),  # its risk array, less that of its delta
    ]
)
NONE = -1

# A family's lines start at `at`: these three, then a delta for each month, and with options 16 of `beyond_delta`.
SIZE, PEAK_SIZE, MINIMUM, MONTHS = range(4)
FAMILY = np.dtype([(name, "i8") for name in ("first_row", "last_row", "at", "beyond_delta", "end")])
"""A lone stock or future needs no lines, so its `at` is NONE."""
PAIR = np.dtype([("rows", "i8", 2), ("families", "i8", 2), ("sign", "f8"), ("share", "f8")])
"""Two families by a row of each, the sign of their correlation, and the share of price risk that they are credited."""

# The rows of `charges`. HALTED is a variance, COVERED is from the last refit, and STALE is kept for whole vectors.
CONVEXITY, BETWEEN_MONTHS, SPAN, HALTED, COVERED, STALE = range(6)
LEG = 4 * LANES


class Arrays(NamedTuple):
    scalars: NDArray[Any]  # one SCALARS record

    # For one unit of each instrument, in money.
    unit_value: Floats
    unit_exposure: Floats  # its term in N
    unit_move: Floats  # its term in x
    scale: Floats  # what one point of its price is worth
    unit_notional: Floats
    unit_closing_cost: Floats  # half the spread
    factor: NDArray[np.int64]  # the row of N and Omega that carries its risk: its own, or its underlying's

    contracts: NDArray[Any]  # a CONTRACT for each instrument
    families: NDArray[Any]
    rows: NDArray[np.int64]  # of instruments, in the runs that contracts, families and the scalars point to
    lines: Floats  # sums over a family, for each account
    pairs: NDArray[Any]
    legs: Floats  # scratch: four vectors for each family
    charges: Floats

    omega: Floats  # the covariance of returns, without the intraday term
    quantity: Floats
    cost: Floats  # quantity x price traded
    g: Floats  # (Omega N)', so that an account's part is contiguous
    # Changes in rows of N that g has yet to take. A pass over g is bound by memory and not by arithmetic, so it waits
    # until it can take several.
    deferred_change: Floats
    deferred_row: NDArray[np.int64]
    # N' Omega N. With x x' added, it is the live Sigma. It is symmetric, so a row is kept up only as far as the vector
    # that holds the diagonal. The rest of a row is filled in when it is needed.
    covariance: Floats

    # For each account. The paper's members are these: portfolios that are margined apart.
    owner: NDArray[np.int64]
    x: Floats  # N' r, times the root of the intraday weight
    sigma: Floats
    inverse_sigma: Floats
    peak_variance: Floats  # since the account was last computed from scratch
    row_sum: Floats  # of 2 pi C
    profit: Floats  # not yet settled
    margin_a: Floats
    gross: Floats
    closing_cost: Floats
    var_ratio: Floats
    gross_rate: Floats
    anchor: Floats
    anchor_rate: Floats  # on gross value
    raw: Floats  # the requirement before the rule
    requirement: Floats
    pull: Floats  # scratch
    order: NDArray[np.int64]  # by falling sigma

    # For each member.
    need: Floats  # its accounts' requirements and losses
    owed: Floats
    collateral: Floats
    shortfall: Floats
    shortfall_before: Floats  # the last event
    shortfall_priced: Floats  # after that event's quotes, and before its holdings
    has_traded: Floats  # 1 if it has in this event
    causes: Floats  # what each has added to the shortfall since the last close
    shortfall_floor: Floats
    shortfall_ceiling: Floats
    due: Floats  # when time alone may change its call


RECORDS = {"scalars": SCALARS, "contracts": CONTRACT, "families": FAMILY, "pairs": PAIR}
LAYOUT = " ".join(["3", *Arrays._fields, *(name for each in RECORDS.values() for name in each.names or ())])
"""Tells whether stored arrays fit this kernel. Raise the number when a name keeps its place but changes meaning."""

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
    """A length that holds `count`. It grows by about a sixteenth, so that copying stays cheap and loops stay short."""
    length = LANES
    while length < count:
        length += LANES * max(1, length // (16 * LANES))
    return length


def allocate(instruments: int, accounts: int, old: Arrays | None = None) -> Arrays:
    """Arrays with room for so many instruments and accounts, holding what `old` holds."""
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
    """A vector that straddles two cache lines costs two loads."""
    size = int(np.prod(shape))
    spare = np.full(size + LANES, fill)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + size].reshape(shape)
