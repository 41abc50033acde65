"""Instruments' terms and currencies, gathered from all the files that speak of them."""

from collections.abc import Collection
from decimal import Decimal

from msgspec.structs import replace

from riskcore.events import Instrument
from streams.errors import InputError
from streams.inputs.files.inputs import Note
from streams.inputs.files.schema.columns import some
from streams.inputs.files.spool import Placed


class Terms:
    def __init__(self, book_currency: str | None, note: Note) -> None:
        self._book, self._note = book_currency, note
        self._defined: dict[str, tuple[Instrument, str, int]] = {}
        self._priced_in: dict[str, tuple[str, str]] = {}
        self._sizes: dict[tuple[str, Decimal], tuple[str, str]] = {}
        self.currencies: dict[str, str] = {}
        """Each that is named, with the first place."""
        self.assumed_currency: str | None = None
        """Once `settle` has run: the only one named, if the book's was not."""

    def define(self, terms: Instrument, file: str, line: int) -> None:
        known, known_file, known_line = self._defined.setdefault(terms.instrument, (terms, file, line))
        if known != terms:
            raise InputError(
                f"{file} line {line}: {terms.instrument} has other terms in {known_file} line {known_line}"
            )
        if terms.currency:
            self.priced_in(terms.instrument, terms.currency, f"{file} line {line}")

    def priced_in(self, instrument: str, currency: str, place: str) -> None:
        self.currencies.setdefault(currency, place)
        known, known_place = self._priced_in.setdefault(instrument, (currency, place))
        if known != currency:
            raise InputError(
                f"{place}: {instrument} is in {currency}, but in {known} in {known_place}; "
                "an instrument has one currency, so give each listing a name of its own"
            )

    def sized(self, instrument: str, multiplier: Decimal, place: str, flag: str) -> None:
        """A trade's multiplier must agree with the terms. `flag` has it ignored."""
        self._sizes.setdefault((instrument, multiplier), (place, flag))

    def check_sizes(self, book_has_terms: bool) -> None:
        unknown = []
        for (name, stated), (place, flag) in self._sizes.items():
            defined = self._defined[name][0].multiplier if name in self._defined else None
            if defined is None and book_has_terms:
                unknown += [f"{name} ({stated})"] if stated != 1 else []
            elif stated not in ((1,) if defined is None else (defined, 100 * defined)):  # Prices may be in cents.
                has = "no terms" if defined is None else f"{defined} in its terms"
                raise InputError(
                    f"{place}: {name} has the multiplier {stated} here, but {has}; give its terms in --instruments, "
                    f"or pass {flag} if the multiplier here changes nothing"
                )
        if unknown:
            self._note(
                f"warning: multipliers are not sent with trades, so the book must have terms for {some(unknown)}"
            )

    def settle(self, rated: Collection[str]) -> list[Placed]:
        """The terms to send, futures before options. `rated` are the currencies that have a rate."""
        foreign = self._foreign(rated)
        if unrated := sorted(foreign.difference(rated)):
            self._note(f"no rate for {some(unrated)}: until the book has one, what is held in it counts as nothing")
        placed: dict[str, tuple[Instrument, str, int]] = dict(self._defined)
        for name, (currency, place) in sorted(self._priced_in.items()):
            if currency in foreign:
                terms, file, line = placed.get(name, (Instrument(instrument=name), place, 0))
                placed[name] = replace(terms, currency=currency), file, line
        for terms, file, line in placed.values():
            future = placed.get(terms.underlying or "")
            if terms.underlying and not (future and future[0].kind == "future"):
                raise InputError(f"{file} line {line}: the underlying {terms.underlying} is not defined as a future")
        return [placed[name] for name in sorted(placed, key=lambda name: (placed[name][0].kind == "option", name))]

    def _foreign(self, rated: Collection[str]) -> set[str]:
        if self._book or not self.currencies:
            return self.currencies.keys() - {self._book or ""}
        (only, place), *others = self.currencies.items()
        if others:
            raise InputError(
                f"{others[0][1]}: the files have several currencies ({some(list(self.currencies))}); "
                "name the book's with --currency, and give the others' --rates"
            )
        # Terms are sent as they stand, and a book whose currency has no name takes every named one as foreign.
        if only in rated or any(terms.currency for terms, _, _ in self._defined.values()):
            raise InputError(f"{place}: is {only} the book's currency? Name the book's with --currency")
        self._note(f"{only} is the only currency named, so it is taken as the book's; pass --currency if it is not")
        self.assumed_currency = only
        return set()
