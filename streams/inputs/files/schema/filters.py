"""The rows that the user wants read."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from streams.errors import InputError
from streams.inputs.files.inputs import Where
from streams.inputs.files.schema.columns import simplified
from streams.inputs.names import clean_name


class Filters:
    """It remembers which were used, because a mistyped one must not pass."""

    def __init__(self, given: Sequence[Where], kinds: Sequence[str]) -> None:
        self._given: list[tuple[str | None, str, Where]] = []
        for each in given:
            kind, _, column = each.column.partition(".")
            self._given.append((kind, column, each) if kind in kinds else (None, each.column, each))
        self._used: set[Where] = set()
        self._kinds: set[str | None] = {None}

    def for_table(self, kind: str, names: Sequence[str]) -> Callable[[list[str]], bool] | None:
        """A row must have one of each column's wanted values, and none of the unwanted."""
        self._kinds.add(kind)
        values: dict[tuple[int, bool], set[str]] = defaultdict(set)
        for meant, column, each in self._given:
            places = [at for at, name in enumerate(names) if simplified(name) == simplified(column) != ""]
            if not places and column.isdecimal() and 0 < int(column) <= len(names) and meant:
                places = [int(column) - 1]
            if places and meant in (None, kind):
                self._used.add(each)
                values[places[0], each.keeps] |= set(map(_folded, (each.value, *each.value.split(","))))

        def keeps(cells: list[str]) -> bool:
            # In a row of another width only the first cell is sure to be in its column. That row is a reject.
            return all(
                (_folded(cells[at]) in listed) == wanted
                for (at, wanted), listed in values.items()
                if not at or (at < len(cells) and not "".join(cells[len(names) :] + list(names[len(cells) :])).strip())
            )

        return keeps if values else None

    def check_all_used(self) -> None:
        for kind, _, each in self._given:
            if kind in self._kinds and each not in self._used:
                raise InputError(f"--where {each}: no file has that column")


def _folded(text: str) -> str:
    return clean_name(text).casefold()
