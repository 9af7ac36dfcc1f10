"""The names of variables and dimensions in a PyMC model and in a DataTree."""

OBSERVED, ROW, UNIT = "time", "row", "unit"
# Above this many units, nothing is kept unit by unit.
MAX_LISTED_UNITS = 1_000_000
