"""Who crowds, on what, why Margin(A) changed, and what would change it. All of it works on a copy of the book."""

from riskcore.analysis.explanation import Explanation, explain
from riskcore.analysis.scenario import Scenario, WhatIf, what_if

__all__ = ["Explanation", "Scenario", "WhatIf", "explain", "what_if"]
