"""Margin methods side by side on one book: what each collects, how often it was breached, and what risk it leaves."""

from riskcore.comparison.recorder import Comparison, ComparisonRecorder
from riskcore.comparison.standing import DEFAULT, REQUIREMENT, MethodMargins

__all__ = ["DEFAULT", "REQUIREMENT", "Comparison", "ComparisonRecorder", "MethodMargins"]
