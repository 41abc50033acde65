"""All that the engine remembers, apart from what the kernel can compute from it.

Members, accounts, instruments and currencies are numbered as they appear, and most of the state refers to them by
number. An instrument's number is called its row. A time is in POSIX seconds, and is event time unless it says
otherwise.
"""

import math
from decimal import Decimal

import msgspec
import numpy as np
from msgspec import field

from riskcore.events import Member
from riskcore.model.book import ROUNDING, Book, Fit, Floats, LastClose
from riskcore.settings import Settings
from riskcore.state import book_parts
from riskcore.state.alert_state import AlertState, HeldAlerts
from riskcore.state.arrivals import Arrivals
from riskcore.state.backtest import BacktestState
from riskcore.state.calendar import Calendar
from riskcore.state.closed_days import ClosedDays
from riskcore.state.collateral import Pledges
from riskcore.state.contract import Contract, return_base
from riskcore.state.covariance import Covariance
from riskcore.state.debts import Debts
from riskcore.state.ledger import UNTIL_EXPIRY, Ledger
from riskcore.state.market import Market
from riskcore.state.names import Accounts, Names
from riskcore.state.stress import Stress
from riskcore.state.trade_store import TradeStore


class Policy(msgspec.Struct):
    """The inputs of the requirement that stay fixed between refits. See `riskcore.model.policy`."""

    fit: Fit | None = None
    """The result of the last refit. None if the margin method and the margin rule need none."""
    previous: list[float] = []
    """Each account's requirement after the last close, in the book's currency."""
    next_refit: float = -math.inf
    """The time at which the next refit is due: -inf for the next event, and inf if none is scheduled."""
    awaits_positions: bool = False
    """Whether the last refit found an empty book, so that the first position must bring another."""
    fund_used: float | None = None
    """The share of the default fund that Cover 2 took at the last refit. None without a fund or a stress to try."""


