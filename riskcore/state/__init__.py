"""All that the engine remembers, apart from what the kernel can compute from it."""

import math
from decimal import Decimal
from functools import partial

import msgspec
import numpy as np
from msgspec import field

from riskcore.events import Member
from riskcore.model import options
from riskcore.model.book import ROUNDING, Book, Fit, Floats, LastClose
from riskcore.settings import Settings
from riskcore.state.alert_state import AlertState, HeldAlerts
from riskcore.state.arrivals import Arrivals
from riskcore.state.backtest import BacktestState
from riskcore.state.calendar import Calendar
from riskcore.state.closed_days import ClosedDays
from riskcore.state.collateral import Pledges
from riskcore.state.contract import Contract
from riskcore.state.covariance import Covariance
from riskcore.state.debts import Debts
from riskcore.state.ledger import UNTIL_EXPIRY, Ledger
from riskcore.state.market import Market
from riskcore.state.names import Accounts, Names
from riskcore.state.stress import Stress
from riskcore.state.trade_store import TradeStore


class Policy(msgspec.Struct):
    """What `riskcore.model.policy` fixes between refits."""

    fit: Fit | None = None
    previous: list[float] = []
    """Each account's requirement after the last close."""
    next_refit: float = -math.inf
    awaits_positions: bool = False
    fund_used: float | None = None


