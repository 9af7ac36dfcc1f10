import gc

import matplotlib
import pytest

matplotlib.use("Agg")
# Compilers make millions of small objects, which the collector would scan again and again.
gc.set_threshold(100_000, 20, 50)


@pytest.fixture
def few_reruns(monkeypatch):
    """Rough calibrated intervals, for tests of what is shown and not of its digits."""
    monkeypatch.setattr("lifetest.estimators.calibrated._MOST_ROWS", 0)
