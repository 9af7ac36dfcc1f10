"""Every kind of model and of result, against every question: an identity, or a refusal.

`make test` runs a seeded part of the cells, and `make test-slow` and `make test-long` the others. A
tolerance is four Monte Carlo errors, or the numerical error where nothing is random.
"""

import itertools

import numpy as np
import pytest
from kinds import (
    END_OF_TEST,
    KINDS,
    NO_RESULT,
    RESULTS,
    UNITS,
    Case,
    case_of,
    data_of,
    inverted,
    result_from,
    table_of,
    units_of,
)
from matplotlib.figure import Figure

import lifetest as lt

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
AGE, LATER, WARRANTY = 60.0, 110.0, 90.0
# A fleet, a series and a new lot are each simulated from at least this many curves.
CURVES = 2000


def cells():
    """In the quick part, most kinds of model meet one kind of result, and each of those several."""
    ways = itertools.cycle(np.random.default_rng(3).permutation(list(RESULTS)).tolist())
    for name, quick_way in zip(KINDS, ways, strict=False):
        for way in RESULTS:
            if (name, way) in NO_RESULT:
                continue
            if KINDS[name].is_quick:
                marks = [] if way == quick_way else [pytest.mark.slow]
            else:
                marks = [pytest.mark.slow if way == "reloaded" else pytest.mark.long]
            yield pytest.param((name, way), id=f"{name}-{way}", marks=marks)


@pytest.fixture(scope="module", params=list(cells()))
def case(request):
    return case_of(*request.param)


def conditions(case, **more):
    """Pairs of ``at=`` and the x that it stands for."""
    x = case.kind.other_x
    return [(more or None, 0.0), *([({"x": x} | more, x)] if case.kind.has_x else [])]


def error_of_mean(values):
    return 4 * np.std(values) / np.sqrt(CURVES) + 1e-6 * np.abs(values).mean() + 1e-12


def assert_is_median(estimate, values, case):
    """A series pairs a part of its modes' draws at random; any other median is exact."""
    slack = 4 * 0.5 / np.sqrt(CURVES) if case.kind.is_series else 1e-3
    low, high = np.quantile(values, [0.5 - slack, 0.5 + slack], method="nearest")
    assert low * (1 - 2e-3 * (np.ptp(values) > 0) - 1e-5) <= estimate <= high * (1 + 1e-5)


@pytest.mark.parametrize(("name", "way"), NO_RESULT)
def test_a_result_that_cannot_be_had_is_refused(name, way):
    with pytest.raises((lt.InputError, lt.NoEstimateError), match=NO_RESULT[name, way]):
        case_of(name, way)


def test_survival_quantiles_and_failure_rates_are_those_of_the_parameters(case):
    for at, x in conditions(case, **case.average_lot):
        quantities = [lt.Survival(LATER, at), lt.Quantile(0.2, at), lt.Hazard(LATER, at)]
        survival, quantile, hazard = table_of(case, quantities).estimate
        around = case.survival(LATER * np.array([1 - 1e-5, 1, 1 + 1e-5]), x)
        assert_is_median(survival, around[:, 1], case)
        assert_is_median(hazard, np.log(around[:, 0] / around[:, 2]) / (2e-5 * LATER), case)
        chances = np.full((len(around), 1), 0.8)
        assert_is_median(quantile, inverted(lambda t, x=x: case.survival(t, x), chances), case)


@pytest.mark.parametrize("age", [0.0, AGE])
@pytest.mark.slow
def test_a_mean_is_the_area_under_the_survival_curve(case, age):
    if case.kind.is_series:
        with pytest.raises(lt.InputError, match="but not mean"):
            table_of(case, [lt.Mean(age=age)])
        return
    for at, x in conditions(case, **case.average_lot):
        quantity = lt.Mean(at, age)
        summary = case.result.summary if case.is_fit else lambda q: lt.summary(case.result, 0.9, q)
        estimate = summary([quantity]).iloc[-1, 0]
        if not case.kind.has_mean:
            assert estimate == np.inf
            continue
        log_further = np.linspace(-6, 20, 2001)
        heights = case.survival(age + np.exp(log_further), x) / case.survival(age, x)
        areas = np.trapezoid(heights * np.exp(log_further), log_further) + np.exp(-6)
        assert estimate == pytest.approx(np.median(areas), rel=1e-3)


