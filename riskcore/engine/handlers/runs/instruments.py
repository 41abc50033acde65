"""What the loop over a run must know of its instruments, and what it leaves in them."""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from riskcore.engine.handlers.runs.posting import INSTRUMENT, NEVER, NO_FUTURE
from riskcore.state import State
from riskcore.state.contract import Contract
from riskcore.state.ledger import MAX_NET_MILLIONTHS, MILLION, MILLIONTH
from riskcore.state.marks import NO_MARK, Mark, Overruled

_BLANK = np.zeros(1, INSTRUMENT)
_BLANK[[name for name in INSTRUMENT.names or () if name.endswith("_by")]] = NEVER
_BLANK[["overruled_at", "options_marked_at"]] = -math.inf
_BLANK["scale"], _BLANK["future"] = 1, NO_FUTURE
_OF_AN_OPTION = ["sign", "strike", "years", "volatility", "interest_rate", "fixed_scale"]


class Instruments:
    """The instruments of a run whose events are taken on `day`, and whose trades have this `date`.

    An instrument is plain if an event in it changes only its own mark, and two cells of the grid.
    """

    def __init__(
        self, state: State, day: dt.date, date: dt.date, rows: list[int], currencies: Mapping[str | None, int]
    ) -> None:
        """`table` has an `INSTRUMENT` for each of the rows, and then for the futures of any options among them."""
        market = state.market
        self._state, self._market, self._day, self._date = state, market, day, date
        names = market.instruments.listed
        listed = {row: each for row in rows if (each := market.contracts.get(names[row]))} if market.contracts else {}
        options = {row: option for row, each in listed.items() if each.terms.right and (option := market.option(row))}
        futures = [option.underlying for option in options.values()]
        listed |= {row: market.contracts[names[row]] for row in futures}
        self._rows = rows = list(dict.fromkeys([*rows, *futures]))
        self._places = dict(zip(rows, range(len(rows)), strict=True))

        table = self.table = _BLANK.repeat(len(rows))
        current, closes = list(map(market.marks.current.__getitem__, rows)), market.marks.closes
        standing = list(map(market.marks.days[day].get, rows, [NO_MARK] * len(rows)))
        table["price"], table["marked_at"] = [each.price for each in current], [each.time for each in standing]
        table["is_quoted"], table["close"] = [each.quoted for each in standing], [closes[row].price for row in rows]
        table["is_plain"] = [each.price > 0 and each.day <= day for each in current]
        usual = market.first_currency and (market.currency or market.first_currency)
        table["currency"] = currencies.get(usual, 0)
        self._add_exceptions()
        for row, contract in listed.items():
            self._add_contract(table[self._places[row]], row, contract)
            if contract.terms.currency:
                table["currency"][self._places[row]] = currencies.get(contract.terms.currency, 0)
        for row, option in options.items():
            table["future"][self._places[row]] = self._places[option.underlying]
            table[_OF_AN_OPTION][self._places[row]] = (1.0 if option.is_call else -1.0, *option[3:])

    def expect_prices(self, are_to_come: bool) -> None:
        """Fills in how far a trade may stray from a price event, if there are any price events to stray from."""
        if are_to_come or self.table["is_quoted"].any() or self.table["overruled_price"].any():
            variances = self._state.covariance.daily_variances(self._state.settings)
            self.table["daily_move"] = np.sqrt(variances[self._rows])

    def others_unbalanced_since(self) -> float:
        """Returns the start of the oldest imbalance that is outside this run and has no alert yet, or infinity."""
        told = self._state.alert_state.raised.get("imbalance", ())
        names, unbalanced = self._market.instruments.listed, self._state.unbalanced.items()
        return next(
            (since for row, (_, since) in unbalanced if row not in self._places and names[row] not in told), math.inf
        )

    def keep(self, trade_id: Callable[[int], str]) -> None:
        """Enters in the state what the loop has done, in the order in which single events would have."""
        marks, day = self._market.marks, self._day
        standing = marks.days[day]
        for row, price, time, is_quoted, by in self._in_order(
            "first_marked_by", "price marked_at is_quoted last_marked_by"
        ):
            trade = None if is_quoted else (self._date, trade_id(by))
            standing[row] = marks.current[row] = Mark(price, day, time, is_quoted, trade)
        for row, price, time in self._in_order("first_overruled_by", "overruled_price overruled_at"):
            marks.overrule(row, Overruled(Mark(price, day, time, True), {}))
        self._market.spreads.update(self._in_order("first_spread_by", "spread"))

        unbalanced = self._state.unbalanced
        if changed := list(self._in_order("excess_changed_by", "excess unbalanced_by unbalanced_since")):
            for row, excess, by, since in sorted(changed, key=lambda each: each[2]):
                if by != NEVER or not excess:
                    unbalanced.pop(row, None)
                if excess:
                    unbalanced[row] = (excess * MILLIONTH).normalize(), since
            self._state.imbalance_due = self._state.next_imbalance_due()

    def _in_order(self, by: str, fields: str) -> Iterator[Any]:
        """Returns each row for which the column `by` names an event, with these fields, in the events' order."""
        places = np.flatnonzero(self.table[by] != NEVER)
        places = places[self.table[by][places].argsort()]
        columns = (self.table[field][places].tolist() for field in fields.split())
        return zip(map(self._rows.__getitem__, places.tolist()), *columns, strict=True)

    def _add_exceptions(self) -> None:
        """Fills in what only some instruments have: pledges, alerts, spreads, overruled prices and imbalances."""
        state, market, table, places = self._state, self._market, self.table, self._places
        numbers, raised = market.instruments.numbers, state.alert_state.raised

        def among(rows: Any) -> list[int]:
            return [places[row] for row in places.keys() & rows]

        table["is_plain"][among(state.ledger.net.rest) + among(map(numbers.get, state.pledges.pledgers))] = False
        table["is_told_stale"][among(map(numbers.get, raised.get("price_stale", ())))] = True
        table["is_told_unbalanced"][among(map(numbers.get, raised.get("imbalance", ())))] = True
        at = among(market.spreads)
        table["spread"][at] = [market.spreads[self._rows[place]] for place in at]
        at = among(overruled := market.marks.overruled.get(self._day, {}))
        quotes = [overruled[self._rows[place]].mark for place in at]
        table["overruled_price"][at], table["overruled_at"][at] = (
            [each.price for each in quotes],
            [each.time for each in quotes],
        )
        for place in among(state.unbalanced):
            excess, table["unbalanced_since"][place] = state.unbalanced[self._rows[place]]
            table["excess"][place] = millionths = (
                max(min(int(excess * MILLION), MAX_NET_MILLIONTHS), -MAX_NET_MILLIONTHS) or 1
            )
            table["is_plain"][place] &= millionths == excess * MILLION

    def _add_contract(self, instrument: Any, row: int, contract: Contract) -> None:
        market, terms = self._market, contract.terms
        instrument["scale"] = scale = market.scale(contract)
        is_plain = contract.ended < self._date <= (terms.expiry or self._date) and scale > 0
        if not market.has_price(terms.underlying):
            is_plain &= not (contract.splits or contract.fixed_scale or self._is_in_transition(row, contract))
            times = (market.marks.current[each].time for each in market.options_on(row))
            instrument["options_marked_at"] = max(times, default=-math.inf)
        instrument["is_plain"] &= is_plain

    def _is_in_transition(self, row: int, contract: Contract) -> bool:
        """Returns whether a new month has its returns from another, or a dividend lies among the dates in use."""
        market, closes = self._market, self._market.marks.closes
        if (contract.follows and not closes[row].exists) or not all(closes[n].exists for n in market.followers(row)):
            return True
        if not contract.dividends:
            return False
        dates = {self._date, closes[row].dated, market.marks.current[row].dated}
        dates |= {date for date, _ in self._state.ledger.parts}
        return any(contract.dividends_between(each, market.ex_through) for each in dates - {dt.date.min})
