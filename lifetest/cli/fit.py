"""``lifetest fit``."""

import os
import sys
from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING

import lifetest as lt
from lifetest.cli.loading import fits_causes_jointly, load_model
from lifetest.cli.output import print_json
from lifetest.errors import InputError, collected_warnings, warn
from lifetest.support import checks, raster
from lifetest.support.files import check_writable
from lifetest.support.progress import Bar

if TYPE_CHECKING:
    from lifetest.report.account import Account


def run(arguments: Namespace) -> None:
    """Analyse a life test, print the result, and write any report or posterior."""
    _check_flags(arguments)
    model = load_model(arguments)
    from lifetest.cli.fit_results import analysis_for
    from lifetest.report.account import Account

    if arguments.method == "mps":
        model = _model_of_spacings(model, arguments)
    with Bar("analysing"), collected_warnings() as warnings:
        account = Account(analysis_for(model, arguments))
        if arguments.report:
            raster.start_early()
        facts = account.facts()
    try:
        for message in warnings:
            warn(message)
        if arguments.json:
            print_json(facts | {"warnings": warnings})
        else:
            print(account.text(), flush=True)
    finally:  # The files are wanted even if nobody reads on, as with `| head`.
        _write_files(account, arguments)


def _check_flags(arguments: Namespace) -> None:
    """Refuse the flags that can be seen to be wrong before any data are read."""
    checks.probability(arguments.level, "--level")
    checks.whole(arguments.resamples, "--resamples")
    needs_posterior = arguments.save or (arguments.loss and not arguments.compare)
    if arguments.method in ("mle", "mps") and needs_posterior:
        raise InputError(
            f"--save and --loss need a posterior, but --method {arguments.method} skips sampling."
        )
    if arguments.method in ("mle", "mps") and (
        arguments.probability or arguments.average is not None
    ):
        raise InputError(
            f"--probability and --average need a posterior, but --method {arguments.method} skips "
            "sampling."
        )
    if arguments.sales and not arguments.fleet:
        raise InputError("--sales needs --fleet, with the horizons to forecast.")
    if arguments.average is not None:
        _check_average_flags(arguments)
    outputs = [check_writable(path) for path in (arguments.report, arguments.save) if path]
    paths = [arguments.file, *outputs]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("FILE, --report and --save must be different files.")


def _check_average_flags(arguments: Namespace) -> None:
    """Refuse the flags that speak of one family, beside ``--average``."""
    for flag in (
        "prior",
        "fix",
        "varying",
        "mode_family",
        "competing",
        "compare",
        "ks",
        "evidence",
    ):
        if getattr(arguments, flag):
            raise InputError(
                f"--{flag.replace('_', '-')} is for one family, so it does not go with --average. "
                "To average models of your own, use lt.average."
            )
    if fits_causes_jointly(arguments):
        raise InputError("--average takes no formula for each cause; use lt.average.")


def _model_of_spacings(model: "lt.Model", arguments: Namespace) -> "lt.Model":
    """Return the model for the product of spacings, refusing the flags that do not suit it."""
    from lifetest.estimators.spacings import spaced
    from lifetest.models.model import is_pooled

    if arguments.mode_family:
        raise InputError("--method mps pools the modes of failure, so it takes no --mode-family.")
    if is_pooled(model):
        warn("--method mps pools the modes of failure. Use --method mle to tell them apart.")
    if arguments.rank or arguments.compare or arguments.evidence:
        raise InputError("--rank, --compare and --evidence need the likelihood, not --method mps.")
    return spaced(model)


def _write_files(account: "Account", arguments: Namespace) -> None:
    """Write the posterior of ``--save`` and the page of ``--report``."""

    def announce(path: str) -> None:
        with suppress(OSError):  # The reader has gone.
            print(f"Wrote {path}", file=sys.stderr)

    analysis = account.analysis
    try:
        if analysis.primary and arguments.save:
            if analysis.joint or analysis.system:
                warn(
                    "--save stores the posterior of all modes pooled, and not the system's. To "
                    "keep that, sample a model of lt.competing and use lt.save."
                )
            lt.save(analysis.average or analysis.primary.idata, arguments.save)
            announce(arguments.save)
    finally:  # One file that cannot be written must not cost the other.
        if arguments.report:
            from lifetest.report.page import render

            render(account, arguments.report)
            announce(arguments.report)