@pytest.mark.parametrize("age", [0.0, AGE])
def test_expected_failures_are_the_same_by_every_route(case, age):
    for at, x in conditions(case):
        chances = case.chance_of_failing(age, LATER, x)
        expected = pytest.approx(1000 * chances.mean(), abs=1000 * _count_error(case, chances))
        failures = lt.predict_failures(case.result, 1000, LATER, age, 0.9, seed=1, at=at)
        fleet = lt.predict_fleet(case.result, [LATER - age], [age], [1000], at=at).iloc[0]
        assert failures["mean"] == expected and fleet.expected == expected
        assert 0 <= failures.lower <= failures["mean"] <= failures.upper <= 1000
        assert failures.lower <= failures["median"] <= failures.upper
        # A 5% point of 2,000 values errs by 0.047 standard deviations, or 1.4% of this interval.
        slack = 4 * np.sqrt(2) * 0.0144 * (failures.upper - failures.lower) + 1
        assert [fleet.lower, fleet.upper] == pytest.approx(
            [failures.lower, failures.upper], abs=slack
        )


def _count_error(case, chances):
    # A chance in a random lot varies by 0.5 at most.
    return 4 * 0.5 / np.sqrt(CURVES) if case.kind.has_lots else error_of_mean(chances)


def test_a_warranty_ends_the_count_at_its_age(case):
    ages, counts = [0, AGE, 2 * WARRANTY], [300, 700, 50]
    fleet = lt.predict_fleet(case.result, [20, 1000], ages, counts, warranty=WARRANTY)
    for horizon in fleet.index:
        chances = sum(
            count / 1000 * case.chance_of_failing(age, min(age + horizon, WARRANTY))
            for age, count in zip(ages[:2], counts[:2], strict=True)
        )
        error = 1000 * _count_error(case, chances)
        assert fleet.expected[horizon] == pytest.approx(1000 * chances.mean(), abs=error)
    assert fleet.lower.is_monotonic_increasing and fleet.upper.is_monotonic_increasing


def test_the_tests_own_survivors_go_on_from_where_they_are(case):
    survivors = units_of(case.name).query(f"time == {END_OF_TEST}")
    times, params = survivors.time.to_numpy()[None], case.params
    x = survivors["x"].to_numpy() if "x" in survivors else 0.0
    effect = 0.0
    if case.kind.has_lots:
        effect = case.kind.known_effect(case.result["posterior"], survivors)
    if case.kind.has_histories:  # The age with the same exposure, had x always been 1.
        times = times + survivors.entry.to_numpy() * np.expm1(params["x"])
    if case.kind.on_test:  # The age without stress by which as many have failed.
        times = inverted(case.survival, case.kind.on_test(times[:, :1], params)) + 0 * times
    chances = 1 - case.survival(times + 25, x, effect) / case.survival(times, x, effect)
    failures = chances.sum(axis=1)
    expected = lt.predict_fleet(case.result, [25]).expected.item()
    assert expected == pytest.approx(failures.mean(), abs=error_of_mean(failures))


@pytest.mark.parametrize("age", [0.0, AGE])
def test_a_predicted_life_matches_simulated_lives(case, age):
    for at, x in conditions(case):
        life = lt.predict_life(case.result, age, 0.6, seed=1, at=at)
        lives = case.remaining_lives(age, x, np.random.default_rng(1))
        for column, share in {"lower": 0.2, "median": 0.5, "upper": 0.8}.items():
            variance = 1 / len(lives)
            variance += 1 / CURVES if case.kind.has_lots else 0
            variance += 1 / CURVES / 30 if case.kind.is_series else 0
            error = 4 * np.sqrt(share * (1 - share) * variance)
            # A fit's lives are simulated from the MLE alone, so they may differ by its own error.
            error += np.sqrt(share * (1 - share) / UNITS) if case.is_fit else 0
            if np.isinf(life[column]):
                assert np.isfinite(lives).mean() < share + error
            else:
                assert (lives <= life[column]).mean() == pytest.approx(share, abs=error)


def test_conditions_that_no_formula_reads_are_refused(case):
    at = {"volts": 3}
    for ask in (
        lambda: table_of(case, [lt.Quantile(0.1, at)]),
        lambda: table_of(case, [lt.Survival(AGE, at)]),
        lambda: lt.predict_life(case.result, at=at),
        lambda: lt.predict_failures(case.result, 10, LATER, at=at),
        lambda: lt.predict_fleet(case.result, [10], [AGE], at=at),
    ):
        with pytest.raises(lt.InputError, match="at= needs|volts"):
            ask()


