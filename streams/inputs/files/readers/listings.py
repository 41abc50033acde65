"""Gives each contract of a run one name, although every file spells it in its own way."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from riskcore.events import Instrument
from streams.errors import InputError
from streams.inputs.contracts import ContractDescription, Naming
from streams.inputs.files.inputs import Note
from streams.inputs.files.schema.columns import likeness, list_first
from streams.inputs.files.values.records import checked_name


class Listings:
    """The contracts that a run's files have mentioned, and the name of each.

    Terms are read first, then trades and positions, and then prices. The first to mention a contract names it.
    """

    def __init__(self, naming: Naming, note: Note) -> None:
        self.naming: Naming = naming
        self._note = note
        self._defined: dict[str, Instrument] = {}
        self._held: dict[ContractDescription, str] = {}
        """The name of each description that a trade or position has given."""
        self._names: dict[ContractDescription, str] = {}
        """The name for each way to describe a contract that is defined or held."""
        self._contracts: dict[str, list[ContractDescription]] = defaultdict(list)
        """The descriptions of each contract that is held, by its name."""
        self._months: dict[ContractDescription, dict[str, str]] = defaultdict(dict)
        """The name for each expiry, by the contract's description without its expiry."""
        self._of_symbol: dict[str, set[str]] = defaultdict(set)
        """The names of the held contracts that have each symbol."""
        self._likenesses: set[str] = set()
        self._guessed: dict[str, str] = {}
        """The contract that each bare symbol was taken for, to be noted at the end."""

    @property
    def symbols(self) -> Collection[str]:
        """The symbols of the contracts that are traded or held."""
        return self._of_symbol.keys()

    @property
    def has_derivatives(self) -> bool:
        return any(description.is_derivative for contracts in self._contracts.values() for description in contracts)

    def resembles(self, symbol: str) -> bool:
        """Whether the symbol differs from one that is held only in case, punctuation or leading zeros."""
        return symbol not in self._of_symbol and likeness(symbol) in self._likenesses

    def is_defined(self, name: str) -> bool:
        return name in self._defined

    def define(self, terms: Instrument, symbol: str | None = None) -> None:
        """Records an instrument's terms, so that it can be found by its expiry with its symbol, family or underlying.

        `symbol` is the one in its row, if that differs from its name.
        """
        self._defined[terms.instrument] = terms
        if terms.expiry:
            future = self._defined.get(terms.underlying or "")
            stated = ContractDescription("", f"{terms.expiry:%Y%m%d}", (terms.right or "")[:1].upper(), terms.strike)
            for alias in filter(None, (symbol, terms.family, terms.underlying, future.family if future else None)):
                self._names.setdefault(stated._replace(symbol=alias), terms.instrument)
            self._index_by_expiry(
                stated._replace(symbol=symbol) if symbol else ContractDescription.named(terms.instrument),
                terms.instrument,
            )

    def held(self, contract: ContractDescription, place: str, name: str | None = None) -> str:
        """Records a contract as traded or held, and returns its name, which is `name` if the caller knows it already.

        Raises InputError, citing `place`, if two different contracts would share a name.
        """
        if contract in self._held:
            return self._held[contract]
        if not name and (name := self.find(contract)) and name not in self._defined:
            name = None if any(_differ(contract, other) for other in self._contracts.get(name, ())) else name
        self._held[contract] = name = name or checked_name("instrument", contract.name(self.naming))
        if contract not in (known := self._contracts[name]):
            for other in known if self.naming != "symbol" else ():
                if _differ(contract, other):
                    raise InputError(
                        f"{place}: {name} is both {other.describe()} and {contract.describe()}; pass --contract-names "
                        "terms and define each if those are two contracts, or --contract-names symbol if they are one"
                    )
            known.append(contract)
            self._likenesses.add(likeness(contract.symbol))
            for way in _ways(contract):
                self._names.setdefault(way, name)
                self._of_symbol[way.symbol].add(name)
            self._index_by_expiry(contract if contract.is_derivative else ContractDescription.named(name), name)
        return name

    def find(self, contract: ContractDescription) -> str | None:
        """Returns the name of the one known contract that this can be, or None."""
        ways = list(_ways(contract)) if self.naming == "auto" else [contract._replace(also=None)]
        return next(filter(None, (self._find(way, is_vaguer=way.expiry != contract.expiry) for way in ways)), None)

    def _find(self, contract: ContractDescription, is_vaguer: bool) -> str | None:
        """Looks up one description: by its own name, by its exact terms, among the definitions, and last by its month.

        The last step is skipped if the description `is_vaguer` than another that the source gave.
        """
        if not contract.is_derivative or self.naming == "symbol":
            return None
        if (own := contract.name()) in self._contracts and own != contract.symbol:
            return own
        if name := self._names.get(contract) or self._months.get(_undated(contract), {}).get(contract.expiry):
            return name
        for name in (contract.name(self.naming), contract.symbol):
            if (terms := self._defined.get(name)) and _suits(contract, terms) and self.naming == "auto":
                return name
        months = self._months.get(_undated(contract), {})
        near = {name for expiry, name in months.items() if _within(expiry, contract.expiry)}
        return near.pop() if len(near) == 1 and not is_vaguer else None

    def meant(self, name: str) -> str:
        """Returns the instrument that a name means in a table with no terms.

        A bare symbol means its only held contract, unless that is an option.
        """
        if name in self._contracts or name in self._defined:
            return name
        if found := self.find(ContractDescription.named(name)):
            return found
        if len(names := self._of_symbol.get(name, set())) == 1:
            (only,) = names
            if not any(description.strike or description.right for description in self._contracts[only]):
                self._guessed[name] = only
                return only
        return name

    def finish(self) -> None:
        """Notes the guesses that were made, and the derivatives that have no terms.

        Raises InputError if such a derivative's symbol is defined as one contract with an expiry.
        """
        if self._guessed:
            pairs = list_first([f"{symbol} as {name}" for symbol, name in self._guessed.items()])
            self._note(f"symbols with no expiry or series, each taken as its only contract: {pairs}")
        undefined = sorted(self._undefined())
        for name, symbol in undefined:
            if (terms := self._defined.get(symbol)) and terms.expiry:
                raise InputError(
                    f"{name} has no terms: {symbol} is defined only with the expiry {terms.expiry}. Define each "
                    "contract in --instruments, or pass --contract-names symbol if the symbol names just one"
                )
        if undefined:
            self._note(
                "these have an expiry or a strike, but no terms in --instruments, so they are margined and settled as "
                f"stocks unless the book has their terms: {list_first([name for name, _ in undefined])}"
            )

    def _undefined(self) -> Iterator[tuple[str, str]]:
        """Yields the name and symbol of each held derivative that has no terms."""
        for name, contracts in self._contracts.items():
            if name not in self._defined and any(description.is_derivative for description in contracts):
                yield name, contracts[0].symbol

    def _index_by_expiry(self, contract: ContractDescription, name: str) -> None:
        if contract.expiry:
            self._months[_undated(contract)].setdefault(contract.expiry, name)


