"""Random slopes, nested and crossed terms and frailties, against densities written in SciPy."""

import ctypes

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import lifetest as lt
from lifetest.kernels.jit import c_function
from lifetest.kernels.on_arrays import StoredJob
from lifetest.samplers.hierarchical import density
from lifetest.samplers.hierarchical.approximation import Hierarchy
from lifetest.storage.groups import log_draws
from lifetest.validation.marginal_likelihood import log_likelihood_by_lot


def lots(count=12, size=8, sd=0.5, slope_sd=0.0, maker_sd=0.0, shape=3, seed=1):
    rng = np.random.default_rng(seed)
    lot = np.repeat(np.arange(count), size)
    columns = {"lot": lot, "maker": lot % 4, "rig": rng.integers(3, size=len(lot))}
    columns |= {name: rng.normal(size=len(lot)) for name in "xy"}
    intercepts, slopes = rng.normal(size=(2, count))[:, lot]
    log_life = sd * intercepts + (0.3 + slope_sd * slopes) * columns["x"]
    log_life += maker_sd * rng.normal(size=4)[columns["maker"]]
    lives = 100 * np.exp(log_life) * rng.weibull(shape, len(lot))
    end = np.quantile(lives, 0.9)
    return lt.LifeData.right_censored(np.minimum(lives, end), lives < end, covariates=columns)


def row_terms(data, shape, scale, log_ratio=0.0):
    distribution = stats.weibull_min(shape, scale=scale)
    log_survival = distribution.logsf(data.times)
    log_hazard = distribution.logpdf(data.times) - log_survival + log_ratio
    return data.failures * log_hazard + np.exp(log_ratio) * log_survival


def called(function, job, point, length):
    """Run one of the sampler's C functions on a point."""
    out, value = np.zeros(length), np.zeros(1)
    stored = StoredJob(job)
    is_density = length == len(point)
    arguments = [point, out, value] if is_density else [length, point, out]
    addresses = [one if isinstance(one, int) else one.ctypes.data for one in arguments]
    c_function = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(function.address)
    assert c_function(len(point), *addresses, stored.numbers.ctypes.data) == 0
    return (value[0], out) if is_density else out


def differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in moves])


def with_histories():
    rng = np.random.default_rng(1)
    ends = rng.uniform(1, 2, 24)
    columns = {"id": np.tile(np.arange(24), 2), "x": rng.normal(size=48)}
    columns["lot"] = columns["id"] % 4
    return lt.LifeData.right_censored(
        np.r_[ends / 2, ends],
        np.repeat([0, 1], 24),
        entry=np.r_[0 * ends, ends / 2],
        covariates=columns,
    )


@pytest.mark.parametrize(
    "data, arguments",
    [
        (lots(5), {"life": "x + (1 + x + y | lot)", "fixed": {"cor(y|lot)": 0.3}}),
        (lots(8), {"life": "(1 | maker/lot) + (1 + x || rig)", "varying": {"shape": "(1 | rig)"}}),
        (lots(5), {"hazard": "x + (1 | lot)", "priors": {"sd(hazard~lot)": lt.Between(0.1, 2)}}),
        (with_histories(), {"life": "x + (1 + x | lot)"}),
    ],
)
def test_the_samplers_density_is_that_of_the_pymc_model(data, arguments):
    model = lt.Model(lt.Weibull, data, **arguments)
    batch = model.batch
    hierarchy = Hierarchy(batch)
    anchor = hierarchy.first_anchor(np.zeros(hierarchy.surface.size))
    job = hierarchy.job(anchor, np.ones(len(batch.hyperpriors)))
    log_density = c_function(density.log_density)
    expand = c_function(density.expand)
    random = batch.clock.random
    plain = pm.model.transform.conditioning.remove_value_transforms(model.pymc)
    in_pymc = plain.compile_logp(mode="FAST_COMPILE")

    def variables(point):
        log_params = called(expand, job, point, len(job.centre) + job.width)[len(job.centre) :]
        values = {one.name: batch.region.values(one, log_params) for one in batch.free}
        scores = random.scores(log_params)
        return values | {one.score_name: scores[one.known] for one in random.components}

    gaps = []
    for point in np.random.default_rng(1).normal(0, 0.3, (3, hierarchy.size)):
        value, gradient = called(log_density, job, point, len(point))
        slopes = differences(lambda x: called(log_density, job, x, len(x))[0], point)
        assert_allclose(gradient, slopes, 1e-5, 1e-5)
        jacobian = differences(lambda x: np.hstack(list(variables(x).values())), point)
        gaps.append(in_pymc(variables(point)) + np.linalg.slogdet(jacobian)[1] - value)
    assert np.ptp(gaps) < 1e-5


@pytest.fixture(scope="module")
def slopes():
    data = lots(slope_sd=0.3)
    return data, lt.sample(
        lt.Model(lt.Weibull, data, life="x + (1 + x | lot)", use={"x": 0}), seed=1
    )


