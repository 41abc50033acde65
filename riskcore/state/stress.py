"""Whether the market is in stress: because an operator declares it, or by a logit model of the house's loss days."""

import math

import msgspec
from scipy.special import expit

from riskcore.events import StressModel


class Stress(msgspec.Struct):
    """The stress indicator: its model, its inputs and its last score."""

    model: StressModel | None = None
    factors: dict[str, tuple[float, float]] = {}
    """The time and the value of each market factor's latest reading, by name."""
    declared: bool = False
    """Whether an operator has declared a stress period."""
    probability: float | None = None
    """The model's probability of stress. None without a model, or while one of its factors is missing or too old."""
    indicated: bool = False
    """Whether the last probability reached the model's threshold.

    A gap in the data leaves it standing, since rebuilding buffers in the middle of a crisis would feed the crisis.
    """

    @property
    def releases_buffer(self) -> bool:
        """Whether the margin rule is to treat the present as a stress period."""
        return self.declared or bool(self.indicated and self.model and self.model.releases_buffer)

    @property
    def expires_at(self) -> float:
        """The time at which the oldest factor behind `probability` becomes too old, or inf if there is no score."""
        if self.model is None or self.probability is None:
            return math.inf
        return min(self.factors[name][0] for name in self.model.coefficients) + self.model.max_age_seconds

    def lacking(self, now: float) -> list[str]:
        """Returns the names of the model's factors that are missing or too old."""
        if self.model is None:
            return []
        max_age = self.model.max_age_seconds
        return [
            name
            for name in self.model.coefficients
            if name not in self.factors or self.factors[name][0] + max_age <= now
        ]

    def score(self, now: float) -> None:
        """Computes `probability` and `indicated` from the latest factors."""
        if self.model is None:
            self.probability = None
            self.indicated = False
            return
        if self.lacking(now):
            self.probability = None
            return
        terms = (float(weight) * self.factors[name][1] for name, weight in self.model.coefficients.items())
        self.probability = float(expit(float(self.model.intercept) + math.fsum(terms)))
        self.indicated = self.probability >= self.model.threshold