def test_intervals_are_ordered_in_range_and_agree_with_their_complements(case):
    for at, _ in conditions(case):
        quantities = [lt.Quantile(0.2, at), lt.Survival(LATER, at), lt.Hazard(LATER, at)]
        table, wider = table_of(case, quantities), table_of(case, quantities, 0.99)
        in_order = [wider.lower, table.lower, table.estimate, table.upper, wider.upper]
        assert (np.diff(in_order, axis=0) > 0).all()
        assert (wider.lower >= 0).all() and wider.upper.iloc[1] <= 1
        # B20 is above a time just when survival to that time is above 80%.
        b20 = table.iloc[0]
        at_limits = table_of(case, [lt.Survival(b20.lower, at), lt.Survival(b20.upper, at)])
        assert [at_limits.lower.iloc[0], at_limits.upper.iloc[1]] == pytest.approx(
            [0.8, 0.8], abs=1e-3
        )


@pytest.mark.slow
def test_a_plot_and_an_analysis_show_the_same_figures(case):
    lot = case.average_lot or None
    ax = lt.plots.fitted(case.result, ax=Figure().subplots())
    [curve] = [line for line in ax.lines if line.get_label().startswith(("MLE", "post", "system"))]
    time, survival = (values[150] for values in curve.get_data())
    limits = table_of(case, [lt.Survival(time, lot)], level=4 * 0.5 / np.sqrt(1000) * 2).iloc[0]
    assert limits.lower <= survival <= limits.upper
    if case.way == "posterior":
        life = lt.analyse(case.result).life
        column = "estimate" if case.kind.is_series else "posterior"
        b10 = table_of(case, [lt.Quantile(0.1)]).estimate.item()
        assert life[column]["B10"] == pytest.approx(b10, rel=2e-3)


def _in_another_unit(table, folder):
    scaled = {name: table[name] * 1e4 for name in ("time", "entry") if name in table}
    return data_of(table.assign(**scaled)), 1e4


def _shuffled(table, folder):
    return data_of(table.sample(frac=1, random_state=1)), 1.0


def _counted(table, folder):
    return data_of(table.value_counts(sort=False).reset_index()), 1.0


def _from_a_file(table, folder):
    path = folder / "lot 7 at x=2, mode Seal.csv"
    table.to_csv(path, index=False)
    return lt.read(
        path, time="time", event="failed", **{"mode": "mode"} if "mode" in table else {}
    ), 1.0


@pytest.mark.parametrize("change", [_in_another_unit, _shuffled, _counted, _from_a_file])
@pytest.mark.slow
def test_the_form_of_the_data_does_not_matter(case, change, tmp_path):
    data, unit = change(units_of(case.name), tmp_path)
    other = Case(case.name, case.way, result_from(case.name, case.way, data, unit))

    def figures(one, unit):
        at = {"lot": "L3"} if one.kind.has_lots else None
        table = table_of(one, [lt.Quantile(0.2, at), lt.Survival(LATER * unit, at)])
        table.iloc[0] /= unit
        fleet = lt.predict_fleet(one.result, [25 * unit]).rename(columns={"expected": "estimate"})
        return np.vstack([part[["estimate", "lower", "upper"]] for part in (table, fleet)])

    before, after = figures(case, 1.0), figures(other, unit)
    width = before[:, 2:] - before[:, 1:2]
    # A 5% point of 400 effective draws errs by 3.2% of this interval, and a count is whole.
    slack = 4 * np.sqrt(2) * 0.032 * width + [[0], [0], [1]] + np.zeros(3)
    if case.is_fit:
        slack[:, 0] = 1e-4 * width[:, 0]
    if case.is_fit and not case.kind.is_series:
        slack[:2] = 1e-3 * width[:2]
    assert (abs(after - before) <= slack).all(), (before, after)


