"""Goodness of fit, cross-checks, calibration, and comparison of samplers and models."""
