import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import REFERENCE, model_for
from scipy import optimize, stats

import lifetest as lt
from lifetest.errors import collected_warnings
from lifetest.estimators.search import search

pytestmark = pytest.mark.usefixtures("few_reruns")
FLUID = lt.datasets.load("insulating_fluid")
MODEL, WEIBULL = lt.Model(lt.Weibull, FLUID), REFERENCE["weibull"]
LAW = stats.weibull_min(WEIBULL["shape"], scale=WEIBULL["scale"])
KAPLAN_MEIER = stats.ecdf(
    stats.CensoredData(FLUID.times, right=np.repeat(FLUID.times, FLUID.withdrawn))
)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def drawn(ax, label):
    return next(line.get_data() for line in ax.lines if line.get_label().startswith(label))


@pytest.mark.parametrize(
    "curve, truth",
    [("survival", LAW.sf), ("distribution", LAW.cdf), ("hazard", lambda t: LAW.pdf(t) / LAW.sf(t))],
)
def test_fitted_curves(curve, truth, ax):
    assert lt.plots.fitted(lt.mle(MODEL), curve, ax=ax) is ax
    times, values = drawn(ax, "MLE")
    assert_allclose(values, truth(times), 1e-6)
    if curve == "survival":
        times, values = drawn(ax, "Kaplan-Meier")
        assert_allclose(values[::2], KAPLAN_MEIER.sf.evaluate(times[::2]))


def test_probability_plots_respect_censoring(ax):
    middle = (
        KAPLAN_MEIER.cdf.evaluate(FLUID.times) + KAPLAN_MEIER.cdf.evaluate(FLUID.times - 1e-9)
    ) / 2
    assert_allclose(
        drawn(lt.plots.pp(lt.mle(MODEL), ax), "failures"), [middle, LAW.cdf(FLUID.times)], 1e-6
    )
    assert_allclose(
        drawn(lt.plots.weibull_paper(FLUID), "failures")[1], np.log(-np.log(1 - middle))
    )


def test_the_profile_crosses_its_cut_off_at_the_interval(ax):
    shapes, heights = lt.plots.profile(lt.mle(MODEL), "shape", ax=ax).lines[0].get_data()
    assert_allclose(np.interp(WEIBULL["shape_profile_95"], shapes, heights), -1.9207, atol=0.01)
    assert lt.plots.contour(lt.mle(MODEL), "shape", "scale").get_ylabel() == "scale"


def test_a_fixed_shape_gives_the_higher_of_the_generalized_gammas_two_peaks(ax):
    lives = np.random.default_rng(5).lognormal(7, 0.8, 40)
    data = lt.LifeData.right_censored(np.minimum(lives, 1600), lives < 1600)

    def loglik(log_scale, q, shape):
        power = q / shape
        scale = np.exp(log_scale) * (q * q) ** (1 / power)
        fitted = stats.gengamma(q**-2, power, scale=scale)
        return fitted.logpdf(lives[lives < 1600]).sum() + (lives >= 1600).sum() * fitted.logsf(1600)

    def profile(shape):
        peaks = [
            optimize.minimize(lambda x: -loglik(*x, shape), [6.5, q], method="Nelder-Mead")
            for q in (-2, 1.5)
        ]
        return -min(peak.fun for peak in peaks)

    fit = lt.mle(lt.Model(lt.GeneralizedGamma, data))
    shapes, heights = lt.plots.profile(fit, "shape", ax=ax).lines[0].get_data()
    nearest = np.abs(shapes - 0.4).argmin()
    expected = profile(shapes[nearest])
    assert heights[nearest] + fit.loglik == pytest.approx(expected, abs=1e-3)
    # Bootstrap refits use the quick search.
    held = lt.Model(lt.GeneralizedGamma, data, fixed={"shape": shapes[nearest]})
    assert search(held.batch).loglik[0] == pytest.approx(expected, abs=1e-3)


