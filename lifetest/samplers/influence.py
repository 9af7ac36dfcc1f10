"""Whether the prior, and not the data, has decided a posterior.

Both checks read only the log-likelihood and the ranks of draws, so no unit of time enters.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lifetest.estimators.search import search
from lifetest.models.batch import Batch
from lifetest.models.model import Model, batch_of
from lifetest.models.priors import Stated
from lifetest.models.quantities import BaseQuantity, Quantile
from lifetest.samplers.diagnostics import quick_ess

CONFLICT, DOMINANCE = "conflicts with the data", "dominates"
# A conflict puts most of the posterior outside the likelihood region of this level.
_REGION = 0.99
# The data's share of the precision, below which a prior dominates: for a life quantity, and for
# a parameter, which a user may well mean to inform.
_LEAST_FOR_LIFE, _LEAST_FOR_PARAMETER = 0.5, 0.2
_MOST_DRAWS, _MOST_TERMS, _LEAST_DRAWS = 4000, 50_000_000, 200


def prior_findings(model: Model, logs: np.ndarray, quantities: Sequence[BaseQuantity]) -> list[str]:
    """Words on each way in which the priors did the talking."""
    batch, flat = batch_of(model), logs.reshape(-1, logs.shape[-1])
    most = np.clip(_MOST_TERMS // batch.rows.shape[2], _LEAST_DRAWS, _MOST_DRAWS)
    flat = flat[:: -(-len(flat) // most)]
    tests = np.zeros(len(flat), int)
    loglik = batch.loglik(0)(flat, rows=batch.rows, index=tests)[:, 0]
    stated, terms = batch.posterior.state(flat, tests)
    if conflict := _conflict(batch, loglik, stated, terms):
        return [conflict]
    if len(flat) < _LEAST_DRAWS:
        return []
    scores = _normal_scores(stated.T)
    shares, errors = _data_shares(scores, loglik)
    named = {q.name: q for q in (Quantile(0.1), Quantile(0.5), *quantities)}
    values = np.array([batch.region.linked(q, flat)[:, 0] for q in named.values()])
    lives = _normal_scores(values)
    led: dict[Stated, dict[str, float]] = {}
    for name, own, share, error in zip(named, lives, *_data_shares(lives, loglik), strict=True):
        if share + 2 * error < _LEAST_FOR_LIFE and np.ptp(own):
            blame = (scores @ own) ** 2 * np.clip(1 - shares, 0.01, 1)
            led.setdefault(batch.stated[blame.argmax()], {})[name] = share
    for prior, share, error in zip(batch.stated, shares, errors, strict=True):
        if share + 2 * error < _LEAST_FOR_PARAMETER and not prior.form.is_default:
            led.setdefault(prior, {})[prior.subject] = share
    return [
        f"The {_which(prior)} {DOMINANCE} {', '.join(own)}: the data supply only about "
        f"{max(*own.values(), 0):.0%} of the precision, so the prior largely decides the answer. "
        f"Make sure that it states what you know of {prior.subject}, with lt.Between(low, high), "
        "and try another to see how far the answer moves."
        for prior, own in led.items()
    ]


def _conflict(
    batch: Batch, loglik: np.ndarray, stated: np.ndarray, terms: np.ndarray
) -> str | None:
    highest = search(batch).loglik[0] if batch.samples.failure_count[0] else 0.0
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
    return (
        f"The {_which(prior)} {CONFLICT}: the posterior lies {drop:.3g} below the highest "
        f"log-likelihood, so it does not describe this test. {remedy[0].upper()}{remedy[1:]}."
    )


def _which(prior: Stated) -> str:
    if prior.form.is_default:
        return f"default prior of {prior.name}"
    return f"prior {prior.subject} ~ {prior.law}"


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
