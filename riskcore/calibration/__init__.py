"""Chooses settings for one market from its own history. Every choice for a day rests only on the days before it."""

from riskcore.calibration.calibrator import Calibration, Calibrator, Goal

__all__ = ["Calibration", "Calibrator", "Goal"]
