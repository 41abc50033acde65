"""Instruments and currencies: their terms, their prices, and so what one unit of each is worth."""

import datetime as dt
import math
from collections.abc import Iterator

import msgspec
from msgspec import field

from riskcore.events import Instrument
from riskcore.model.book import Option
from riskcore.state.contract import Contract, return_base
from riskcore.state.marks import Mark, Marks
from riskcore.state.names import Names


class Market(msgspec.Struct):
    """The instruments and currencies of a book.

    An instrument gets a row with its first price. It has a `Contract` only if it differs from a plain stock in the
    book's currency, and may have that before it has a row.
    """

    currency: str = ""
    """The book's currency, as in the settings. Empty if they name none."""
    first_currency: str = ""
    """The first currency that a trade named. It stands in for the book's while the settings name none."""
    valued_on: dt.date = dt.date.min
    """The day from which options' time to expiry counts: that of the last close, or before one, of the first price."""
    closed_on: dt.date = dt.date.min
    """The date of the last close."""
    ex_through: dt.date = dt.date.min
    """The latest ex-date that has begun. Shares are valued without the dividends up to this date."""
    next_ex: float = math.inf
    """The time at which the next ex-date begins."""
    instruments: Names = field(default_factory=Names)
    marks: Marks = field(default_factory=Marks)
    """The instruments' prices, each in its own currency."""
    spreads: dict[int, float] = {}
    """The last bid-ask spread of each instrument that has had one, as a share of its level (see `quote`)."""
    contracts: dict[str, Contract] = {}
    """The contracts, by the name of their instrument."""
    retired: dict[str, dt.date] = {}
    """The contracts that have left the book, each with its expiry, so that none comes back as a stock."""
    currencies: Names = field(default_factory=Names)
    rates: Marks = field(default_factory=Marks)
    """The price of one unit of each currency, in the book's currency."""

    def contract(self, name: str) -> Contract:
        """Returns an instrument's contract, after creating that of a plain stock if it has none."""
        if name not in self.contracts:
            self.contracts[name] = Contract(Instrument(instrument=name))
        return self.contracts[name]

    def contract_at(self, row: int) -> Contract | None:
        return self.contracts.get(self.instruments.listed[row])

    def contracts_by_row(self) -> dict[int, Contract]:
        """Returns the contracts of the instruments that have a row, in the order of their rows."""
        contracts = self.contracts
        return {row: contracts[name] for row, name in enumerate(self.instruments.listed) if name in contracts}

    def is_future(self, name: str) -> bool:
        return name in self.contracts and self.contracts[name].terms.kind == "future"

    def expiry_passed(self, name: str) -> dt.date | None:
        """Returns a contract's expiry if the book has closed that day, and otherwise None."""
        expiry = self.contracts[name].terms.expiry if name in self.contracts else self.retired.get(name)
        return expiry if expiry and expiry <= self.closed_on else None

    def enter_currency(self, currency: str, first: Mark) -> int:
        """Returns a currency's number. A currency that is new is added, with `first` as its rate."""
        if currency not in self.currencies.numbers:
            self.rates.add(self.currencies.add(currency), first)
        return self.currencies.numbers[currency]

    def has_price(self, name: str | None) -> bool:
        row = self.instruments.numbers.get(name or "")
        return row is not None and self.marks.current[row].exists

    def is_foreign(self, currency: str | None) -> bool:
        return currency is not None and currency != self.currency

    def rate(self, currency: str | None) -> float | None:
        """Returns what one unit of a currency is worth in the book's, or None if it has no rate yet."""
        if not self.is_foreign(currency):
            return 1.0
        number = self.currencies.numbers.get(currency or "")
        return None if number is None else self.rates.current[number].price

    def currency_number(self, row: int) -> int | None:
        """Returns the number of an instrument's currency, if that is foreign and has a rate."""
        contract = self.contract_at(row)
        currency = contract.terms.currency if contract else None
        return self.currencies.numbers.get(currency or "") if self.is_foreign(currency) else None

    def lacks(self, contract: Contract) -> str | None:
        """Names the missing rate or price without which an instrument cannot be valued, if there is one."""
        terms = contract.terms
        if self.rate(terms.currency) is None:
            return f"rate:{terms.currency}"
        if terms.underlying and not self.has_price(terms.underlying):
            return f"price:{terms.underlying}"
        return None

    def scale(self, contract: Contract) -> float:
        """Returns what one point of an instrument's price is worth in the book's currency. 0 if it cannot be valued."""
        terms = contract.terms
        if terms.underlying and not self.has_price(terms.underlying):
            return 0.0
        return float(terms.multiplier) * (self.rate(terms.currency) or 0.0)

    def option(self, row: int, valued_on: dt.date | None = None) -> Option | None:
        """Returns what the pricing formulas need to know of an option, as of `valued_on` or else the book's own day.

        It returns None if the instrument is no option, or if its underlying has no price yet.
        """
        contract = self.contract_at(row)
        if not contract or not self.has_price(contract.terms.underlying):
            return None
        terms = contract.terms
        assert terms.expiry and terms.strike is not None and terms.underlying
        underlying_row = self.instruments.numbers[terms.underlying]
        bachelier_scale = self.contracts[terms.underlying].bachelier_scale
        days_to_expiry = max((terms.expiry - (valued_on or self.valued_on)).days, 1)
        years = days_to_expiry / 365
        is_call = terms.right == "call"
        strike = float(terms.strike)
        interest_rate = float(terms.interest_rate)
        return Option(row, underlying_row, is_call, strike, years, contract.volatility, interest_rate, bachelier_scale)

    def options_on(self, row: int) -> list[int]:
        """Returns the rows of the options on a future. An option that has no row yet is left out."""
        contract = self.contract_at(row)
        if not contract:
            return []
        rows = self.instruments.numbers
        return [rows[name] for name in contract.options if name in rows]

    def followers(self, row: int) -> Iterator[int]:
        """Yields the rows of the months that began with this future's returns, and of those that began with theirs."""
        contract = self.contract_at(row)
        if not contract:
            return
        for name in contract.followers:
            follower = self.instruments.numbers[name]
            yield follower
            yield from self.followers(follower)

    def quote(self, row: int) -> tuple[float, float, float, float]:
        """Returns an instrument's mark, its scale, its level, and its return since the last close.

        The level is what a return is a share of: the mark, or the fixed scale of a future with absolute changes. An
        option that can be valued has its volatility in the place of its mark, and neither a level nor a return.
        """
        mark = self.marks.current[row]
        contract = self.contract_at(row) if self.contracts else None
        if not contract:
            close = self.marks.closes[row]
            change = math.log(mark.price / close.price) if close.price else 0.0
            return mark.price, 1.0, mark.price, change
        scale = self.scale(contract)
        if self.has_price(contract.terms.underlying):
            return contract.volatility, scale, 0.0, 0.0
        price = contract.price_on(mark, self.ex_through)
        level = return_base(contract, price)
        return price, scale, level, self.change(row, 0, dt.date.max) or 0.0

    def change(self, row: int, back: int, day: dt.date) -> float | None:
        """Returns an instrument's return at one close, or None if it had no price by then.

        `back` counts closes into the past: 1 is the last, and 0 the one to come. `day` is the date of that close. With
        no price at the close before, a new month has the return of the month that it follows, and any other has 0.
        """
        before = self.marks.at_close(row, back + 1)
        after = self.marks.at_close(row, back)
        contract = self.contract_at(row)
        if before.exists:
            return contract.change(before, after, day) if contract else math.log(after.price / before.price)
        if contract and contract.follows:
            followed = self.change(self.instruments.numbers[contract.follows], back, day)
            if followed is not None:
                return followed
        return 0.0 if after.exists else None
