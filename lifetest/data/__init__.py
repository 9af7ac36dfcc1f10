"""Life data, censoring plans, clocks and nonparametric estimates."""
