"""The model that the flags describe."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import lifetest as lt
from lifetest.cli.arguments import COLUMNS
from lifetest.data.life_data import LifeData
from lifetest.datasets.bundled import CHANGE_TIMES, CREDITS
from lifetest.errors import InputError


def load_model(arguments: Namespace) -> "lt.Model":
    """Read the data, then build the model; a bad file is refused before PyTensor is imported."""
    data, change_time = _load_data(arguments)
    from lifetest.models.catalogue import family_named
    from lifetest.models.priors import prior_named, quantile_key

    stress: lt.StepStress | lt.ConstantStress | None = (
        None if change_time is None else lt.StepStress(change_time)
    )
    if stress is None and isinstance(data.plan, lt.TwoGroups):
        stress = lt.ConstantStress()
    model = lt.Model(
        family_named(arguments.family), data, None, stress, once(arguments.fix, "--fix")
    )
    parts = (text.rpartition("=") for text in arguments.prior)
    priors = once([(name.strip(), prior_named(text)) for name, _, text in parts], "--prior")
    replaced = any(quantile_key(name, model.parameters) for name in priors)
    names = [name for name in model.parameters if not (replaced and name == model.family.level)]
    everywhere = dict.fromkeys(names, priors.pop("", None))
    return lt.Model(model.family, data, everywhere | priors, stress, model.fixed)


def once[T](pairs: Sequence[tuple[str, T]], flag: str) -> dict[str, T]:
    """Values by name, refusing a name that is given twice."""
    values = dict(pairs)
    if len(values) < len(pairs):
        raise InputError(f"{flag} gives the same parameter twice; give each once.")
    return values


def _load_data(arguments: Namespace) -> tuple[LifeData, float | None]:
    name, change_time = arguments.file, arguments.change_time
    keys = [*COLUMNS, "failure", "threshold", "resolution", "dayfirst", "as_of", "skip_rows"]
    keys += ["decimal", "encoding", "sheet"]
    options = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    options |= {"ignore": arguments.ignore} if arguments.ignore else {}
    if name in CREDITS and not Path(name).is_file():
        data = lt.datasets.load(name)
        if options:
            data = lt.read(data.to_frame(), **options)
        return data, CHANGE_TIMES.get(name) if change_time is None else change_time
    if name.isidentifier() and not Path(name).exists():
        raise InputError(f"There is no file or bundled data set {name!r}; see lifetest datasets.")
    return lt.read(sys.stdin.buffer if name == "-" else name, **options), change_time
