"""A small and a large life test for each kind of model, with the truth that it is run on."""

from dataclasses import dataclass, field

import lifetest as lt
from lifetest.data.plans.plan import Plan

PARETO = lt.define_family(
    "Pareto", survival=lambda t, k, a: (k / t) ** a, support=("k", float("inf"))
)
POWER_FUNCTION = lt.define_family(
    "power function", cdf=lambda t, b, a: (t / b) ** a, support=(0, "b")
)
THRESHOLD_WEIBULL = lt.define_family(
    "threshold Weibull",
    cumulative_hazard=lambda t, g, s, b: ((t - g) / s) ** b,
    support=("g", float("inf")),
)
WEIBULL = {"shape": 2, "scale": 1}


@dataclass(frozen=True)
class Design:
    """A true model and a plan.

    ``parameter`` is the one that sets this kind of model apart, and ``arguments`` go to `lt.Model`.
    """

    family: type
    truth: dict[str, float]
    plan: Plan
    parameter: str = ""
    arguments: dict[str, object] = field(default_factory=dict)

    def simulate(self, rng):
        """Return the model of one simulated test."""
        data = lt.simulate(self.family, self.truth, self.plan, seed=rng, **self.arguments)
        return lt.Model(self.family, data, **self.arguments)

    def quantile(self, share):
        """Return a true quantile of life, at use conditions."""
        return float(self.family.quantile(share, **self._family_truth()))

    def survival(self, time):
        """Return the true chance of outliving a time, at use conditions."""
        return float(self.family.survival(time, **self._family_truth()))

    def _family_truth(self):
        return {name: self.truth[name] for name in self.family.parameters}


def stopped_at(failures, units):
    """Type-II censoring."""
    return lt.Progressive([0] * (failures - 1) + [units - failures])


def shifted_exponential(units):
    truth = {"scale": 1, "shift": 1}
    return Design(lt.shifted(lt.Exponential), truth, stopped_at(units * 4 // 5, units), "shift")


def shifted_weibull(units):
    truth = {"shape": 1.8, "scale": 1, "shift": 1}
    return Design(lt.shifted(lt.Weibull), truth, lt.TypeI(units, 2.3), "shift")


def defective(units):
    truth = WEIBULL | {"fraction": 0.6}
    return Design(lt.defective(lt.Weibull), truth, lt.TypeI(units, 1.6), "fraction")


def pareto(units):
    return Design(PARETO, {"k": 1, "a": 3}, stopped_at(units * 4 // 5, units), "k")


def power_function(units):
    """The endpoint's MLE lies past the last time, since some units are censored."""
    return Design(POWER_FUNCTION, {"b": 1, "a": 2}, stopped_at(units * 4 // 5, units), "b")


def typed_in_threshold(units):
    """The threshold's MLE lies short of the first failure."""
    return Design(THRESHOLD_WEIBULL, {"g": 1, "s": 1, "b": 2.5}, stopped_at(units, units), "g")


def generalized_gamma(units):
    truth = {"scale": 1, "shape": 0.6, "q": 0.5}
    return Design(lt.GeneralizedGamma, truth, lt.TypeI(units, 1.4), "q")


def mixture(units):
    weak = {"shape[1]": 1.5, "scale[1]": 0.2, "weight[1]": 0.3}
    strong = {"shape[2]": 4, "scale[2]": 1}
    family = lt.mixture(lt.Weibull, lt.Weibull)
    return Design(family, weak | strong, lt.TypeI(units, 1.2), "weight[1]")


def competing(units):
    """Cause A ends about a quarter of the lives that end in the test."""
    truth = {"shape[A]": 1, "scale[A]": 3.5, "shape[B]": 3, "scale[B]": 1}
    family = lt.competing(A=lt.Weibull, B=lt.Weibull)
    return Design(family, truth, lt.TypeI(units, 1.05), "shape[A]")


def unbalanced_regression(units):
    """Three units at use conditions, with a shape of their own, beside many others."""
    plan = lt.Levels([lt.Progressive("0*3"), lt.TypeI(units - 3, 1.5)], group=["a", "b"])
    truth = WEIBULL | {"group[b]": 0.2, "shape~group[b]": 0.1}
    arguments = {"life": "group", "varying": {"shape": "group"}, "use": {"group": "a"}}
    return Design(lt.Weibull, truth, plan, "group[b]", arguments)


def stepped_profile(units):
    profile = lt.StressProfile([0, 200, 400], volts=[15, 20, 25])
    truth = {"shape": 2, "scale": 3000, "log(volts)": -3}
    arguments = {"stress": profile, "life": "log(volts)", "use": {"volts": 10}}
    return Design(lt.Weibull, truth, lt.TypeI(units, 550), "log(volts)", arguments)


UNITS = {
    "shifted exponential": (shifted_exponential, 10, 100),
    "shifted Weibull": (shifted_weibull, 20, 100),
    "defective Weibull": (defective, 25, 150),
    "Pareto": (pareto, 10, 100),
    "power function": (power_function, 15),
    "typed-in threshold": (typed_in_threshold, 40),
    "generalized gamma": (generalized_gamma, 20, 100),
    "mixture": (mixture, 30, 120),
    "competing causes": (competing, 20, 200),
    "unbalanced regression": (unbalanced_regression, 15, 200),
    "stepped profile": (stepped_profile, 20, 150),
}
DESIGNS = {
    (kind, units): design(units) for kind, (design, *sizes) in UNITS.items() for units in sizes
}
