"""What a handler works with: the state, a note of what it has touched, and the steps that handlers share."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from riskcore.engine import futures
from riskcore.engine.clock import EventClock
from riskcore.events import Member
from riskcore.kernel.arrays import room_for
from riskcore.model.affiliates import heads
from riskcore.model.book import Indices
from riskcore.outputs import Refusal, RejectReason
from riskcore.settings import Settings
from riskcore.state import State, volatility
from riskcore.state.changes import ChangeSet
from riskcore.state.ledger import ZERO
from riskcore.state.marks import Mark, Overruled
from riskcore.state.names import AccountKey
from riskcore.state.trade_store import Record
from riskcore.zone import Zone


class HandlerContext:
    def __init__(self, state: State) -> None:
        self.state, self.changes = state, ChangeSet()
        self.clock = EventClock(state)
        self._parties = np.zeros(0, np.int64)
        self.use(state.settings)

    def use(self, settings: Settings) -> None:
        self.state.settings, self.state.market.currency = settings, settings.currency
        self.clock.zone = Zone(settings.timezone)

    @cached_property
    def heads(self) -> dict[str, str]:
        return heads(self.state.profiles)

    def describe(self, member: Member) -> None:
        self.state.profiles[member.member] = member
        vars(self).pop("heads", None)
        self._parties = np.zeros(0, np.int64)

    def parties(self) -> Indices:
        """For each account a number, which is the same for those whose members `are_one`."""
        if len(self._parties) != len(accounts := self.state.accounts.listed):
            numbers: dict[str, int] = {}
            self._parties = np.array(
                [numbers.setdefault(self.heads.get(name, name), len(numbers)) for name, _ in accounts]
            )
        return self._parties

    def are_one(self, buyer: str, seller: str) -> bool:
        """Whether they are one member, or have one parent. They could name any price, so their trade sets no mark."""
        return self.heads.get(buyer, buyer) == self.heads.get(seller, seller)

    def is_own(self, trade: Record) -> bool:
        buy, sell, accounts = trade[0], trade[1], self.state.accounts.listed
        return bool(buy and sell and self.are_one(accounts[buy[0]][0], accounts[sell[0]][0]))

    def check_price(self, name: str, price: Decimal) -> None:
        if price <= ZERO and not self.state.market.is_future(name):
            detail = f"the price of {name} is {price}, and only a future's can be zero or below"
            raise Refusal(RejectReason.INVALID, detail)

    def admit(self, accounts: Iterable[AccountKey], instruments: Mapping[str, Mark]) -> None:
        """Enters those accounts and instruments that are new, if the book has room for them all."""
        state, market, changes = self.state, self.state.market, self.changes
        # A member's house account comes first, so that without client accounts a member and its account are one.
        keys = dict.fromkeys(key for each in accounts for key in (each if isinstance(each, str) else each[0], each))
        new_accounts = self.check_room(state.accounts.numbers, keys, "max_members")
        new_instruments = self.check_instrument_room(market.instruments.numbers, instruments)
        for key in new_accounts:
            if isinstance(key, str):
                state.pledges.balances.append({})
                changes.collateral.append(state.members.add(key))
            changes.new_accounts.append(state.accounts.add(key))
            changes.policy = True
        for name in new_instruments:
            row = market.instruments.add(name)
            changes.new_instruments[row] = state.covariance.add(row, state.settings)
            changes.gaps |= bool(market.options_on(row))
            market.marks.add(row, instruments[name])
            if market.valued_on == dt.date.min:
                market.valued_on = instruments[name].day
        state.ledger.make_room(room_for(len(market.instruments.listed)), room_for(len(state.accounts.listed)))
        rows = list(changes.new_instruments)
        for name, mark in instruments.items():
            if not market.has_price(name):
                rows.append(row := market.instruments.numbers[name])
                market.marks.observe(row, mark)
                self.gains_or_loses_price(row)
        for row in rows if market.contracts else ():
            futures.inherit(state, changes, row)
            futures.fix_scale(state, changes, row)
        rows += [option for row in rows for option in market.options_on(row)]
        self.remark(rows)
        self.requote(rows)

    def gains_or_loses_price(self, row: int) -> None:
        self.changes.gaps = True
        self.changes.everything |= bool(self.state.market.options_on(row))  # Their risk gains or loses its carrier.

    def check_room(self, present: Collection[Any], names: Iterable[Any], setting: str = "max_instruments") -> list[Any]:
        """Those of the names that are new. It refuses them if they would pass the setting."""
        new = [name for name in names if name not in present]
        if new and len(present) + len(new) > (limit := getattr(self.state.settings, setting)):
            raise Refusal(RejectReason.BOOK_FULL, f"the book is at its limit of {limit} ({setting})")
        return new

    def check_instrument_room(self, present: Collection[str], names: Iterable[str]) -> list[str]:
        """A contract that has expired does not count, though it stays while its last close can be corrected."""
        new = [name for name in names if name not in present]
        if new and len(present) + len(new) > self.state.settings.max_instruments:
            self.check_room({name for name in present if not self.state.market.expiry_passed(name)}, new)
        return new

    def is_timely(self, day: dt.date, time: float, may_be_after_hours: bool = True, opens_day: bool = True) -> bool:
        """Moves time on to a trade or a price. Says whether it may set a mark: one from before a close may not."""
        calendar = self.state.calendar
        calendar.stamp(time)
        if day <= calendar.last_close:
            # Dated on the day that has just closed, it may be newer than the close, and not merely late.
            return may_be_after_hours and day == calendar.last_close and time > calendar.stamped_at_close
        if day not in calendar.open_days and opens_day:
            calendar.open_days[day] = self.clock.zone.end_of(day)
            calendar.next_end = min(calendar.next_end, calendar.open_days[day])
        return True

    def observe(self, row: int, mark: Mark) -> bool:
        """Takes an instrument's price, unless a better one stands. Says whether it is news, and so to `remark`."""
        state, market, marks = self.state, self.state.market, self.state.market.marks
        before, name = marks.current[row], market.instruments.listed[row]
        contract = market.contracts.get(name)
        if has_moved := marks.observe(row, mark, state.settings.price_precedence_seconds):
            self.changes.moves.append(
                (name, contract.price_on(before, mark.dated) if contract else before.price, mark.price)
            )
        elif mark.quoted and not marks.days[mark.day][row].quoted:
            marks.overrule(row, Overruled(mark, state.trade_store.entries()))
        if marks.overruled and (state.alert_state.raised.get("price_stale") or not marks.current[row].quoted):
            self.changes.feeds += (row,)
        if contract is None or marks.current[row] is not mark:
            return has_moved
        futures.fix_scale(state, self.changes, row, before.price)
        # The same price again is news for an option whose underlying has moved, and for a share that has gone ex.
        return has_moved or bool(contract.terms.underlying or contract.dividends_between(before.dated, mark.dated))

    def remark(self, rows: list[int]) -> None:
        """These instruments have new marks."""
        market = self.state.market
        if not market.contracts:
            self.changes.instruments += rows
            return
        # Prices of one instant belong together, whichever of them has come first.
        rows = [*rows, *(option for row in rows for option in volatility.priced_with(market, row))]
        self.requote([row for row in dict.fromkeys(rows) if self._changes_worth(row)])

    def _changes_worth(self, row: int) -> bool:
        """An option's mark does so only through the volatility that it implies."""
        market = self.state.market
        contract = market.contract_at(row)
        if not (contract and market.has_price(contract.terms.underlying)):
            return True
        before = contract.volatility
        volatility.imply(market, row)
        return contract.volatility != before

    def requote(self, rows: list[int]) -> None:
        market = self.state.market
        self.changes.instruments += rows
        if market.contracts:
            followers = (each for row in rows for each in market.followers(row))
            self.changes.instruments += (each for each in followers if not market.marks.closes[each].exists)
