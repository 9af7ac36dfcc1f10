"""NUTS for a regression with random effects, on the kernels that every other method uses."""
