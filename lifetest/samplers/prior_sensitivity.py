"""Whether the prior, and not the data, has decided a posterior.

The checks read only the log-likelihood, ranks of draws and ratios of lives, so no unit of time
enters.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from lifetest.estimators.profile import profile_limits_on_link
from lifetest.estimators.search import has_no_maximum, search
from lifetest.findings import Code, Finding, caution, unsound
from lifetest.models.model import Model, batch_of
from lifetest.models.objective.batch import Batch
from lifetest.models.priors.earlier_posterior import CARRIED
from lifetest.models.priors.resolving import ResolvedPrior
from lifetest.models.quantities import BaseQuantity, Quantile
from lifetest.samplers.diagnostics import quick_ess

# A conflict puts most of the posterior outside the likelihood region of this level.
_REGION = 0.99
# The data's share of the precision, below which a prior dominates: for a life quantity, and for
# a parameter, which a user may well mean to inform.
_LEAST_FOR_LIFE, _LEAST_FOR_PARAMETER = 0.5, 0.2
# Below this many failures a parameter, the posterior's interval is also held against the profile's,
# and must keep this share of its squared width.
_FEW_FAILURES, _LEAST_LEFT = 15, 0.3
_TAIL = 2.5
_IN_THE_TAIL = caution(
    Code.TAIL_OF_EARLIER_POSTERIOR,
    "These data pull the posterior into the tail of the earlier one, where its approximation is "
    "poor. The tests may differ; if they do not, fit the rows of both in one model.",
)
_MOST_DRAWS, _MOST_TERMS, _LEAST_DRAWS = 4000, 50_000_000, 200


def prior_findings(
    model: Model, logs: np.ndarray, quantities: Sequence[BaseQuantity]
) -> list[Finding]:
    """A finding for each prior that conflicts with the data, or outweighs them."""
    batch, flat = batch_of(model), logs.reshape(-1, logs.shape[-1])
    most = np.clip(_MOST_TERMS // batch.rows.shape[2], _LEAST_DRAWS, _MOST_DRAWS)
    flat = flat[:: -(-len(flat) // most)]
    tests = np.zeros(len(flat), int)
    loglik = batch.loglik(0)(flat, rows=batch.rows, index=tests)[:, 0]
    stated, terms = batch.posterior.state(flat, tests)
    if conflict := _conflict(batch, loglik, stated, terms):
        return [conflict]
    carried = np.array([prior.on == CARRIED for prior in batch.stated])
    if carried.any():  # It is data too, so it may well dominate.
        squared_distance = np.square(np.median(stated, axis=0))[carried].sum()
        return [_IN_THE_TAIL] if squared_distance > _TAIL**2 else []
    if len(flat) < _LEAST_DRAWS:
        return []
    scores = _normal_scores(stated.T)
    shares, errors = _data_shares(scores, loglik)
    named = {q.name: q for q in (Quantile(0.1), Quantile(0.5), *quantities)}
    values = np.array([batch.region.linked(q, flat)[:, 0] for q in named.values()])
    lives = _normal_scores(values)
    led: dict[ResolvedPrior, dict[str, float]] = {}
    for name, own, share, error in zip(named, lives, *_data_shares(lives, loglik), strict=True):
        if share + 2 * error < _LEAST_FOR_LIFE and np.ptp(own):
            blame = (scores @ own) ** 2 * np.clip(1 - shares, 0.01, 1)
            led.setdefault(batch.stated[blame.argmax()], {})[name] = share
    for prior, share, error in zip(batch.stated, shares, errors, strict=True):
        if share + 2 * error < _LEAST_FOR_PARAMETER and not (
            prior.form.is_default or prior.form.joint
        ):
            led.setdefault(prior, {})[prior.subject] = share
    if not led and (narrowed := _narrowed(batch, list(named.values())[:2], values)):
        return [caution(Code.PRIOR_DOMINATES, narrowed)]
    return [_dominance(prior, data_shares) for prior, data_shares in led.items()]


def _dominance(prior: ResolvedPrior, data_shares: Mapping[str, float]) -> Finding:
    """The finding on a prior that supplies most of the precision of some quantities."""
    message = (
        f"The {_which(prior)} dominates {', '.join(data_shares)}: the data supply only about "
        f"{max(*data_shares.values(), 0):.0%} of the precision, so the prior largely decides the "
        f"answer. Make sure that it states what you know of {prior.subject}, with "
        "lt.Between(low, high), and try another to see how far the answer moves."
    )
    return caution(Code.PRIOR_DOMINATES, message, prior=prior.name, quantities=list(data_shares))


def _narrowed(batch: Batch, lives: Sequence[BaseQuantity], draws: np.ndarray) -> str | None:
    """Words on priors that have cut off most of what the likelihood allows.

    The shares look only near the posterior. After few failures the likelihood can be steep there,
    and yet reach far beyond it.
    """
    failures = batch.censored_rows.failure_count[0]
    if failures and has_no_maximum(batch)[0]:
        spread = [prior for prior in batch.stated if prior.name != batch.family.level]
        return (
            f"The {_all(spread or batch.stated)} dominates the answer: these data cannot show "
            "how widely lives spread, so the likelihood has no maximum. State what you know with "
            "lt.Between(low, high), and try another to see how far the answer moves."
        )
    stated = [prior for prior in batch.stated if not (prior.form.is_default or prior.form.joint)]
    if not stated or not 0 < failures < _FEW_FAILURES * len(batch.stated):
        return None
    if (found := search(batch)).winner[0] < 0:
        return None
    ends = profile_limits_on_link(found, lives, np.full((2, 1), special.chdtri(1, 0.05) / 2))[
        ..., 0
    ]
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(draws[: len(lives)], [0.025, 0.975], axis=1, method="nearest")
        left = ((high - low) / (ends[:, 1] - ends[:, 0])) ** 2
    if not (led := {q.name: own for q, own in zip(lives, left, strict=True) if own < _LEAST_LEFT}):
        return None
    least = min(led.values())
    cut = (
        f"{least:.0%} of the variance that the data alone leave"
        if least
        else "a range that the data alone leave open"
    )
    return (
        f"The {_all(stated)} dominates {', '.join(led)}: on the log scale the posterior keeps "
        f"{'only ' if least else 'to '}{cut}. Make sure that it states what you know, and try "
        "another to see how far the answer moves."
    )


def _all(priors: Sequence[ResolvedPrior]) -> str:
    first, *others = map(_which, priors)
    return first + f", with the {' and the '.join(others)}," * bool(others)


def _conflict(
    batch: Batch, loglik: np.ndarray, stated: np.ndarray, terms: np.ndarray
) -> Finding | None:
    highest = search(batch).loglik[0] if batch.censored_rows.failure_count[0] else 0.0
    drop = highest - np.median(loglik)
    if not drop > special.chdtri(len(batch.stated), 1 - _REGION) / 2:
        return None
    # The prior at fault falls where the likelihood rises, or else holds it back by a bound.
    centred = loglik - loglik.mean()
    pulls = -centred @ (terms - terms.mean(axis=0)) / len(loglik)
    for k, prior in enumerate(batch.stated):
        if prior.form.bounded and not prior.form.is_default:
            pulls[k] += abs(np.corrcoef(stated[:, k], loglik)[0, 1]) if np.ptp(stated[:, k]) else 0
    prior = batch.stated[np.nan_to_num(pulls).argmax()]
    remedy = "Check its unit of time, and " if prior.name == batch.family.level else ""
    remedy += "state what you know with lt.Between(low, high)"
    remedy += ", or use the default" * (not prior.form.is_default)
    message = (
        f"The {_which(prior)} conflicts with the data: the posterior lies {drop:.3g} below the "
        "highest log-likelihood, so it does not describe this test. "
        f"{remedy[0].upper()}{remedy[1:]}."
    )
    return unsound(Code.PRIOR_CONFLICT, message, prior=prior.name, drop=float(drop))


def _which(prior: ResolvedPrior) -> str:
    if prior.form.is_default:
        return f"default prior of {prior.name}"
    return f"prior {prior.subject} ~ {prior.given}"


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Each row's ranks as a standard normal sample; a constant row gives zeros."""
    count, scores = values.shape[1], np.empty(values.shape)
    np.put_along_axis(
        scores, np.argsort(values), special.ndtri((np.arange(count) + 0.5) / count), axis=1
    )
    return scores * (values != values[:, :1]).any(axis=1, keepdims=True)


def _data_shares(scores: np.ndarray, loglik: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How fast each variance shrinks as the likelihood is raised to a power, and the error of that.

    In a normal posterior, this is the share of the precision that the data supply.
    """
    terms = (1 - scores**2) * (loglik - loglik.mean())
    return terms.mean(axis=1), terms.std(axis=1) / np.sqrt(np.maximum(quick_ess(terms), 1))
