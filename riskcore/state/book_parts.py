"""The fields of a `Book` that take some computing. `State.book` puts them together."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from riskcore.model import options
from riskcore.model.book import Floats, Indices, LastClose, Option
from riskcore.state.contract import Contract
from riskcore.state.market import Market


class BookPrices(NamedTuple):
    """What one unit of each instrument is worth and has at risk. `Book` describes the fields, under the same names."""

    marks: Floats
    scales: Floats
    unit_exposures: Floats
    carriers: Indices
    returns: Floats
    options: tuple[Option, ...]


def prices(market: Market, contracts: Mapping[int, Contract]) -> BookPrices:
    """Values every instrument. An option gets its value by the model, and its risk as a delta in its underlying."""
    count = len(market.instruments.listed)
    quotes = np.array([market.quote(row) for row in range(count)]).reshape(-1, 4)
    marks, scales, levels, returns = quotes.T.copy()
    carriers = np.arange(count)
    unit_exposures = levels * scales

    priced_options = tuple(option for option in map(market.option, contracts) if option)
    if priced_options:
        terms = options.columns(priced_options)
        values, deltas = options.value_and_delta(terms, marks[terms.underlying])
        marks[terms.row] = values
        carriers[terms.row] = terms.underlying
        unit_exposures[terms.row] = deltas * levels[terms.underlying] * scales[terms.row]
    return BookPrices(marks, scales, unit_exposures, carriers, returns, priced_options)


def fixed_scales(contracts: Mapping[int, Contract]) -> dict[int, float]:
    """Returns the fixed scale of each future that has absolute changes."""
    return {row: contract.fixed_scale for row, contract in contracts.items() if contract.has_absolute_changes}


def past_dividends(contracts: Mapping[int, Contract], through: dt.date) -> dict[int, list[float]]:
    """Returns, for each stock with dividends, those that have gone ex up to a date."""
    return {row: contract.dividends_through(through) for row, contract in contracts.items() if contract.dividends}


def charged_halts(lost_variances: Mapping[int, float], market: Market) -> dict[int, float]:
    """Returns those of the halted instruments whose lost variance is added back to margins.

    Options are left out, since their risk is their underlying's. So are expired contracts, whose prices have ended.
    """
    charged = {}
    for row, lost in lost_variances.items():
        contract = market.contract_at(row)
        is_exempt = contract and (contract.terms.right or market.expiry_passed(market.instruments.listed[row]))
        if lost and not is_exempt:
            charged[row] = lost
    return charged


def padded_close(close: LastClose | None, quantities: Floats, unit_exposures: Floats) -> LastClose | None:
    """Returns the last close with its arrays padded to the shapes of today's `quantities` and `unit_exposures`.

    An instrument or account that has appeared since had no positions then, and such an instrument had today's price.
    """
    if close is None:
        return None
    rows, columns = close.quantities.shape
    held_then = np.zeros_like(quantities)
    held_then[:rows, :columns] = close.quantities

    exposures_then = np.concatenate([close.unit_exposures, unit_exposures[rows:]])
    # A new instrument may also have taken a row that was vacant at the close.
    was_in_use = held_then.any(axis=1) | (exposures_then != 0)
    exposures_then = np.where(was_in_use, exposures_then, unit_exposures)

    returns_then = np.pad(close.returns, (0, len(unit_exposures) - rows))
    return LastClose(close.date, close.margin_a, held_then, exposures_then, returns_then)
