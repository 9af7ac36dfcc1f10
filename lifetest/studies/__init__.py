"""Monte Carlo studies; the five papers and their worked examples."""
