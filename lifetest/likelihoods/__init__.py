"""Life data, censoring plans, stress and the one log-likelihood."""
