"""What members owe on unsettled stock trades: gross, netted pair by pair, and netted through the clearing house."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskcore.model.book import Floats
from riskcore.state import State
from riskcore.state.trade_records import standing

_Flows = dict[tuple[int, int], float]
"""Amounts, keyed by the member who owes and the member who is owed."""


class Obligations(NamedTuple):
    """The total owed with no netting, with netting pair by pair, and with netting through the clearing house."""

    gross: float
    bilateral: float
    multilateral: float


@dataclass(frozen=True)
class Netting:
    """The obligations in cash and in stock of the unsettled stock trades."""

    cash: Obligations
    deliveries: Obligations
    """The stock to deliver. Each nets alone, and is valued at the average price of the trades that settle together."""
    trades: int
    left_out: int
    """How many trades were left out: those with one side only, sides that disagree, or a currency with no rate."""


def netting(state: State) -> Netting:
    """Returns the obligations of the unsettled stock trades, before and after netting.

    Only what has the same trade date and settlement date nets, and cash only within a currency.
    """
    cash: dict[object, _Flows] = defaultdict(lambda: defaultdict(float))
    deliveries = np.zeros(3)
    trades = 0
    left_out = 0
    owners = list(map(state.owner, range(len(state.accounts.listed))))
    for date, row, currency, multiplier in _stocks(state):
        rate = state.market.rate(currency)
        shares: dict[object, _Flows] = defaultdict(lambda: defaultdict(float))
        values: dict[object, float] = defaultdict(float)
        for buy, sell in map(standing, state.trade_store.days[date].newest_first(row)):
            if not (buy and sell and buy[1:] == sell[1:] and rate):
                left_out += bool(buy or sell)
                continue
            account, quantity, price, settlement = buy
            buyer = owners[account]
            seller = owners[sell[0]]
            value = float(quantity * price) * multiplier * rate
            cash[date, settlement, currency or state.market.currency][buyer, seller] += value
            shares[settlement][seller, buyer] += float(quantity)
            values[settlement] += value
            trades += 1
        for batch, flows in shares.items():
            deliveries += _obligations(flows) * values[batch] / sum(flows.values())
    payments = sum(map(_obligations, cash.values()), np.zeros(3))
    return Netting(Obligations(*payments.tolist()), Obligations(*deliveries.tolist()), trades, left_out)


def _stocks(state: State) -> Iterator[tuple[dt.date, int, str | None, float]]:
    """Yields the trade date, row, currency and multiplier of each stock on each day in the trade store."""
    for date, day in state.trade_store.days.items():
        for row in day.instruments():
            contract = state.market.contracts.get(state.market.instruments.listed[row])
            if contract is None:
                yield date, row, None, 1.0
            elif contract.terms.kind == "stock":
                yield date, row, contract.terms.currency, float(contract.terms.multiplier)


def _obligations(flows: Mapping[tuple[int, int], float]) -> Floats:
    """Returns the three totals of `Obligations`, from the flows F.

    gross        = sum_kl F_kl
    bilateral    = sum_kl max(F_kl - F_lk, 0)
    multilateral = sum_k max(sum_l (F_kl - F_lk), 0)
    """
    net: dict[int, float] = defaultdict(float)
    for (owes, owed), amount in flows.items():
        net[owes] += amount
        net[owed] -= amount
    bilateral = sum(max(amount - flows.get((owed, owes), 0.0), 0.0) for (owes, owed), amount in flows.items())
    return np.array([sum(flows.values()), bilateral, sum(max(amount, 0.0) for amount in net.values())])