def test_a_combination_is_the_same_function_of_the_parameters(case):
    for at, x in conditions(case, **case.average_lot):
        chance = 1 - lt.Survival(LATER, at, age=AGE)
        difference = lt.Survival(AGE, at) - lt.Survival(LATER, at)
        table = table_of(case, [chance, difference])
        before, after = case.survival([AGE, LATER], x).T
        assert_is_median(table.estimate.iloc[0], 1 - after / before, case)
        assert_is_median(table.estimate.iloc[1], before - after, case)
        assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
        if case.is_fit:
            with pytest.raises(lt.InputError, match="needs posterior draws"):
                lt.probability(case.result, chance > 0.5)
            continue
        bound = lt.bound(case.result, difference, 0.8)
        error = 4 * 0.4 / np.sqrt(CURVES) if case.kind.is_series else 2e-3
        assert (before - after >= bound).mean() == pytest.approx(0.8, abs=error)
        assert lt.probability(case.result, difference >= bound) == pytest.approx(0.8, abs=2e-3)


@pytest.mark.parametrize("age", [0.0, AGE])
def test_a_survival_table_has_the_predictive_chance(case, age):
    for at, x in conditions(case):
        row = lt.predict_survival(case.result, [LATER], at, age=age).iloc[0]
        chances = case.chance_of_failing(age, LATER, x)
        assert 1 - row.survival == pytest.approx(chances.mean(), abs=_count_error(case, chances))
        assert row.lower < row.survival < row.upper


def test_units_sold_later_fail_as_new_units_do(case):
    for at, x in conditions(case):
        sales = {0: 300, 30: 700, 500: 50}
        fleet = lt.predict_fleet(
            case.result, [AGE, LATER], [], at=at, warranty=WARRANTY, sales=sales
        )
        chances = 0.3 * case.chance_of_failing(0, WARRANTY, x)
        chances += 0.7 * case.chance_of_failing(0, LATER - 30, x)
        error = 1000 * _count_error(case, chances)
        assert fleet.expected[LATER] == pytest.approx(1000 * chances.mean(), abs=error)
        assert fleet.in_period.sum() == pytest.approx(fleet.expected[LATER])


def test_a_replacement_policy_costs_what_the_curve_implies(case):
    for at, x in conditions(case, **case.average_lot):
        policy = lt.best_replacement(case.result, 1, 8, at=at)
        age = policy.curve.index[len(policy.curve) // 3]
        grid = np.linspace(1e-9, age, 401)
        survival = case.survival(grid, x)
        rates = (8 - 7 * survival[:, -1]) / np.trapezoid(survival, grid)
        error = error_of_mean(rates) * case.kind.is_series + 1e-3 * rates.mean()
        assert policy.curve.cost_rate[age] == pytest.approx(rates.mean(), abs=error)
        assert policy.cost_rate <= policy.curve.cost_rate.min() * (1 + 1e-6)


def test_a_plan_under_a_prior_is_passed_with_its_assurance(case):
    survival = case.survival(LATER)[:, 0]
    options = {"level": 0.7, "prior": case.result, "at": case.average_lot or None}
    if case.is_fit:
        with pytest.raises(lt.InputError, match="not a fit"):
            lt.demonstration_plan(survival.item(), LATER, **options)
        return
    plan = lt.demonstration_plan(np.quantile(survival, 0.4), LATER, **options)
    passes = survival**plan.units
    assert plan.units and plan.assurance == pytest.approx(passes.mean(), abs=error_of_mean(passes))


def test_an_average_with_itself_changes_nothing(case):
    if case.is_fit or case.kind.is_series:
        with pytest.raises(lt.InputError, match="Expected a posterior"):
            lt.average({"a": case.result, "b": case.result}, [1, 1])
        return
    both = lt.average({"a": case.result, "b": case.result}, [1, 1])
    for at, _ in conditions(case):
        quantities = [lt.Quantile(0.2, at), lt.Survival(LATER, at, AGE)]
        medians = lt.summary(both, quantities=quantities)["median"]
        assert list(medians) == pytest.approx(list(table_of(case, quantities).estimate))
        life = lt.predict_life(both, AGE, at=at)
        assert list(life) == pytest.approx(list(lt.predict_life(case.result, AGE, at=at)))


def test_terms_of_different_random_lots_are_not_combined(case):
    left, new = lt.Survival(LATER, age=AGE), lt.Survival(LATER)
    if case.kind.has_lots:
        for ask in (
            lambda: table_of(case, [left - new]),
            lambda: lt.probability(case.result, left > new),
        ):
            with pytest.raises(lt.InputError, match="are not of the same"):
                ask()
    elif not case.is_fit:
        assert lt.probability(case.result, left - new > -1e-12) == 1
