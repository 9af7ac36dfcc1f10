"""Reading users' files, and the bundled samples."""

from lifetest.datasets.bundled import load, names

__all__ = ["load", "names"]
