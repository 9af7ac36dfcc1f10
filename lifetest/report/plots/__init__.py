"""Plots. Each takes an optional matplotlib ``ax``, and returns the axes that it drew on.

For trace, rank, density, pair and prior-sensitivity plots, pass the posterior to ArviZ.
"""

from lifetest.report.plots.course import timeline
from lifetest.report.plots.curves import fitted, shapes
from lifetest.report.plots.fit_checks import pp, predictive, weibull_paper
from lifetest.report.plots.likelihood import contour, profile
from lifetest.report.plots.priors import prior
from lifetest.report.plots.results import methods, ranks, study

__all__ = [
    "contour",
    "fitted",
    "methods",
    "pp",
    "predictive",
    "prior",
    "profile",
    "ranks",
    "shapes",
    "study",
    "timeline",
    "weibull_paper",
]
