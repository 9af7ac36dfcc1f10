"""``lifetest samplers``."""

from argparse import Namespace

import lifetest as lt
from lifetest.cli.loading import load_model
from lifetest.cli.output import print_json
from lifetest.errors import InputError
from lifetest.support import markup
from lifetest.support.display import Section, figure
from lifetest.support.files import check_writable, write_atomically

_BRIEF = ["seconds", "ess_bulk", "ess_implied", "distance", "r_hat", "divergences", "verdict"]


def run(arguments: Namespace) -> None:
    """Compare the samplers on one model, or on the suite."""
    if arguments.suite == bool(arguments.file):
        raise InputError("Give a FILE or --suite, but not both.")
    path = arguments.csv and check_writable(arguments.csv)
    options = {name: getattr(arguments, name) for name in ("draws", "chains", "seed", "repeats")}
    if arguments.methods:
        options["methods"] = arguments.methods
    if arguments.suite:
        table = lt.sampler_suite(**options)
        shown = [Section("Samplers", table=table[_BRIEF]).text()]
    else:
        model = load_model(arguments)
        table = lt.compare_samplers(model, **options)
        cells = table.map(lambda cell: figure(cell) if isinstance(cell, float) else cell).T
        shown = [repr(model), Section("Samplers", [table.attrs["verdict"]], cells).text()]
    if path:
        with write_atomically(path) as partial:
            partial.write_text(markup.csv(table.reset_index()), encoding="utf-8")
    if arguments.json:
        print_json({"samplers": table, "verdict": table.attrs["verdict"]})
    else:
        print(*shown, sep="\n\n")
