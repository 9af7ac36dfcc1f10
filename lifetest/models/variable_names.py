"""The names of variables and dimensions in a PyMC model and in a DataTree."""

OBSERVED = "time"
ROW = "row"
UNIT = "unit"
# Above this many units, nothing is stored unit by unit.
MAX_LISTED_UNITS = 1_000_000
