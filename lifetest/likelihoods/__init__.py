"""The one log-likelihood, and arithmetic in log space."""
