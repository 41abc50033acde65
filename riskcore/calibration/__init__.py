"""Settings for one market, from its own history. Every choice for a day rests on the days before it alone."""

from riskcore.calibration.calibrator import Calibration, Calibrator, Goal

__all__ = ["Calibration", "Calibrator", "Goal"]
