"""The names of variables and dimensions in a PyMC model and in a DataTree."""

OBSERVED, ROW = "time", "row"
