"""Who crowds, on what, why Margin(A) changed, and what would change it. All of it works on a copy of the book."""

from riskcore.analysis.explanation import BookExplanation, explain
from riskcore.analysis.scenario import Scenario, ScenarioResult, what_if

__all__ = ["BookExplanation", "Scenario", "ScenarioResult", "explain", "what_if"]
