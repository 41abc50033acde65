"""Analyses a copy of a book: who crowds, on what, why Margin(A) changed, and what would change it.

The docstrings of the result classes are also their descriptions in the published JSON schemas.
"""

from riskcore.analysis.explanation import BookExplanation, explain
from riskcore.analysis.scenario import Scenario, ScenarioResult, what_if

__all__ = ["BookExplanation", "Scenario", "ScenarioResult", "explain", "what_if"]
