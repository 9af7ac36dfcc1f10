"""``lifetest samplers``."""

from argparse import Namespace

import lifetest as lt
from lifetest.cli.loading import load_model
from lifetest.cli.output import print_json
from lifetest.support.display import Section, figure


def run(arguments: Namespace) -> None:
    """Compare the samplers on one model."""
    model = load_model(arguments)
    table = lt.compare_samplers(
        model, arguments.methods, arguments.draws, arguments.chains, arguments.seed
    )
    if arguments.json:
        print_json({"samplers": table})
    else:
        shown = table.map(lambda cell: figure(cell) if isinstance(cell, float) else cell).T
        print(model, Section("Samplers", table=shown).text(), sep="\n\n")
