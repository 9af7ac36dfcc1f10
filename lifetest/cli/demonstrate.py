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
        print_json({name: value for name, value in asdict(plan).items() if name[0] != "_"})
    else:
        print(plan)
