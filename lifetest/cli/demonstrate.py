"""``lifetest demonstrate``."""

from argparse import Namespace
from dataclasses import asdict

import lifetest as lt
from lifetest.cli.output import print_json


def run(arguments: Namespace) -> None:
    """Plan a test that shows a reliability."""
    names = ("reliability", "time", "level", "shape", "duration", "failures", "units")
    plan = lt.demonstration_plan(**{name: getattr(arguments, name) for name in names})
    if arguments.json:
        print_json(asdict(plan))
    else:
        print(plan)
