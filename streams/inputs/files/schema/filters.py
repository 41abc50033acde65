"""Chooses a table's rows by the user's --where conditions."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from streams.errors import InputError
from streams.inputs.files.inputs import Where
from streams.inputs.files.schema.columns import simplified
from streams.inputs.names import clean_name


class Filters:
    """A run's --where conditions. It remembers which were used, because a mistyped one must not pass."""

    def __init__(self, given: Sequence[Where], kinds: Sequence[str]) -> None:
        self._given: list[tuple[str | None, str, Where]] = []
        for condition in given:
            kind, _, column = condition.column.partition(".")
            self._given.append((kind, column, condition) if kind in kinds else (None, condition.column, condition))
        self._used: set[Where] = set()
        self._kinds: set[str | None] = {None}

    def for_table(self, kind: str, names: Sequence[str]) -> Callable[[list[str]], bool] | None:
        """Returns a test of whether to keep a row of this table, or None if no condition applies to it.

        A row must have one of each column's wanted values, and none of the unwanted.
        """
        self._kinds.add(kind)
        values: dict[tuple[int, bool], set[str]] = defaultdict(set)
        for meant_kind, column, condition in self._given:
            indexes = [at for at, name in enumerate(names) if simplified(name) == simplified(column) != ""]
            if not indexes and column.isdecimal() and 0 < int(column) <= len(names) and meant_kind:
                indexes = [int(column) - 1]
            if indexes and meant_kind in (None, kind):
                self._used.add(condition)
                values[indexes[0], condition.keeps] |= set(map(_folded, (condition.value, *condition.value.split(","))))

        def keeps(cells: list[str]) -> bool:
            # In a row of another width only the first cell is sure to be in its column. That row is a reject.
            return all(
                (_folded(cells[at]) in listed) == wanted
                for (at, wanted), listed in values.items()
                if not at or (at < len(cells) and not "".join(cells[len(names) :] + list(names[len(cells) :])).strip())
            )

        return keeps if values else None

    def check_all_used(self) -> None:
        """Raises InputError for a condition that matched no file, unless it is for a kind of file that was not read."""
        for kind, _, condition in self._given:
            if kind in self._kinds and condition not in self._used:
                raise InputError(f"--where {condition}: no file has that column")


def _folded(text: str) -> str:
    return clean_name(text).casefold()
