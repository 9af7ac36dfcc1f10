"""What the third release stored, from `tests/fixtures/freeze_release_3.py`, opens whole."""

import json
from pathlib import Path

import freeze
import freeze_release_3
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lifetest as lt

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
FOLDER = Path(freeze_release_3.__file__).with_name("release_3")
FROZEN = json.loads((FOLDER / "figures.json").read_text())
freeze.own_families()  # A file holds no code, so its family must be defined first.


def path_of(name):
    return FOLDER / freeze_release_3.file_name(name)


@pytest.mark.parametrize("name", FROZEN)
@pytest.mark.slow
def test_a_posterior_opens_whole_and_saves_again(name, tmp_path):
    lt.save(lt.load(path_of(name)), tmp_path / "again.nc")
    idata = lt.load(tmp_path / "again.nc")
    with xr.open_datatree(path_of(name)) as stored:
        for group in stored.children:
            as_stored = idata.children.get(f"{group}_as_stored", idata[group])
            for variable, values in stored[group].data_vars.items():
                np.testing.assert_array_equal(as_stored[variable], values, f"{group} {variable}")
    figures = freeze_release_3.figures(idata)
    for key in ("key", "source", "times", "warnings"):
        assert figures[key] == FROZEN[name][key]
    assert list(figures["medians"]) == list(FROZEN[name]["medians"])
    assert_allclose(list(figures["medians"].values()), list(FROZEN[name]["medians"].values()))