class State(msgspec.Struct):
    """The state of one book.

    A snapshot stores this as it stands. So any change of a field, at any depth, needs a step in `migrations`.
    """

    settings: Settings
    seq: int = 0
    """How many events have been read, rejected ones too."""
    trades: int = 0
    """How many trade reports have been accepted. Opening positions do not count."""
    members: Names = field(default_factory=Names)
    accounts: Accounts = field(default_factory=Accounts)
    profiles: dict[str, Member] = {}
    """The last `member` event of each member that has had one, by name."""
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
    """Whether `alert_state` comes from another version of the model, and this version has yet to reconcile it."""
    unbalanced: dict[int, tuple[Decimal, float]] = {}
    """For each instrument whose buys and sells differ, the ledger's `excess` and the time it began. Oldest first."""
    imbalance_due: float = math.inf
    """The next time at which an imbalance will have lasted `imbalance_seconds`, and so needs an alert."""
    missing: dict[str, list[int]] = {}
    """The rates, prices and haircuts that the book lacks, such as "rate:SEK", each with the members that need it."""
    factors: dict[str, dict[str, float]] = {}
    """The user's risk factors by name, each as weights by instrument."""
    stresses: dict[str, dict[str, float]] = {}
    """The user's stress scenarios by name, each as price shocks by instrument."""
    stress: Stress = field(default_factory=Stress)
    """Whether the market is in a period of stress."""
    policy: Policy = field(default_factory=Policy)
    last_close: LastClose | None = None
    """The positions and figures of the last close, for the backtest and for explaining the change since."""
    backtest: BacktestState = field(default_factory=BacktestState)

    @property
    def wake_at(self) -> float:
        """The earliest time at which something falls due through the passing of time alone.

        It leaves out imbalances, which have `imbalance_due`, and the deadlines that the kernel's thresholds watch.
        """
        return min(
            self.calendar.next_end,
            self.arrivals.doubted_until,
            self.stress.expires_at,
            self.policy.next_refit,
            self.market.next_ex,
        )

    def next_imbalance_due(self) -> float:
        """Returns the next time at which an imbalance will have lasted `imbalance_seconds`, or inf if none will."""
        for _, since in self.unbalanced.values():
            due = since + self.settings.imbalance_seconds
            if due > self.calendar.now:
                return due
        return math.inf

    def owner(self, account: int) -> int:
        """Returns the number of the member that has this account."""
        return self.members.numbers[self.accounts.listed[account][0]]

    def within_a_day(self, row: int, price: float) -> tuple[float, float]:
        """Returns the prices that lie one daily standard deviation below and above this price of an instrument."""
        level = return_base(self.market.contract_at(row), price)
        move = math.sqrt(self.covariance.daily_variance(row, self.settings)) * level
        return price - move, price + move

    def rows_with_open_dividends(self) -> list[int]:
        """Returns the rows of the stocks that have a dividend still to come, or since the oldest unsettled trade."""
        market = self.market
        rows = market.instruments.numbers
        trade_dates = (date for date, _ in self.ledger.parts if date != UNTIL_EXPIRY[0])
        oldest_trade_date = min(trade_dates, default=market.ex_through)
        cutoff = min(oldest_trade_date, market.ex_through)
        return [
            rows[name]
            for name, contract in market.contracts.items()
            if name in rows and any(dividend.date > cutoff for dividend in contract.dividends)
        ]

    def cost_less_dividends(self, cost: float, row: int, contract: Contract, account: int) -> float:
        """Returns the ledger's `cost` of a holding, less the dividends that have gone ex since its trades.

        The mark has dropped by those dividends, and the drop must not count as a loss.
        """
        amounts = []
        for (trade_date, _), part in self.ledger.parts.items():
            if per_share := contract.dividends_between(trade_date, self.market.ex_through):
                units, _ = part.holding(row, account)
                amounts.append(per_share * float(units) / contract.units_per_share)
        paid = math.fsum(amounts)
        return cost - paid if abs(cost - paid) > ROUNDING * abs(paid) else 0.0

    def incomplete(self) -> set[int]:
        """Returns the members whose figures leave something out, because a rate, a price or a haircut is missing."""
        return {member for members in self.missing.values() for member in members}

    def holdings(self) -> tuple[Floats, Floats]:
        """Returns the quantities and the costs as `Book` has them: in shares after splits, and less dividends."""
        market = self.market
        contracts = market.contracts_by_row()
        quantities, costs = self.ledger.matrices(len(market.instruments.listed), len(self.accounts.listed))
        for row, contract in contracts.items():
            if contract.splits:
                quantities[row] /= float(contract.units_per_share)
        for row in self.rows_with_open_dividends():
            for account in self._holders_across_dividends(row, contracts[row]):
                costs[row, account] = self.cost_less_dividends(costs[row, account], row, contracts[row], account)
        return quantities, costs

    def _holders_across_dividends(self, row: int, contract: Contract) -> set[int]:
        """Returns the accounts whose cost of a stock `cost_less_dividends` may change."""
        holders: set[int] = set()
        for (trade_date, _), part in self.ledger.parts.items():
            if contract.dividends_between(trade_date, self.market.ex_through):
                holders.update(part.holdings(row))
        return holders

    def book(self) -> Book:
        """Returns a copy of all that the figures depend on, in the form that the model's formulas take."""
        market = self.market
        instrument_count = len(market.instruments.listed)
        member_count = len(self.members.listed)
        account_count = len(self.accounts.listed)

        contracts = market.contracts_by_row()
        quantities, costs = self.holdings()
        prices = book_parts.prices(market, contracts)
        ages, halts = self.covariance.ages_and_halts(self.settings)
        policy = self.policy
        return Book(
            settings=self.settings,
            instruments=tuple(market.instruments.listed),
            members=tuple(self.members.listed),
            accounts=tuple(self.accounts.listed),
            owners=np.array([self.owner(account) for account in range(account_count)], dtype=np.int64),
            quantities=quantities,
            costs=costs,
            marks=prices.marks,
            scales=prices.scales,
            unit_exposures=prices.unit_exposures,
            carriers=prices.carriers,
            returns=prices.returns,
            covariance=self.covariance.effective(self.settings),
            collateral=np.array([self.pledges.value(member, market)[0] for member in range(member_count)]),
            owed=np.array([self.debts.owed.get(member, 0.0) for member in range(member_count)]),
            spreads=np.array([market.spreads.get(row, 0.0) for row in range(instrument_count)]),
            history=self.covariance.returns(instrument_count),
            previous_requirements=np.pad(np.array(policy.previous), (0, account_count - len(policy.previous))),
            fit=policy.fit.padded(account_count) if policy.fit else None,
            in_stress=self.stress.releases_buffer,
            stresses=dict(self.stresses),
            options=prices.options,
            fixed_scales=book_parts.fixed_scales(contracts),
            halts=book_parts.charged_halts(halts, market),
            ages=dict(enumerate(ages)),
            dividends=book_parts.past_dividends(contracts, market.ex_through),
            pledged=self.pledges.by_stock(market),
            terms={name: contract.terms for name, contract in market.contracts.items()},
            profiles=dict(self.profiles),
            factors=dict(self.factors),
            last_close=book_parts.padded_close(self.last_close, quantities, prices.unit_exposures),
        )