class State(msgspec.Struct):
    """A snapshot stores this as it stands. So any change of a field, at any depth, needs a step in `migrations`."""

    settings: Settings
    seq: int = 0
    trades: int = 0
    members: Names = field(default_factory=Names)
    accounts: Accounts = field(default_factory=Accounts)
    profiles: dict[str, Member] = {}
    calendar: Calendar = field(default_factory=Calendar)
    arrivals: Arrivals = field(default_factory=Arrivals)
    trade_store: TradeStore = field(default_factory=TradeStore, name="register")
    ledger: Ledger = field(default_factory=Ledger)
    market: Market = field(default_factory=Market)
    covariance: Covariance = field(default_factory=Covariance)
    closed: ClosedDays = field(default_factory=ClosedDays)
    pledges: Pledges = field(default_factory=Pledges)
    debts: Debts = field(default_factory=Debts)
    alert_state: AlertState = field(default_factory=AlertState, name="told")
    held_alerts: HeldAlerts = field(default_factory=HeldAlerts, name="watch")
    upgrading: bool = False
    """Whether `told` is the word of another version of the model, which this one has yet to go over."""
    unbalanced: dict[int, tuple[Decimal, float]] = {}
    """For each instrument whose buys and sells differ, the ledger's `excess` and since when, oldest first."""
    imbalance_due: float = math.inf
    missing: dict[str, list[int]] = {}
    """The rates, prices and haircuts that are wanted, each with the members whose figures lack something for it."""
    factors: dict[str, dict[str, float]] = {}
    stresses: dict[str, dict[str, float]] = {}
    stress: Stress = field(default_factory=Stress)
    policy: Policy = field(default_factory=Policy)
    last_close: LastClose | None = None
    backtest: BacktestState = field(default_factory=BacktestState)

    @property
    def wake_at(self) -> float:
        """Before this event time, nothing comes of time alone but an imbalance, and what the kernel's wires watch."""
        alerts = min(self.calendar.next_end, self.arrivals.doubted_until)
        return min(alerts, self.stress.expires_at, self.policy.next_refit, self.market.next_ex)

    def next_imbalance_due(self) -> float:
        dues = (since + self.settings.imbalance_seconds for _, since in self.unbalanced.values())
        return next((due for due in dues if due > self.calendar.now), math.inf)

    def owner(self, account: int) -> int:
        return self.members.numbers[self.accounts.listed[account][0]]

    def within_a_day(self, row: int, price: float) -> tuple[float, float]:
        """The prices that are a day's volatility under and over this one."""
        contract, variance = self.market.contract_at(row), self.covariance.daily_variance(row, self.settings)
        move = math.sqrt(variance) * ((contract and contract.fixed_scale) or price)
        return price - move, price + move

    def with_dividends(self) -> list[int]:
        """The stocks that have a dividend still to come, or one since the oldest trade that has yet to settle."""
        market, numbers = self.market, self.market.instruments.numbers
        oldest = min((date for date, _ in self.ledger.parts if date != UNTIL_EXPIRY[0]), default=market.ex_through)
        past = min(oldest, market.ex_through)
        names = (name for name, each in market.contracts.items() if any(paid.date > past for paid in each.dividends))
        return [numbers[name] for name in names if name in numbers]

    def without_dividends(self, cost: float, row: int, contract: Contract, account: int) -> float:
        """The ledger's cost of a holding, less the dividends that the mark has gone without since its trades."""
        paid = math.fsum(
            amount * float(part.holding(row, account)[0]) / contract.units_per_share
            for (date, _), part in self.ledger.parts.items()
            if (amount := contract.dividends_between(date, self.market.ex_through))
        )
        return cost - paid if abs(cost - paid) > ROUNDING * abs(paid) else 0.0

    def incomplete(self) -> set[int]:
        """The members of whose figures something is left out, for want of a price."""
        return {member for members in self.missing.values() for member in members}

    def contracts(self) -> dict[int, Contract]:
        rows = range(len(self.market.instruments.listed))
        return {row: contract for row in rows if (contract := self.market.contract_at(row))}

    def holdings(self) -> tuple[Floats, Floats]:
        """The quantities and the costs, as `Book` has them."""
        market, contracts = self.market, self.contracts()
        quantities, costs = self.ledger.matrices(len(market.instruments.listed), len(self.accounts.listed))
        for row, contract in contracts.items():
            if contract.splits:
                quantities[row] /= float(contract.units_per_share)
        for row in self.with_dividends():
            between = partial(contracts[row].dividends_between, end=market.ex_through)
            parts = (part for (date, _), part in self.ledger.parts.items() if between(date))
            for account in {each for part in parts for each in part.holdings(row)}:
                costs[row, account] = self.without_dividends(costs[row, account], row, contracts[row], account)
        return quantities, costs

    def book(self) -> Book:
        market, members, accounts = self.market, self.members.listed, len(self.accounts.listed)
        names, rows = market.instruments.listed, range(len(market.instruments.listed))
        (quantities, costs), contracts = self.holdings(), self.contracts()
        marks, scales, levels, returns = np.array([market.quote(row) for row in rows]).reshape(-1, 4).T.copy()
        listed = tuple(option for row in contracts if (option := market.option(row)))
        carriers, exposures = np.arange(len(names)), levels * scales
        if listed:
            terms = options.columns(listed)
            marks[terms.row], deltas = options.value_and_delta(terms, marks[terms.underlying])
            carriers[terms.row] = terms.underlying
            exposures[terms.row] = deltas * levels[terms.underlying] * scales[terms.row]
        ages, halts = self.covariance.ages_and_halts(self.settings)
        return Book(
            settings=self.settings,
            instruments=tuple(names),
            members=tuple(members),
            accounts=tuple(self.accounts.listed),
            owners=np.array([self.owner(account) for account in range(accounts)], dtype=np.int64),
            quantities=quantities,
            costs=costs,
            marks=marks,
            scales=scales,
            unit_exposures=exposures,
            carriers=carriers,
            returns=returns,
            covariance=self.covariance.effective(self.settings),
            collateral=np.array([self.pledges.value(member, market)[0] for member in range(len(members))]),
            owed=np.array([self.debts.owed.get(member, 0.0) for member in range(len(members))]),
            spreads=np.array([market.spreads.get(row, 0.0) for row in rows]),
            history=self.covariance.returns(len(names)),
            previous_requirements=np.pad(np.array(self.policy.previous), (0, accounts - len(self.policy.previous))),
            fit=self.policy.fit and self.policy.fit.padded(accounts),
            in_stress=self.stress.releases_buffer,
            stresses=dict(self.stresses),
            options=listed,
            fixed_scales={row: each.fixed_scale for row, each in contracts.items() if each.fixed_scale},
            halts={
                row: lost
                for row, lost in halts.items()
                if lost and not (row in contracts and (contracts[row].terms.right or market.expiry_passed(names[row])))
            },
            ages=dict(enumerate(ages)),
            dividends={row: each.paid(market.ex_through) for row, each in contracts.items() if each.dividends},
            pledged=self.pledges.by_stock(market),
            terms={name: contract.terms for name, contract in market.contracts.items()},
            profiles=dict(self.profiles),
            factors=dict(self.factors),
            last_close=self.last_close and _padded(self.last_close, quantities, exposures),
        )


def _padded(close: LastClose, quantities: Floats, exposures: Floats) -> LastClose:
    """To today's shapes. Nobody held what has appeared since, and its price has not moved."""
    then, (rows, columns) = np.zeros_like(quantities), close.quantities.shape
    then[:rows, :columns] = close.quantities
    prices = np.concatenate([close.unit_exposures, exposures[rows:]])
    prices = np.where(then.any(axis=1) | (prices != 0), prices, exposures)  # Its place may have been vacant.
    return LastClose(close.date, close.margin_a, then, prices, np.pad(close.returns, (0, len(exposures) - rows)))