def test_a_report_says_why_it_has_no_profile_plots(tmp_path, monkeypatch):
    monkeypatch.setattr("lifetest.report.model_analysis._MOST_WORK_TO_PROFILE", 1)
    page = lt.write_report(lt.mle(MODEL), tmp_path / "r.html", seed=1).read_text(encoding="utf-8")
    assert "lt.plots.profile draws it" in page and "Profile likelihood of" not in page


def test_the_timeline_marks_threshold_and_stress(ax):
    model = lt.Model(
        lt.Weibull, lt.datasets.load("weibull_exponential_example"), stress=lt.StepStress(0.6)
    )
    lt.plots.timeline(model, ax)
    assert (drawn(ax, "threshold")[0][0], drawn(ax, "stress raised")[0][0]) == (0.7, 0.6)
    assert [text.get_text() for text in ax.texts] == ["1", "1", "1", "7"]


def test_plots_of_results(ax):
    times, values = lt.plots.shapes(lt.Weibull, {"shape": 2, "scale": 1}, ax=ax).lines[0].get_data()
    assert_allclose(values, 2 * times)
    assert len(lt.plots.predictive(lt.sample(MODEL, seed=1), 5, seed=1).lines) == 6
    with collected_warnings():
        table = lt.compare_methods(MODEL, resamples=100, seed=1)
    assert [tick.get_text() for tick in lt.plots.methods(table, "shape").get_yticklabels()] == list(
        table.loc["shape"].index
    )
    study = lt.Study(
        lt.Weibull, {"shape": 2, "scale": 1}, {"$bad^$": lt.Progressive("1*8")}, replications=20
    )
    result = lt.run_study(study, workers=1)
    plot = lt.plots.study(result, "shape")
    plot.figure.canvas.draw()
    assert plot.lines[0].get_ydata()[0] == result.table.coverage.dropna().iloc[0]
    calibration = lt.calibrate(
        lt.Weibull, lt.Progressive("1*8"), lt.Gamma(6, 5), replications=50, seed=1
    )
    assert lt.plots.ranks(calibration).patches[1].get_data().values.sum() == 50


def report(source, tmp_path):
    with collected_warnings():
        return lt.write_report(source, tmp_path / "r.html", seed=1).read_text(encoding="utf-8")


def test_the_report_is_offline_in_order_and_keeps_names_as_text(tmp_path):
    path = tmp_path / "<img src=x>&$x^$.csv"
    lt.datasets.load("carbon_fibres_scheme3").to_frame().to_csv(path, index=False)
    model = lt.Model(lt.Weibull, lt.read(path))
    page = report(model, tmp_path)
    assert [title.split(" (")[0] for title in re.findall("<h2>(.*?)</h2>", page)] == [
        "This fit can be trusted.",
        "Data",
        "Model and priors",
        "Estimates",
        "The posterior",
        "Checks of fit",
        "Diagnostics",
        "How to reproduce this",
    ]
    assert "&lt;img src=x&gt;&amp;" in page and "<img src=x>" not in page + model.data._repr_html_()
    assert not re.search(r'(src|href)="(?!data:|#)|<script|url\(', page)


@pytest.mark.parametrize(
    "source, headline, cause",
    [
        (lambda: lt.mle(model_for(REFERENCE["step_stress"][0])), "with care", "no acceleration"),
        (
            lambda: lt.mle(lt.Model(lt.InverseWeibull, lt.datasets.load("carbon_fibres"))),
            "Do not rely",
            "does not describe",
        ),
        (
            lambda: lt.Model(lt.Weibull, lt.LifeData([], lt.TypeI(9, 5))),
            "with care",
            "Nothing failed",
        ),
    ],
)
def test_the_verdict_says_why(source, headline, cause, tmp_path):
    verdict = report(source(), tmp_path).split('class="verdict')[1].split("</section>")[0]
    assert headline in verdict and cause in verdict