def test_the_effects_act_as_the_formula_says(slopes):
    data, idata = slopes
    draw = idata["posterior"].to_dataset().isel(chain=0, draw=7)
    lot, x = data.covariates.lot, data.covariates.x.to_numpy()
    log_life = (
        draw["lot_effect"].values[lot] + (draw["x"].item() + draw["x|lot_effect"].values[lot]) * x
    )
    terms = row_terms(data, draw["shape"].item(), draw["scale"].item() * np.exp(log_life))
    assert idata["log_likelihood"]["time"][0, 7].sum() == pytest.approx(terms.sum())
    correlation = draw["cor(x|lot)"]
    scores = correlation * draw["lot_z"] + np.sqrt(1 - correlation**2) * draw["x|lot_z"]
    assert_allclose(draw["x|lot_effect"], draw["sd(x|lot)"] * scores)


@pytest.mark.parametrize("age", [0, 150])
def test_a_new_lot_has_the_spread_of_its_intercept_and_slope_together(slopes, age):
    _, idata = slopes
    p = {name: values.values.reshape(-1, 1) for name, values in idata["posterior"].items()}
    first, second = p["sd(lot)"], 2 * p["sd(x|lot)"]
    sd = np.sqrt(first**2 + second**2 + 2 * p["cor(x|lot)"] * first * second)
    scores = np.linspace(-7, 7, 141)
    lives = stats.weibull_min(p["shape"], scale=p["scale"] * np.exp(2 * p["x"] + sd * scores))
    chance = 1 - (lives.sf(250) @ stats.norm.pdf(scores)) / (lives.sf(age) @ stats.norm.pdf(scores))
    predicted = lt.predict_failures(idata, 1000, 250, age, seed=1, at={"x": 2})["mean"]
    # A chance in a random lot varies by 0.5 at most, and there are 2,000 or more curves.
    assert predicted == pytest.approx(1000 * chance.mean(), abs=4 * 500 / np.sqrt(2000))


def test_a_lots_likelihood_has_its_slope_and_intercept_integrated_out(slopes):
    data, idata = slopes
    model = lt.model_of(idata)
    log_params = log_draws(idata, model)[0, :1]
    p = idata["posterior"].to_dataset().isel(chain=0, draw=0)
    sds = np.array([p["sd(lot)"], p["sd(x|lot)"]])
    covariance = np.outer(sds, sds) * np.where(np.eye(2), 1, p["cor(x|lot)"])
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 301)] * 2), axis=-1).reshape(-1, 2)
    x = data.covariates.x.to_numpy()
    scales = p["scale"].item() * np.exp(grid[:, :1] + (p["x"].item() + grid[:, 1:]) * x)
    with np.errstate(all="ignore"):
        by_lot = (
            np.nan_to_num(row_terms(data, p["shape"].item(), scales), nan=-1e9)
            .reshape(len(grid), 12, 8)
            .sum(axis=2)
        )
    log_prior = stats.multivariate_normal(cov=covariance).logpdf(grid)[:, None]
    expected = special.logsumexp(by_lot + log_prior, axis=0) + 2 * np.log(0.02)
    integrated = log_likelihood_by_lot(model.batch, log_params, data.covariates.lot.to_numpy())
    assert_allclose(integrated[0], expected, atol=5e-3)


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_leaving_out_a_lot_is_like_fitting_without_it():
    data = lots()
    arguments = {"life": "x + (1 | lot)", "use": {"x": 0}}
    scores = lt.loo(lt.sample(lt.Model(lt.Weibull, data, **arguments), seed=1), by="lot")
    assert scores.n_data_points == 12
    table = data.covariates.assign(time=data.times, failed=data.failures)
    left_out = int(scores.pareto_k.argmin("lot"))
    rest, lot = (
        lt.LifeData.right_censored(rows.time, rows.failed, covariates=rows[["lot", "x"]])
        for rows in (table[table.lot != left_out], table[table.lot == left_out])
    )
    posterior = lt.sample(lt.Model(lt.Weibull, rest, **arguments), seed=2)["posterior"]
    p = {name: posterior[name].values.reshape(-1, 1) for name in ("shape", "scale", "x", "sd(lot)")}

    def joint(score):
        scales = p["scale"] * np.exp(p["x"] * lot.covariates.x.to_numpy() + p["sd(lot)"] * score)
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                np.exp(row_terms(lot, p["shape"], scales).sum(axis=1))
            ) * stats.norm.pdf(score)

    grid = np.linspace(-6, 6, 241)
    by_draw = integrate.trapezoid([joint(score) for score in grid], grid, axis=0)
    error = 4 * np.sqrt(2) * by_draw.std() / by_draw.mean() / np.sqrt(1000)
    assert scores.elpd_i[left_out] == pytest.approx(np.log(by_draw.mean()), abs=error)
    pooled = lt.loo(lt.sample(lt.Model(lt.Weibull, data, life="x"), seed=1), by="lot")
    assert pooled.elpd < scores.elpd - 10


