"""Xie, Tang and Goh's Weibull extension."""

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log, log_expm1, log_softplus
from lifetest.models.families.declarations import FAR, Edges, Limit, Ridge, Search, Shapes
from lifetest.models.families.family import Family
from lifetest.models.families.weibull import Weibull


def _log_shapes(
    t: Tensor, log_cum_hazard: Tensor, log_local_shape: Tensor, bend: Tensor
) -> dict[str, Tensor]:
    """Map the working coordinates to log alpha and log beta; the bend is alpha log(t / beta)."""
    log_alpha = log_local_shape + pt.log(-pt.expm1(-pt.exp(bend))) - bend
    return {"alpha": log_alpha, "beta": log(t) - bend * pt.exp(-log_alpha)}


def _bend(t: Tensor, alpha: Tensor, beta: Tensor, lam: Tensor) -> Tensor:
    return alpha * (log(t) - log(beta))


class WeibullExtension(Family):
    """Xie, Tang and Goh's Weibull extension, H = lam beta (exp((t / beta)^alpha) - 1).

    At lam * beta = 1 it is SciPy's ``exponpow(alpha, scale=beta)``. The step-stress paper
    calls it the modified Weibull.

    Parameters
    ----------
    alpha : tensor_like of float
        The Weibull shape of early life; below 1 the hazard is a bathtub.
    beta : tensor_like of float
        The time at which wear-out takes over.
    lam : tensor_like of float
        Multiplies the hazard.

    See Also
    --------
    ModifiedWeibull, WeibullExponential : Other families with a bathtub hazard.

    References
    ----------
    Xie, Tang and Goh (2002), "A modified Weibull extension with bathtub-shaped failure rate
    function", *Reliability Engineering and System Safety*.

    Examples
    --------
    >>> print(f"{lt.WeibullExtension.survival(10, alpha=0.5, beta=10, lam=0.1):.3f}")
    0.179
    """

    title = "Weibull extension"
    formula = "S(t) = exp(−lam beta (exp((t / beta)^alpha) − 1))"
    parameters = ("alpha", "beta", "lam")
    conjugate = level = "lam"
    shapes = Shapes(log_params=_log_shapes, bend=_bend, lean=0.8)
    search = Search(bends=(-1.0, 1.5), bend_range=(-25.0, 8.0), several_peaks=True)
    edges = Edges(
        limits=(
            Limit(
                Weibull,
                "beta → ∞",
                lambda shape, scale: {
                    "alpha": shape,
                    "beta": FAR,
                    "lam": FAR * pt.expm1(shape) - pt.exp(shape) * scale,
                },
                keeps={"alpha": "shape"},
            ),
            # The other end of the same ridge: exp((t / beta)^alpha) tends to a power of t.
            Limit(
                Weibull,
                "alpha, beta → 0",
                lambda shape, scale: {"alpha": -FAR, "beta": -FAR, "lam": FAR},
            ),
        ),
        ridges=(
            # lam stays put only at alpha = 1; the mass near there diverges as log log beta.
            Ridge(
                {"beta": 1}, lambda _, __, allowed: allowed["alpha"][0] <= 1 <= allowed["alpha"][1]
            ),
            Ridge({"beta": 1, "lam": 1}, lambda _, __, allowed: allowed["alpha"][1] > 1),
            Ridge({"beta": 1, "lam": -1}, lambda _, __, allowed: allowed["alpha"][0] < 1),
            Ridge({"alpha": -1, "beta": -FAR, "lam": FAR}),
        ),
    )

    @staticmethod
    def log_survival(t: Tensor, alpha: Tensor, beta: Tensor, lam: Tensor) -> Tensor:
        power = alpha * (log(t) - log(beta))
        return -pt.exp(log(lam) + log(beta) + log_expm1(pt.exp(power), power))

    @staticmethod
    def log_hazard(t: Tensor, alpha: Tensor, beta: Tensor, lam: Tensor) -> Tensor:
        power = alpha * (log(t) - log(beta))
        return log(lam) + log(beta) + log(alpha) - log(t) + power + pt.exp(power)

    @staticmethod
    def log_time_at(log_cum_hazard: Tensor, alpha: Tensor, beta: Tensor, lam: Tensor) -> Tensor:
        return log(beta) + log_softplus(log_cum_hazard - log(lam) - log(beta)) / alpha

    @staticmethod
    def time_powers(alpha: Tensor, beta: Tensor, lam: Tensor) -> dict[str, Tensor]:
        return {"beta": 1, "lam": -1}