def _ways(contract: ContractDescription | None) -> Iterator[ContractDescription]:
    """Yields the description, and then each alternative that `also` links to it."""
    while contract:
        yield contract._replace(also=None)
        contract = contract.also


def _undated(contract: ContractDescription) -> ContractDescription:
    return contract._replace(expiry="", also=None)


def _within(first: str, second: str) -> bool:
    """Whether one expiry is a day in the month that the other gives."""
    return {len(first), len(second)} == {6, 8} and first[:6] == second[:6] and (first + second).isdigit()


def _differ(first: ContractDescription, second: ContractDescription) -> bool:
    """Whether two descriptions disagree in anything that both state.

    A month is not compared with a date, since a contract's month need not be that of its last day.
    """
    expiries = (first.expiry, second.expiry) if len(first.expiry) == len(second.expiry) else ("", "")
    pairs = expiries, (first.right, second.right), (first.strike, second.strike), (first.detail, second.detail)
    return any(a and b and a != b for a, b in pairs)


def _suits(contract: ContractDescription, terms: Instrument) -> bool:
    """Whether a description can be of the instrument that has these terms."""
    if not terms.expiry:
        return terms.multiplier != 1  # It stands in for a future.
    right = (terms.right or "")[:1].upper()
    month = 12 * terms.expiry.year + terms.expiry.month - 1
    return contract.may_expire_in(month) and contract.strike in (None, terms.strike) and contract.right in ("", right)