@pytest.fixture(scope="module")
def nested():
    data = lots(maker_sd=0.7)
    return data, lt.sample(
        lt.Model(lt.Weibull, data, life="x + (1 | maker/lot)", use={"x": 0}), seed=1
    )


def test_a_makers_likelihood_has_its_lots_integrated_out_too(nested):
    data, idata = nested
    model = lt.model_of(idata)
    p = idata["posterior"].to_dataset().isel(chain=0, draw=0)
    grid = np.linspace(-5, 5, 1001)
    scales = p["scale"].item() * np.exp(
        grid[:, None] + p["x"].item() * data.covariates.x.to_numpy()
    )
    with np.errstate(all="ignore"):
        by_lot = np.nan_to_num(
            np.exp(row_terms(data, p["shape"].item(), scales).reshape(-1, 12, 8).sum(axis=2))
        )
    given_maker = 0.01 * stats.norm(grid[:, None], p["sd(maker:lot)"]).pdf(grid) @ by_lot
    expected = (
        0.01 * stats.norm(0, p["sd(maker)"]).pdf(grid) @ given_maker.reshape(-1, 3, 4).prod(axis=1)
    )
    log_params = log_draws(idata, model)[0, :1]
    integrated = log_likelihood_by_lot(model.batch, log_params, data.covariates.maker.to_numpy())
    assert_allclose(integrated[0], np.log(expected), atol=5e-3)


def test_a_known_lot_comes_with_its_maker(nested):
    _, idata = nested
    p = idata["posterior"].to_dataset()
    of_maker = p["maker_effect"].sel(maker="1")
    effects = {
        "lot=5": of_maker + p["maker:lot_effect"].sel({"maker:lot": "1:5"}),
        "maker=1, lot=average": of_maker,
    }
    places = [{"lot": 5}, {"maker": 1, "lot": "average"}]
    table = lt.summary(idata, quantities=[lt.Quantile(1 - np.exp(-1), at) for at in places])
    expected = [(p["scale"] * np.exp(effect)).median() for effect in effects.values()]
    assert_allclose(table["median"][-2:], expected)
    with pytest.raises(lt.InputError, match="does not occur in that maker"):
        lt.summary(idata, quantities=[lt.Mean({"maker": 2, "lot": 5})])


@pytest.mark.parametrize("sd", [0.0, 1.5])
@pytest.mark.parametrize(
    "life", ["x + (1 + x | lot)", "x + (1 | maker/lot)", "x + (1 | rig) + (1 | lot)"]
)
def test_it_converges_at_the_defaults_however_much_lots_differ(life, sd):
    data = lots(16, 15, sd, sd / 3 * ("x |" in life), sd * ("maker" in life), shape=5)
    model = lt.Model(lt.Weibull, data, life=life)
    posterior = lt.sample(model, seed=1)["posterior"].to_dataset()[list(model.parameters)]
    assert az.ess(posterior).to_dataarray().min() > 400


def test_the_default_correlations_are_lkj():
    plan = lt.Levels(lt.TypeI(2, 1.0), lot=[0, 0, 1, 1], x=[0, 1, 2, 0], y=[1, 0, 0, 2])
    model = lt.Model(lt.Weibull, plan, {"scale": lt.Gamma(2, 2)}, life="(1 + x + y | lot)")
    prior = lt.sample(model, seed=1)["posterior"]
    # Under LKJ(2) in three dimensions, each correlation is Beta(2.5, 2.5) on (-1, 1).
    for name in ("cor(x|lot)", "cor(y|lot)", "cor(x,y|lot)"):
        assert (
            stats.kstest(prior[name].values.ravel(), stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 1e-3
        )


def test_a_model_with_lots_earns_a_verdict(slopes):
    assert lt.analyse(slopes[1]).verdict.headline.lower().count("trust")
    rng = np.random.default_rng(1)
    lot = np.repeat(np.arange(10), 30)
    lives = np.exp(rng.normal(size=10)[lot]) * rng.choice([1, 8], 300) * rng.weibull(6, 300)
    data = lt.LifeData.right_censored(lives, np.ones(300), covariates={"lot": lot})
    assert (
        lt.ks_test(lt.sample(lt.Model(lt.Weibull, data, life="(1 | lot)"), seed=1), 199, 1).p_value
        < 0.02
    )


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"life": "(1 + I(maker) | lot)"}, "constant within each lot"),
        ({"life": "(1 | lot) + (1 | maker:lot)"}, r"sd\(lot\) and sd\(maker:lot\) cannot be told"),
        ({"life": "(1 | lot)", "hazard": "(1 | lot)"}, "cannot be told apart"),
        ({"life": "(0 + C(rig) | lot)"}, "needs an intercept"),
        ({"life": "(1 | __import__('os'))"}, "give a column after the bar"),
        ({"life": "(1 + open(x) | lot)"}, "not allowed in a formula"),
        ({"life": "x * (1 | lot)"}, "brackets of its own"),
    ],
)
def test_what_cannot_be_estimated_or_read_is_named(arguments, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Model(lt.Weibull, lots(), **arguments)
