"""The result of a repeated measurement, and helpers for taking one."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """A measurement that prints as its median and spread, and whether the median meets `at_least` or `at_most`."""

    measure: str
    values: Sequence[float]
    """The value of each repetition, in `unit`."""
    unit: str
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        median = statistics.median(self.values)
        spread = f"{_figure(min(self.values))} to {_figure(max(self.values))}"
        line = f"{self.measure}: {_figure(median)} {self.unit} ({spread})"
        for target, words, sign in ((self.at_least, "or more", 1), (self.at_most, "or less", -1)):
            if target is not None:
                line += f"; target {target:g} {words}: {'met' if sign * median >= sign * target else 'MISSED'}"
                line += ", but within the spread" if min(self.values) < target < max(self.values) else ""
        return f"{line}\n    {self.detail}"


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> list[float]:
    return [a / b for a, b in zip(numerators, denominators, strict=True)]


def in_turn(*measures: Iterable[float]) -> list[float]:
    """Returns the sum of each measure's steps, taking one step of each in turn.

    So a change in the machine's speed affects all of them alike.
    """
    return list(map(sum, zip(*zip(*measures, strict=True), strict=True)))


def microseconds(seconds: Sequence[float]) -> str:
    """Formats the median of `seconds` in microseconds."""
    return f"{_figure(statistics.median(seconds) * 1e6)} us"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
