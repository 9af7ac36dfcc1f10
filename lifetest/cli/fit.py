"""``lifetest fit``."""

import os
import sys
from argparse import Namespace
from contextlib import suppress

from lifetest.cli.loading import load_model
from lifetest.errors import InputError
from lifetest.support import checks
from lifetest.support.files import check_writable
from lifetest.support.progress import Bar


def run(arguments: Namespace) -> None:
    """Check what can be checked at once, then analyse."""
    checks.probability(arguments.level, "--level")
    checks.whole(arguments.resamples, "--resamples")
    if arguments.method in ("mle", "mps") and (
        arguments.save or (arguments.loss and not arguments.compare)
    ):
        raise InputError(
            f"--save and --loss need a posterior, but --method {arguments.method} skips sampling."
        )
    if arguments.warranty is not None and not arguments.fleet:
        raise InputError("--warranty limits a forecast; give --fleet too.")
    written = [check_writable(path) for path in (arguments.report, arguments.save) if path]
    if len({os.path.realpath(path) for path in [arguments.file, *written]}) <= len(written):
        raise InputError("FILE, --report and --save must be different files.")
    model = load_model(arguments)
    from lifetest.cli.fit_results import FitResults
    from lifetest.estimators.spacings import spaced

    if arguments.method == "mps":
        if arguments.rank or arguments.compare or arguments.evidence:
            raise InputError(
                "--rank, --compare and --evidence need the likelihood, not --method mps."
            )
        model = spaced(model)

    with Bar("analysing"):
        results = FitResults(model, arguments)
    try:
        results.print()
    finally:  # The files are wanted even if nobody reads on, as with `| head`.
        for path in results.write():
            with suppress(BrokenPipeError):
                print(f"Wrote {path}", file=sys.stderr)
