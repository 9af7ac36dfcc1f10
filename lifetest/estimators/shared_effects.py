"""The check that competing causes respond alike to stress, as one model of them assumes."""

from collections.abc import Iterator, Mapping
from typing import cast

from lifetest.data.life_data import LifeData
from lifetest.data.modes import masked_modes
from lifetest.errors import InputError
from lifetest.estimators.search import search
from lifetest.findings import Code, Finding, caution, unsound
from lifetest.models.families.compound import Compound
from lifetest.models.families.family import Family
from lifetest.models.model import Model, batch_of


def shared_effects(model: Model) -> Iterator[Finding]:
    """Test the causes' common coefficients against separate ones, by the likelihood ratio.

    With exact times and known causes, the likelihood of separate coefficients is the product of
    each cause's own, in which the other causes censor.
    """
    batch = batch_of(model)
    if not (model.family.has_causes and batch.clock.parameters and batch.has_likelihood):
        return
    if batch.samples.kinds.intervals:
        return
    family = cast(type[Compound], model.family)
    if masked_modes(model.data.modes) or set(family.labels) != set(model.data.modes):
        return

    def fitted(of: type[Family], data: LifeData, fixed: Mapping[str, float]) -> tuple[float, int]:
        one = Model(of, data, stress=model.stress, fixed=fixed, life=model.life, use=model.use)
        return search(batch_of(one), thorough=True).loglik[0], len(one.parameters)

    def fixed_for(cause: str, part: type[Family]) -> dict[str, float]:
        names = {f"{name}[{cause}]": name for name in part.parameters}
        names |= {name: name for name in batch.clock.names()}
        return {names[name]: value for name, value in model.fixed.items() if name in names}

    try:
        common_loglik, common_count = fitted(family, model.data, model.fixed)
        separate = [
            fitted(part, model.data.for_mode(cause), fixed_for(cause, part))
            for cause, part in zip(family.labels, family.parts, strict=True)
        ]
    except InputError:  # A cause by itself cannot identify the coefficients.
        return
    logliks, counts = zip(*separate, strict=True)
    added = sum(counts) - common_count
    if added < 1:
        return
    # A plain fit should not wait for this import.
    from scipy.special import chdtrc

    p_value = float(chdtrc(added, 2 * max(sum(logliks) - common_loglik, 0)))
    if p_value < 0.05:
        message = (
            "This model gives every cause the same response to stress, and the data speak against "
            f"that (likelihood ratio, p = {p_value:.2g}). Fit each cause to data.for_mode(name), "
            "and join the results with lt.series."
        )
        graded = unsound if p_value < 0.01 else caution
        yield graded(Code.CAUSES_SHARE_EFFECTS, message, p_value=p_value)
