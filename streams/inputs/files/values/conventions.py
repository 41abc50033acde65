"""Decides how a file writes numbers and dates: whether 1.234 is about one, and whether 03/04 is in March.

The file's other values or a flag decide it. It is never guessed.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from streams.errors import InputError

REMEMBERED_VALUES = 20_000

T = TypeVar("T")


@dataclass(frozen=True)
class Question(Generic[T]):
    """Something that countries write in different ways, such as the decimal mark."""

    noun: str
    """What such a value is called in an error message, such as "a number"."""
    flag: str
    """The command-line option that answers the question."""
    answers: tuple[str, ...]
    readings: Callable[[str], Mapping[str, T]]
    """Gives a text's value under each answer that suits it."""


class Convention(Generic[T]):
    """The answers to a question that still suit one file. Each value read may rule some out."""

    def __init__(
        self,
        question: Question[T],
        file: str,
        cells: Callable[[], Iterable[tuple[int, str, str]]],
        given: str | None,
        usual: Callable[[str], str | None] = lambda text: None,
    ) -> None:
        """`cells` gives the line, field and text of each such value in the file, and `given` is the flag's answer.

        `usual` may answer for a text that the file leaves ambiguous.
        """
        self._question = question
        self._file = file
        self._unsurveyed: Callable[[], Iterable[tuple[int, str, str]]] | None = None if given else cells
        self._given = given
        self._usual = usual
        self._possible = {given} if given else set(question.answers)
        self._evidence = ""
        """The value that last ruled out an answer, with its line, for an error message."""
        self._known: dict[str, T] = {}

    @property
    def possible(self) -> set[str]:
        """The answers that suit all values so far."""
        return self._possible

    def read(self, line: int, field: str, text: str) -> T:
        """Returns a cell's value.

        Raises ValueError if it has no reading, and InputError if it is ambiguous or contradicts the file's other
        values.
        """
        value = self._known.get(text)
        if value is None:
            if len(self._known) >= REMEMBERED_VALUES:
                self._known.clear()
            value = self._known[text] = self._choose(line, field, text)
        return value

    def _choose(self, line: int, field: str, text: str) -> T:
        """Returns the text's one reading. At the first ambiguous text, it surveys the whole file for evidence."""
        readings = self._learn(line, field, text)
        if len(set(readings.values())) > 1 and self._unsurveyed:
            cells = self._unsurveyed
            self._unsurveyed = None
            for cell in cells():
                self._learn(*cell)
            readings = self._learn(line, field, text)
        if not readings:
            under = f" under {self._question.flag} {self._given}" if self._given else ""
            raise ValueError(f"{field} {text!r} is not {self._question.noun}{under}")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if usual := self._usual(text):
            return readings[usual]
        choices = " or ".join(f'{self._question.flag} "{answer}" for {value}' for answer, value in readings.items())
        raise InputError(f"{self._file} line {line}: {field} {text!r} is ambiguous; pass {choices}")

    def _learn(self, line: int, field: str, text: str) -> dict[str, T]:
        """Rules out the answers that do not suit this value, and gives its readings under the rest."""
        readings = self._question.readings(text)
        suited = {answer: value for answer, value in readings.items() if answer in self._possible}
        if readings and not suited and not self._given:
            flags = " or ".join(f'{self._question.flag} "{answer}"' for answer in sorted({*self._possible, *readings}))
            raise InputError(
                f"{self._file} line {line}: {field} {text!r} is not written like {self._evidence}; "
                f"pass {flags}, and rows written the other way are rejected"
            )
        if suited and len(suited) < len(self._possible):
            self._possible = set(suited)
            self._evidence = f"{text!r} on line {line}"
        return suited
