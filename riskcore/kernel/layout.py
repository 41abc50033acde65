"""Sets up the tables that `charges` reads: the scenarios, the options' terms, the families and their pairs."""

from collections.abc import Sequence

import numpy as np

from riskcore.kernel import charges
from riskcore.kernel.arrays import FAMILY, LEG, MONTHS, NONE, PAIR, STALE, Arrays, aligned
from riskcore.model import options, risk_arrays, span
from riskcore.model.book import Floats, Option
from riskcore.model.families import Families
from riskcore.settings import Settings


def set_scenarios(arrays: Arrays, settings: Settings) -> None:
    """Copies the settings of SPAN's scenarios and charges into the scalars."""
    scalars = arrays.scalars[0]
    scalars["is_span"] = settings.margin_method == "span"
    scalars["deviations"] = settings.span_deviations
    scalars["price_range"] = settings.span_price_range
    scalars["price_moves"] = risk_arrays.price_moves(settings)
    scalars["covers"] = risk_arrays.covers(settings)
    scalars["volatility_moves"] = 1 + settings.span_volatility_range * risk_arrays.VOLATILITY_MOVES
    scalars["widest_move"] = span.widest_move(settings)
    scalars["ageing_years"] = risk_arrays.ageing_years(settings)
    scalars["calendar_rate"] = settings.span_calendar_rate
    scalars["short_option_rate"] = settings.span_short_option_rate


def set_options(arrays: Arrays, listed: Sequence[Option]) -> None:
    """Records the terms of these options, and makes each one's underlying carry its risk."""
    if listed:
        terms = options.columns(listed)
        arrays.factor[terms.row] = terms.underlying
        arrays.contracts["sign"][terms.row] = 2.0 * terms.is_call - 1
        for name in ("strike", "years", "interest_rate", "fixed_scale"):
            arrays.contracts[name][terms.row] = getattr(terms, name)


def set_pairs(arrays: Arrays, settings: Settings, related: Floats) -> Arrays:
    """Returns the arrays with new `pairs`, from the `related` families of a `Fit`.

    If the pairs differ from the old ones, every account's charges are marked as stale.
    """
    pairs = np.zeros(len(related), PAIR)
    pairs["rows"] = related[:, :2]
    pairs["sign"] = np.sign(related[:, 2])
    pairs["families"] = arrays.contracts["family"][pairs["rows"]]
    pairs["share"] = span.credit_shares(settings, related)
    if not np.array_equal(pairs, arrays.pairs):
        arrays.charges[STALE] = 1
    return arrays._replace(pairs=pairs)


def arrange(arrays: Arrays, families: Families) -> Arrays:
    """Returns the arrays with new `rows`, `families`, `lines` and `legs` for these families, and with the lines summed.

    Only SPAN charges anything on a family of one. Under any other method a plain stock is left out, unless it is
    halted.
    """
    contracts = arrays.contracts
    scalars = arrays.scalars[0]
    listed = np.flatnonzero(contracts["sign"])
    listed = listed[np.argsort(arrays.factor[listed], kind="stable")]
    contracts["first_option"] = arrays.factor[listed].searchsorted(np.arange(len(contracts)), "left")
    contracts["last_option"] = arrays.factor[listed].searchsorted(np.arange(len(contracts)), "right")

    rows = listed.tolist()
    table = []
    lines = 0
    contracts["family"] = NONE
    for members in families.rows:
        if len(members) > 1:
            contracts["month"][members] = months = lines + MONTHS + families.months[members]
            beyond_delta = months.max() + 1
            at = lines
            lines = beyond_delta + risk_arrays.SCENARIOS * contracts["sign"][members].any()
            table.append((len(rows), len(rows) + len(members), at, beyond_delta, lines))
        elif scalars["is_span"]:
            table.append((len(rows), len(rows) + 1, NONE, 0, 0))
        else:
            continue
        contracts["family"][members] = len(table) - 1
        rows += members
    arrays.pairs["families"] = contracts["family"][arrays.pairs["rows"]]
    scalars["first_halted"] = len(rows)
    rows += np.flatnonzero(contracts["halt"]).tolist()

    was_charged = contracts["is_charged"].copy()
    contracts["is_charged"] = (contracts["family"] != NONE) | (contracts["halt"] > 0)
    scalars["has_charges"] = bool(rows)
    arrays = arrays._replace(
        families=np.array(table, FAMILY),
        rows=np.array(rows, np.int64),
        lines=aligned((lines, len(arrays.x))),
        legs=aligned((len(table), LEG)),
    )
    charges.start(arrays, np.flatnonzero(contracts["is_charged"] > was_charged))
    return arrays
