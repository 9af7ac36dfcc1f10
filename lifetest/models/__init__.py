"""Families, priors, derived quantities, and the model that joins them to data."""
