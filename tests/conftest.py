import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture
def few_reruns(monkeypatch):
    """Rough calibrated intervals, for tests of what is shown and not of its digits."""
    monkeypatch.setattr("lifetest.estimators.calibrated._MOST_ROWS", 0)
