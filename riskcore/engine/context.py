"""What every handler is given: the state, the event's change set and clock, and the steps that handlers share."""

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
from riskcore.model.affiliates import group_heads
from riskcore.model.book import Indices
from riskcore.outputs import Refusal, RejectReason
from riskcore.settings import Settings
from riskcore.state import State, volatility
from riskcore.state.changes import ChangeSet, MarkMove
from riskcore.state.ledger import ZERO
from riskcore.state.marks import Mark, Overruled
from riskcore.state.names import AccountKey
from riskcore.state.trade_records import Record
from riskcore.zone import Zone


class HandlerContext:
    """A handler's access to the book. A method whose name begins with `check` may refuse, and changes nothing."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.changes = ChangeSet()
        """What the current event has changed so far."""
        self.clock = EventClock(state)
        self._parties = np.zeros(0, np.int64)
        self.use_settings(state.settings)

    def use_settings(self, settings: Settings) -> None:
        """Puts settings in force, with the currency and the time zone that follow from them."""
        self.state.settings = settings
        self.state.market.currency = settings.currency
        self.clock.zone = Zone(settings.timezone)

    # Affiliates.

    @cached_property
    def group_heads(self) -> dict[str, str]:
        """The head of each member's group of affiliates, by name. A member that is not listed is its own head."""
        return group_heads(self.state.profiles)

    def set_profile(self, member: Member) -> None:
        """Replaces what is known about a member, which may change who is affiliated with whom."""
        self.state.profiles[member.member] = member
        vars(self).pop("group_heads", None)
        self._parties = np.zeros(0, np.int64)

    def parties(self) -> Indices:
        """Returns a number for each account. Two accounts have the same number if their members `are_one`."""
        accounts = self.state.accounts.listed
        if len(self._parties) != len(accounts):
            numbers: dict[str, int] = {}
            account_heads = (self.group_heads.get(member, member) for member, _ in accounts)
            self._parties = np.array([numbers.setdefault(head, len(numbers)) for head in account_heads])
        return self._parties

    def are_one(self, buyer: str, seller: str) -> bool:
        """Returns whether two members are the same or are affiliates.

        They could name any price, so a trade between them sets no mark.
        """
        return self.group_heads.get(buyer, buyer) == self.group_heads.get(seller, seller)

    def is_own(self, trade: Record) -> bool:
        """Returns whether both sides of a stored trade are known, and their members `are_one`."""
        buy, sell, _ = trade
        accounts = self.state.accounts.listed
        return bool(buy and sell and self.are_one(accounts[buy[0]][0], accounts[sell[0]][0]))

    # Checks.

    def check_price(self, name: str, price: Decimal) -> None:
        """Refuses a price of zero or below, unless it is a future's."""
        if price <= ZERO and not self.state.market.is_future(name):
            detail = f"the price of {name} is {price}, and only a future's can be zero or below"
            raise Refusal(RejectReason.INVALID, detail)

    def check_room(self, present: Collection[Any], names: Iterable[Any], setting: str = "max_instruments") -> list[Any]:
        """Returns those of the names that are not `present`. Refuses them if the total would pass the `setting`."""
        new = [name for name in names if name not in present]
        limit = getattr(self.state.settings, setting)
        if new and len(present) + len(new) > limit:
            raise Refusal(RejectReason.BOOK_FULL, f"the book is at its limit of {limit} ({setting})")
        return new

    def check_instrument_room(self, present: Collection[str], names: Iterable[str]) -> list[str]:
        """Returns those of the instruments that are not `present`. Refuses them if they would pass `max_instruments`.

        A contract that has expired does not count, though it stays in the book while its last close can be corrected.
        """
        new = [name for name in names if name not in present]
        if new and len(present) + len(new) > self.state.settings.max_instruments:
            unexpired = {name for name in present if not self.state.market.expiry_passed(name)}
            self.check_room(unexpired, new)
        return new

    # New accounts and instruments.

    def admit(self, accounts: Iterable[AccountKey], instruments: Mapping[str, Mark]) -> None:
        """Enters those accounts and instruments that are new, or refuses the event if they do not all have room.

        An instrument that is new, or has lost its price, gets the mark that is given for it here.
        """
        state = self.state
        market = state.market
        new_accounts = self.check_room(state.accounts.numbers, _with_house_accounts(accounts), "max_members")
        new_instruments = self.check_instrument_room(market.instruments.numbers, instruments)
        for key in new_accounts:
            self._add_account(key)
        for name in new_instruments:
            self._add_instrument(name, instruments[name])
        state.ledger.make_room(room_for(len(market.instruments.listed)), room_for(len(state.accounts.listed)))

        newly_priced = list(self.changes.new_instruments)
        for name, mark in instruments.items():
            if not market.has_price(name):
                row = market.instruments.numbers[name]
                newly_priced.append(row)
                market.marks.observe(row, mark)
                self.gains_or_loses_price(row)
        if market.contracts:
            for row in newly_priced:
                futures.inherit_history(state, self.changes, row)
                futures.fix_scale(state, self.changes, row)
        rows = newly_priced + [option for row in newly_priced for option in market.options_on(row)]
        self.follow_new_marks(rows)
        self.requote(rows)

    def _add_account(self, key: AccountKey) -> None:
        state = self.state
        if isinstance(key, str):  # A new house account is a new member.
            state.pledges.balances.append({})
            member = state.members.add(key)
            self.changes.collateral.append(member)
        self.changes.new_accounts.append(state.accounts.add(key))
        self.changes.policy = True

    def _add_instrument(self, name: str, mark: Mark) -> None:
        market = self.state.market
        row = market.instruments.add(name)
        self.changes.new_instruments[row] = self.state.covariance.add(row, self.state.settings)
        self.changes.gaps |= bool(market.options_on(row))
        market.marks.add(row, mark)
        if market.valued_on == dt.date.min:
            market.valued_on = mark.day

    def gains_or_loses_price(self, row: int) -> None:
        """Notes that an instrument without a price has got one, or the reverse."""
        self.changes.gaps = True
        # An option's risk is carried by its underlying, and only while that has a price.
        self.changes.everything |= bool(self.state.market.options_on(row))

    # Marks.

    def move_time_and_may_mark(
        self, day: dt.date, time: float, may_be_after_hours: bool = True, opens_day: bool = True
    ) -> bool:
        """Moves the book's time on to a trade or a price, and returns whether that may set a mark.

        One from before the last close may not. With `opens_day`, its day becomes one that awaits a close.
        """
        calendar = self.state.calendar
        calendar.note_market_time(time)
        if day <= calendar.last_close:
            # Dated on the day that has just closed, it may be newer than the close, and not merely late.
            return may_be_after_hours and day == calendar.last_close and time > calendar.stamped_at_close
        if day not in calendar.open_days and opens_day:
            calendar.open_days[day] = self.clock.zone.end_of(day)
            calendar.next_end = min(calendar.next_end, calendar.open_days[day])
        return True

    def observe(self, row: int, mark: Mark) -> bool:
        """Makes a price the instrument's mark, unless a better one stands.

        Returns whether that may change what the instrument is worth, in which case the caller must pass it to
        `follow_new_marks`.
        """
        state = self.state
        market = state.market
        marks = market.marks
        name = market.instruments.listed[row]
        contract = market.contracts.get(name)
        before = marks.current[row]

        has_moved = marks.observe(row, mark, state.settings.price_precedence_seconds)
        if has_moved:
            previous_price = contract.price_on(before, mark.dated) if contract else before.price
            self.changes.moves.append(MarkMove(name, previous_price, mark.price))
        elif mark.quoted and not marks.days[mark.day][row].quoted:
            # A later trade stands. The price event is kept, because it counts after all if that trade is cancelled.
            marks.overrule(row, Overruled(mark, state.trade_store.entries()))
        if marks.overruled and (state.alert_state.raised.get("price_stale") or not marks.current[row].quoted):
            self.changes.contested += (row,)

        if contract is None or marks.current[row] is not mark:
            return has_moved
        futures.fix_scale(state, self.changes, row, before.price)
        # The same price again matters for an option whose underlying has moved, and for a share that has gone ex.
        return has_moved or bool(contract.terms.underlying or contract.dividends_between(before.dated, mark.dated))

    def follow_new_marks(self, rows: list[int]) -> None:
        """Follows up new marks: implies the volatilities of options, and notes the instruments whose value changes."""
        market = self.state.market
        if not market.contracts:
            self.changes.instruments += rows
            return
        # Prices of one instant belong together, whichever of them has come first.
        rows = [*rows, *(option for row in rows for option in volatility.priced_with(market, row))]
        self.requote([row for row in dict.fromkeys(rows) if self._revalue(row)])

    def _revalue(self, row: int) -> bool:
        """Returns whether a new mark changes an instrument's value. For an option, it implies the volatility anew.

        An option's mark changes its value only through that volatility.
        """
        market = self.state.market
        contract = market.contract_at(row)
        if not (contract and market.has_price(contract.terms.underlying)):
            return True
        before = contract.volatility
        volatility.imply(market, row)
        return contract.volatility != before

    def requote(self, rows: list[int]) -> None:
        """Notes that the kernel needs new quotes of these instruments, and of new months that use their returns."""
        market = self.state.market
        self.changes.instruments += rows
        if market.contracts:
            followers = (follower for row in rows for follower in market.followers(row))
            self.changes.instruments += (follower for follower in followers if not market.marks.closes[follower].exists)


def _with_house_accounts(accounts: Iterable[AccountKey]) -> list[AccountKey]:
    """Returns each of the accounts once, after the house account of its member.

    In a book without client accounts, a member and its account then have the same number.
    """
    keys: list[AccountKey] = []
    for key in accounts:
        house = key if isinstance(key, str) else key[0]
        keys += (house, key)
    return list(dict.fromkeys(keys))
