"""Goodness of fit, cross-checks, calibration, studies and the five papers."""
