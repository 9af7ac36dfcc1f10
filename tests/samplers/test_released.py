"""What the second release stored and drew, from `tests/fixtures/freeze.py`, has not moved."""

import json
import shutil
from pathlib import Path

import freeze
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lifetest as lt

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
FOLDER = Path(freeze.__file__).with_name("release_2")
FROZEN = json.loads((FOLDER / "figures.json").read_text())
MODELS = freeze.models()


@pytest.mark.parametrize("name", FROZEN)
def test_a_posterior_opens_whole_and_saves_again(name, tmp_path):
    path = FOLDER / f"{name.replace(' ', '_')}.nc"
    lt.save(lt.load(path), tmp_path / "p.nc")
    idata = lt.load(tmp_path / "p.nc")
    model = lt.model_of(idata)
    assert model.family.key == FROZEN[name]["key"]
    assert_allclose(model.data.times, FROZEN[name]["times"])
    with xr.open_datatree(path) as raw:
        for group in raw.children:
            as_stored = idata.children.get(f"{group}_as_stored", idata[group])
            for variable, values in raw[group].data_vars.items():
                assert np.array_equal(as_stored[variable], values), (group, variable)
        stored = raw["posterior"].to_dataset().load()
    again = lt.adopt(xr.DataTree.from_dict({"posterior": stored}), model)
    assert_allclose(idata["log_likelihood"]["time"], again["log_likelihood"]["time"])
    assert set(idata["log_prior"].data_vars) == set(again["log_prior"].data_vars)
    for name, terms in again["log_prior"].data_vars.items():
        assert_allclose(idata["log_prior"][name], terms)
    assert_allclose(sum(idata["log_prior"].data_vars.values()), idata["log_prior"]["parameters"])


def test_stored_quantities_of_random_batches_stay_those_of_the_average_batch():
    idata = lt.load(FOLDER / "batches.nc")
    table = lt.summary(idata)
    assert "average" in table.columns.name
    assert table.loc["B10", "median"] == pytest.approx(np.median(idata["posterior"]["B10"]))


def test_a_forecast_from_one_mode_is_refused_if_the_file_does_not_know_the_dead():
    with pytest.raises(lt.InputError, match="ages="):
        lt.predict_fleet(lt.load(FOLDER / "one_mode.nc"), [1])


@pytest.mark.parametrize("name", [own for own in FROZEN if own != "varying"])
def test_a_seed_gives_the_same_tests_fits_and_resamples(name):
    for what, values in freeze.figures(MODELS[name]()).items():
        assert_allclose(values, FROZEN[name][what], rtol=1e-4, err_msg=what)


def test_a_study_s_chunks_are_the_same_and_resume(tmp_path):
    freeze.chunk(tmp_path / "new")
    for path in sorted((FOLDER / "study").glob("*.npz")):
        with np.load(path) as old, np.load(tmp_path / "new" / path.name) as new:
            for key in (own for own in old if old[own].dtype.kind == "f"):
                assert_allclose(new[key], old[key], rtol=1e-4, err_msg=f"{path.name} {key}")
    resumed = shutil.copytree(FOLDER / "study", tmp_path / "old")
    (resumed / "cell0-chunk0.npz").unlink()
    freeze.chunk(resumed)
    assert (resumed / "cell0-chunk0.npz").exists()
