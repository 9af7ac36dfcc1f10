"""Takes in draws that another sampler made, from ``model.pymc`` or from any PyMC model."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from lifetest.errors import InputError
from lifetest.findings import Code, Finding, caution
from lifetest.models.additions import USER_MODEL
from lifetest.models.families.family import check_names
from lifetest.models.model import Model, additions_of, batch_of, check_model, with_lost_terms
from lifetest.models.variable_names import OBSERVED, UNIT
from lifetest.samplers.chains import Chains
from lifetest.samplers.diagnostics import quick_ess
from lifetest.samplers.run import announced, finish, problems_of
from lifetest.storage.groups import DRAWN, added_variables, log_draws
from lifetest.storage.quantities import held_quantities, quantity_attrs
from lifetest.support.progress import shows_progress

# The mean gradient of the log density is 0; this many standard errors say that it is not.
_MAX_Z = 6.0
_KEPT = "_original"
_OF_ANOTHER_MODEL = caution(
    Code.DRAWS_OF_ANOTHER_MODEL,
    "These draws do not look like this model's posterior. If the PyMC model had other priors or "
    "more data, summaries describe that one; otherwise, lt.cross_check can judge the sampler.",
)


@shows_progress("checking the draws")
def adopt(
    draws: xr.DataTree, model: Model, params: Mapping[str, str | xr.DataArray] | None = None
) -> xr.DataTree:
    """Make PyMC's draws a posterior like those of `sample`.

    Draws of ``model.pymc`` get the same checks, and a warning if they seem to come from another
    model.

    Parameters
    ----------
    draws : DataTree
        From ``pm.sample``, ``pm.sample_smc`` or any other sampler. It is not changed, and its
        other variables and groups are kept. One whose name is needed ends in ``_original``.
    model : Model
        The family and the data.
    params : dict, optional
        For draws of a model of your own: the name of the variable, or a DataArray by chain and
        draw, that stands for each parameter. One left out is taken by its own name. Nothing that
        needs the model's density is then computed.

    Returns
    -------
    DataTree
        For `summary`, the plots, prediction, the report and `save`.
    """
    if not isinstance(draws, xr.DataTree) or "posterior" not in draws:
        raise InputError(f"adopt takes a DataTree with a posterior, not a {type(draws).__name__}.")
    groups, foreign = draws.to_dict(), params is not None
    if params is None:
        observed = [
            str(name) for name in draws.children.get("observed_data", ()) if name != OBSERVED
        ]
        if unknown := [name for name in observed if name not in additions_of(model).terms]:
            model = with_lost_terms(model, unknown)
    else:
        model = with_lost_terms(check_model(model), [USER_MODEL])
        groups["/posterior"] = _with_parameters(groups["/posterior"], model, params)
    posterior, stats = groups["/posterior"], draws.children.get("sample_stats", {})
    logs = _logs(xr.DataTree.from_dict({"posterior": posterior}) if foreign else draws, model)
    if "quantities" in posterior.attrs:
        groups["/posterior"] = posterior = _with_fresh_quantities(posterior, model, logs, draws)
    library = str(posterior.attrs.get("inference_library", "outside"))
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    added = {"posterior": added_variables(posterior, model)}
    problems = [*problems_of(model, logs, divergences, library, added), *_strangeness(model, logs)]
    attrs = {"sampler": library, "seed": 0, "tune": 0, "thin": 1}
    attrs["sampling_time"] = float(posterior.attrs.get("sampling_time", np.nan))
    ours = finish(model, Chains(logs[None]), attrs, problems, False if foreign else None).to_dict()
    if foreign:
        ours = {
            path: ours[path]
            for path in (
                "/",
                "/posterior",
                "/constant_data",
                "/sample_stats",
                "/unconstrained_posterior",
            )
        }
        ours["/constant_data"] = ours["/constant_data"].drop_dims(UNIT, errors="ignore")
        groups["/constant_data"] = _clear_of(
            groups.get("/constant_data", xr.Dataset()), ours["/constant_data"]
        )
    elif "/observed_data" not in ours:
        groups.pop("/observed_data", None)
    labels = {dim: posterior[dim].values for dim in DRAWN}
    for path, group in ours.items():
        group = group.assign_coords(labels) if "draw" in group.dims else group
        if path in groups and path != "/log_prior":
            group = (
                groups[path]
                .assign(group.data_vars)
                .assign_attrs(group.attrs if path == "/" else {})
            )
        groups[path] = group
    idata = xr.DataTree.from_dict({path: _storable(group) for path, group in groups.items()})
    return announced(idata, model, [])


def _with_parameters(
    posterior: xr.Dataset, model: Model, params: Mapping[str, str | xr.DataArray]
) -> xr.Dataset:
    """The analyst's posterior, with a variable under each parameter's name."""
    check_names(params, model.parameters, "The free parameters")
    if batch_of(model).clock.random:
        raise InputError(
            "With params=, give a model without a random term, and one batch's values."
        )
    chosen = {}
    for name in model.parameters:
        given = params.get(name, name)
        if isinstance(given, str) and given not in posterior.data_vars:
            having = ", ".join(map(str, posterior.data_vars))
            raise InputError(
                f"The draws have no {given!r} to stand for {name}; they have {having}."
            )
        own = posterior[given] if isinstance(given, str) else given
        if not isinstance(own, xr.DataArray) or not {*DRAWN} <= {*own.dims}:
            raise InputError(
                f"{name} needs a variable's name, or a DataArray by chain and draw. To hold it at "
                "a value, build the model with fixed=."
            )
        if others := [str(dim) for dim in own.dims if dim not in DRAWN]:
            raise InputError(
                f"What stands for {name} has a value for each {others[0]}. Choose one, with "
                f".sel({others[0]}=...), or make a variable for a new {others[0]}."
            )
        if any(
            not own.indexes[dim].equals(posterior.indexes[dim])
            for dim in DRAWN
            if dim in own.indexes
        ):
            raise InputError(
                f"What stands for {name} has other chains or draws than the posterior."
            )
        chosen[name] = own.reset_coords(drop=True).transpose(*DRAWN).astype(float)
    taken = [n for n, own in chosen.items() if n in posterior and not posterior[n].equals(own)]
    return posterior.rename({name: name + _KEPT for name in taken}).assign(chosen)


def _with_fresh_quantities(
    posterior: xr.Dataset, model: Model, log_params: np.ndarray, source: xr.DataTree
) -> xr.Dataset:
    """Compute again the quantities that a posterior holds, since its parameters may have changed.

    One without a stored definition stays only while the parameters are those that it came with.
    """
    defined, undefined = held_quantities(source)
    is_changed = any(name + _KEPT in posterior for name in model.parameters)
    stale = list(undefined) if is_changed else []
    fresh = {}
    for quantity in defined:
        try:
            fresh[quantity.name] = (DRAWN, batch_of(model).region.values(quantity, log_params))
        except InputError:  # Its conditions are not this model's.
            stale.append(quantity.name)
    posterior = posterior.rename({name: name + _KEPT for name in stale if name in posterior})
    posterior = posterior.assign(fresh)
    current = [quantity for quantity in defined if quantity.name in fresh]
    names = [*fresh, *(name for name in undefined if name not in stale)]
    return posterior.assign_attrs(quantity_attrs(current), quantities=json.dumps(names))


def _clear_of(group: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """With new names for the variables and dimensions that another group has."""
    shared = {*group.variables, *group.dims} & {*other.variables, *other.dims}
    return group.rename({name: f"{name}{_KEPT}" for name in shared})


def _logs(draws: xr.DataTree, model: Model) -> np.ndarray:
    batch, posterior = batch_of(model), draws["posterior"]
    for own in batch.free:
        name = own.name
        if name not in posterior or set(posterior[name].dims) != {*DRAWN}:
            raise InputError(
                f"The draws have no {name} by chain and draw. For a model of your own, say what "
                f"stands for it, as in params={{{name!r}: 'k'}}. If it was held at a value, as by "
                "pm.do, build the model with fixed=."
            )
        bounds = (
            own.range.bounds
            if additions_of(model).is_foreign
            else batch.bounds[:, batch.structure.names.index(name)]
        )
        low, high = own.link.restore(np.add(bounds, [-1e-9, 1e-9]))
        if name in batch.clock.names() and own.range.is_real:
            low, high = -1e300, 1e300
        values = posterior[name].values
        low, high = (low if own.range.is_real else max(low, 1e-300)), min(high, 1e300)
        if not ((values > low) & (values < high)).all():
            raise InputError(f"Some draws of {name} are missing, or outside what its prior allows.")
    model.family.check_together({n: posterior[n].values for n in batch.structure.of_family})
    if "observed_data" in draws and OBSERVED in draws["observed_data"]:
        seen = draws["observed_data"][OBSERVED].values
        if len(seen) != batch.censored_rows.unit_count or not np.allclose(
            seen, batch.censored_rows.by_unit()[0].time[0]
        ):
            raise InputError("These draws were made from other data than this model's.")
    return log_draws(draws, model)


def _strangeness(model: Model, logs: np.ndarray) -> list[Finding]:
    if not batch_of(model).has_likelihood or additions_of(model).terms:
        return []
    surface, flat = batch_of(model).posterior, logs.reshape(-1, logs.shape[-1])
    flat = flat[:: -(-len(flat) // 2000)]
    tests = np.zeros(len(flat), int)
    jets = surface.jet_at(surface.rough_map(surface.locate(flat, tests), tests), tests)
    slopes = jets[np.isfinite(jets).all(axis=1), 1 : 1 + surface.size].T
    if slopes.shape[1] < 50:
        return []
    z = np.abs(slopes.mean(axis=1)) * np.sqrt(quick_ess(slopes)) / (slopes.std(axis=1) + 1e-300)
    return [_OF_ANOTHER_MODEL] if z.max() > _MAX_Z else []


def _storable(group: xr.Dataset) -> xr.Dataset:
    """With attributes and variables that netCDF cannot hold turned into text."""
    plain = str | int | float | np.number | np.ndarray | list
    attrs = {
        name: value if isinstance(value, plain) and not isinstance(value, bool) else str(value)
        for name, value in group.attrs.items()
    }
    objects = {name: own for name, own in group.data_vars.items() if own.dtype == object}
    texts = {name: own.copy(data=np.vectorize(str)(own.values)) for name, own in objects.items()}
    return group.assign(texts).assign_attrs(attrs)
