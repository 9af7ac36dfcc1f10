"""The model that the flags describe."""

import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import lifetest as lt
from lifetest.cli.arguments import COLUMNS
from lifetest.data.life_data import LifeData
from lifetest.datasets.bundled import CHANGE_TIMES, CREDITS
from lifetest.datasets.column import UnknownColumnError
from lifetest.datasets.options import Options
from lifetest.datasets.reading import read_with
from lifetest.errors import InputError
from lifetest.support.progress import shows_progress


@shows_progress("reading")
def load_model(arguments: Namespace) -> "lt.Model":
    """Read the data, then build the model; a bad file is refused before PyTensor is imported."""
    data, change_time = _load_data(arguments)
    from lifetest.models.families.catalogue import family_named
    from lifetest.models.priors.resolving import point_key, prior_named, warn_of_skipped

    stress: lt.StepStress | lt.ConstantStress | lt.StressProfile | None = (
        None if change_time is None else lt.StepStress(change_time)
    )
    if steps := once(arguments.profile, "--profile"):
        if stress or "start" not in steps:
            raise InputError(
                "--profile needs start=, as in start=0,200,volts=15,20, and no --change-time."
            )
        stress = lt.StressProfile(
            **{n: [*map(plain_value, v.split(","))] for n, v in steps.items()}
        )  # type: ignore[arg-type]
    if stress is None and data.plan.has_accelerated_group:
        stress = lt.ConstantStress()
    family, fixed = family_named(arguments.family), once(arguments.fix, "--fix")
    formulas = (
        arguments.life,
        conditions(arguments.use, "--use"),
        once(arguments.varying, "--varying"),
    )
    model = lt.Model(family, data, None, stress, fixed, *formulas)
    parts = (text.rpartition("=") for text in arguments.prior)
    priors = once([(name.strip(), prior_named(text)) for name, _, text in parts], "--prior")
    replaced = any(point_key(name, model.parameters) for name in priors)
    names = [name for name in model.parameters if not (replaced and name == model.family.level)]
    names = [name for name in names if name in family.parameters or not any(formulas[::2])]
    names = [name for name in names if not family.range_of(name).is_real]
    everywhere = dict.fromkeys(names, shared := priors.pop("", None))
    if shared is not None:
        reached = [*names, *priors, *([model.family.level] if replaced else [])]
        skipped = [name for name in model.parameters if name not in reached]
        warn_of_skipped([name for name in names if name not in priors], skipped)
    return lt.Model(family, data, everywhere | priors, stress, fixed, *formulas)


def plain_value(text: str) -> float | str:
    """A number if it is one, unless a leading zero shows it to be a label."""
    return (
        float(text)
        if re.fullmatch(r"[+-]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text.strip())
        else text.strip()
    )


def conditions(pairs: Sequence[tuple[str, str]], flag: str) -> dict[str, object] | None:
    """The values of ``--use`` or ``--at``."""
    return {name: plain_value(text) for name, text in once(pairs, flag).items()} or None


def _in_formulas(arguments: Namespace) -> list[str]:
    """The file's columns that the user has made conditions, and that so need no role."""
    texts = [*filter(None, [arguments.life]), *(text for _, text in arguments.varying)]
    if not texts:
        return []
    from lifetest.models.regression.formulas import parse_formula

    stepped = {name.lower() for name, _ in arguments.profile}
    return [n for text in texts for n in parse_formula(text).columns if n.lower() not in stepped]


def once[T](pairs: Sequence[tuple[str, T]], flag: str) -> dict[str, T]:
    """Values by name, refusing a name that is given twice."""
    values = dict(pairs)
    if len(values) < len(pairs):
        raise InputError(f"{flag} gives the same name twice; give each once.")
    return values


def _reading_options(arguments: Namespace) -> Options:
    columns = {role: getattr(arguments, role.replace(" ", "_")) for role in COLUMNS}
    return Options(
        columns={role: name for role, name in columns.items() if name is not None},
        ignore=arguments.ignore,
        groups=arguments.group,
        failure=arguments.failure or [],
        survivor=arguments.survivor or [],
        timing=arguments.timing,
        cumulative=arguments.cumulative,
        threshold=arguments.threshold,
        resolution=arguments.resolution,
        dayfirst=arguments.dayfirst,
        as_of=arguments.as_of,
        skip_rows=arguments.skip_rows,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        sheet=arguments.sheet,
        layout=arguments.layout,
    )


def _load_data(arguments: Namespace) -> tuple[LifeData, float | None]:
    name = arguments.file
    change_time = arguments.change_time
    options = _reading_options(arguments)
    is_plain = options.is_default
    has_forecast = bool(getattr(arguments, "fleet", None))
    options = replace(options, warranty=arguments.warranty, warranty_limits_forecast=has_forecast)
    if name in CREDITS and not Path(name).is_file():
        data = lt.datasets.load(name)
        if not is_plain or (options.warranty is not None and not has_forecast):
            data = read_with(data.to_frame(), options)
        return data, CHANGE_TIMES.get(name) if change_time is None else change_time
    if name.isidentifier() and not Path(name).exists():
        raise InputError(f"There is no file or bundled data set {name!r}; see lifetest datasets.")
    conditions = _in_formulas(arguments)
    options = replace(options, groups=[*options.groups, *conditions])
    try:
        return read_with(sys.stdin.buffer if name == "-" else name, options), change_time
    except UnknownColumnError as error:
        if error.argument != "group" or error.name not in conditions:
            raise
        raise InputError(
            f"The formula names {error.name!r}, but the columns are {error.columns}."
        ) from None
