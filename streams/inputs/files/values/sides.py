"""Works out whether a row is a buy or a sell, from a column of words or codes, or from the quantity's sign."""

import re
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property

from riskcore.events import Side
from streams.errors import InputError
from streams.inputs.files.cells import Row
from streams.inputs.files.inputs import Note
from streams.inputs.files.schema.columns import list_first, simplified
from streams.inputs.files.schema.layouts import SIDES
from streams.inputs.files.values.records import Records

# Alone, C could be a cover and 1 a sale. Such codes are believed only as a set: the buy's, and then the sell's.
_SETS = {
    ("c", "v"): "compra and venda",
    ("k", "v"): "Kauf and Verkauf",
    ("a", "v"): "achat and vente",
    ("1", "2"): "in FIX",
    ("1", "2", "5"): "in FIX",
    ("1", "-1"): "a sign",
    ("+1", "-1"): "a sign",
    ("+", "-"): "a sign",
}
_CANCELLED = re.compile(r"\s*\(ca\.?\)$", re.IGNORECASE)
_STRAY_SHARE = 0.05


def is_marked_cancelled(records: Records, row: Row) -> bool:
    """Whether the row's side marks it as cancelled, as in Interactive Brokers' "BUY (Ca.)"."""
    return bool(_CANCELLED.search(records.text(row, "side")))


class Sides:
    """Reads the sides in one table. `given` holds the codes that the user explained with --side."""

    def __init__(self, records: Records, given: Mapping[str, Side], note: Note) -> None:
        self._records = records
        self._note = note
        self._given = {code.strip().casefold(): side for code, side in given.items()}
        self._known: dict[str, Side] = {}
        self._signs_of_sells: set[bool] = set()

    def read(self, row: Row) -> Side:
        """Returns the side in the row's `side` column, or raises ValueError if its text is unknown."""
        text = self._records.text(row, "side")
        if side := self._known.get(text):
            return side
        if not (side := self._meaning(text) or self._guessed_codes.get(_code(text))):
            raise ValueError(f"side {text!r} is neither buy nor sell; say which with --side CODE=buy|sell")
        self._known[text] = side
        return side

    def of_trade(self, row: Row, quantity: Decimal) -> Side:
        """Returns the side of a one-sided trade, from the `side` column if there is one and otherwise from the sign."""
        is_negative = quantity < 0
        if "side" not in self._records.columns:
            return "sell" if is_negative else "buy"
        if (side := self.read(row)) == "buy" and is_negative:
            raise ValueError(f"quantity {quantity} is negative, but the side is buy")
        if side == "sell" and is_negative not in self._signs_of_sells:
            self._signs_of_sells.add(is_negative)
            if len(self._signs_of_sells) > 1:
                self._note(f"{self._records.place(row)}: sells have both signs; none is taken to reverse another")
        return side

    def check_signs(self) -> None:
        """Raises InputError if no quantity is negative, for a table that has no column of sides.

        The sides are then in some other column, and every row would count as a buy.
        """
        records = self._records
        if not any(re.search(r"[-(\u2212]", records.text(row, "quantity")) for row in records.whole_rows()):
            others = list_first([repr(records.header.label(at)) for at in records.header.unused], 20)
            raise InputError(
                f"{records.file}: no column for buyer and seller, or for a side, and no quantity is negative"
                f"{others and f'; the other columns are {others}'}. Name it with --column trades.side=NAME, or pass "
                "--column trades.side= if the sign is the side"
            )

    def _meaning(self, text: str) -> Side | None:
        return self._given.get(_code(text)) or SIDES.get(simplified(_code(text)))

    @cached_property
    def _guessed_codes(self) -> dict[str, Side]:
        """The meaning of the table's unknown codes, if together they are one of `_SETS`.

        A stray word is one bad row. A code in regular use that nobody has explained stops the run.
        """
        records = self._records
        codes = Counter(filter(None, (_code(records.text(row, "side")) for row in records.whole_rows())))
        unknown = Counter({code: count for code, count in codes.items() if not self._meaning(code)})
        regular = {code for code, count in unknown.items() if count > max(1, _STRAY_SHARE * codes.total())}
        for members, reason in _SETS.items():
            if set(members) in (unknown.keys(), regular):
                buy = members[0]
                sells = " and ".join(map(str.upper, members[1:]))
                self._note(
                    f"{records.file}: side {buy.upper()} is taken as buy and {sells} as sell, "
                    f"as {reason}; pass --side CODE=buy|sell if that is wrong"
                )
                guessed: dict[str, Side] = {code: "buy" if code == buy else "sell" for code in members}
                records.guessed_sides = guessed
                return guessed
        if unknown and (regular or unknown.total() == codes.total()):
            listed = [code.upper() for code, _ in unknown.most_common()]
            raise InputError(
                f"{records.file}: the side codes {list_first(list(map(repr, listed)), 10)} "
                f"in {records.heading('side')!r} "
                f'are unknown; give the meaning of each, as in --side "{listed[0]}=buy" or --side "{listed[0]}=sell"'
            )
        return {}


def _code(text: str) -> str:
    """Returns a side's text in lower case, without a cancellation mark or a number's final ".0"."""
    return re.sub(r"(?<=\d)\.0+$", "", _CANCELLED.sub("", text)).strip().casefold()
