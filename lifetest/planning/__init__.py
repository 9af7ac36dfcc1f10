"""Prediction and the choice of a plan."""
