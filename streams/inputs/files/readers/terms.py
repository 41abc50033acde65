"""Gathers instruments' terms and currencies from all the files that mention them."""

from collections.abc import Collection
from decimal import Decimal

from msgspec.structs import replace

from riskcore.events import Instrument
from streams.errors import InputError
from streams.inputs.files.inputs import Note
from streams.inputs.files.schema.columns import list_first
from streams.inputs.files.spool import Placed


class Terms:
    """The terms, currencies and multipliers that a run's files state, checked against each other."""

    def __init__(self, book_currency: str | None, note: Note) -> None:
        self._book = book_currency
        self._note = note
        self._defined: dict[str, tuple[Instrument, str, int]] = {}
        self._priced_in: dict[str, tuple[str, str]] = {}
        self._sizes: dict[tuple[str, Decimal], tuple[str, str]] = {}
        self.currencies: dict[str, str] = {}
        """Each currency that the files name, with the file and line that first named it."""
        self.assumed_currency: str | None = None
        """The currency that is taken as the book's, if the user named none and the files name only one."""

    def define(self, terms: Instrument, file: str, line: int) -> None:
        """Records an instrument's terms. Raises InputError if it has other terms already."""
        known, known_file, known_line = self._defined.setdefault(terms.instrument, (terms, file, line))
        if known != terms:
            raise InputError(
                f"{file} line {line}: {terms.instrument} has other terms in {known_file} line {known_line}"
            )
        if terms.currency:
            self.priced_in(terms.instrument, terms.currency, f"{file} line {line}")

    def priced_in(self, instrument: str, currency: str, place: str) -> None:
        """Records an instrument's currency. Raises InputError if it has another already."""
        self.currencies.setdefault(currency, place)
        known, known_place = self._priced_in.setdefault(instrument, (currency, place))
        if known != currency:
            raise InputError(
                f"{place}: {instrument} is in {currency}, but in {known} in {known_place}; "
                "an instrument has one currency, so give each listing a name of its own"
            )

    def sized(self, instrument: str, multiplier: Decimal, place: str, flag: str) -> None:
        """Records the multiplier that a trade or position states, for `check_sizes`.

        `flag` is the option that would have it ignored, which the error message suggests.
        """
        self._sizes.setdefault((instrument, multiplier), (place, flag))

    def check_sizes(self, book_has_terms: bool) -> None:
        """Raises InputError if a stated multiplier disagrees with the instrument's terms.

        If the files have no terms for it but the book may, there is only a warning.
        """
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
                f"warning: multipliers are not sent with trades, so the book must have terms for {list_first(unknown)}"
            )

    def instrument_events(self, rated: Collection[str]) -> list[Placed]:
        """Returns the `Instrument` events to send, with options after their futures.

        A foreign instrument with no terms is sent as a stock. `rated` are the currencies that have a rate.
        """
        foreign = self._foreign(rated)
        if unrated := sorted(foreign.difference(rated)):
            self._note(
                f"no rate for {list_first(unrated)}: until the book has one, what is held in it counts as nothing"
            )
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
        """Returns the named currencies other than the book's.

        If the book's was not given, the only one named is taken for it, or InputError is raised where that is unsafe.
        """
        if self._book or not self.currencies:
            return self.currencies.keys() - {self._book or ""}
        (only, place), *others = self.currencies.items()
        if others:
            raise InputError(
                f"{others[0][1]}: the files have several currencies ({list_first(list(self.currencies))}); "
                "name the book's with --currency, and give the others' --rates"
            )
        # Terms are sent as they stand, and a book whose currency has no name takes every named one as foreign.
        if only in rated or any(terms.currency for terms, _, _ in self._defined.values()):
            raise InputError(f"{place}: is {only} the book's currency? Name the book's with --currency")
        self._note(f"{only} is the only currency named, so it is taken as the book's; pass --currency if it is not")
        self.assumed_currency = only
        return set()
