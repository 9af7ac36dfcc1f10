"""``lifetest plan``."""

from argparse import Namespace

import lifetest as lt
from lifetest.cli.loading import once
from lifetest.cli.output import print_json
from lifetest.data.plans.schemes import pattern
from lifetest.errors import InputError
from lifetest.models.families.catalogue import family_named
from lifetest.planning.choice import ChangeTimeChoice, PlanChoice


def run(arguments: Namespace) -> None:
    """Choose the removal scheme or the stress change time of the next test, and print it."""
    if arguments.posterior:
        params = lt.load(arguments.posterior)
        family = lt.model_of(params).family
    else:
        family = family_named(arguments.family)
        params = once(arguments.params, "--params")
    n = arguments.n
    m = arguments.m
    criterion = arguments.criterion
    choice: PlanChoice | ChangeTimeChoice
    if arguments.best_change_time:
        if arguments.change_time is not None or arguments.max_duration is not None:
            raise InputError(
                "--best-change-time goes with neither --change-time nor --max-duration."
            )
        type_two = lt.Progressive(pattern("last", n, m))
        choice = lt.best_change_time(family, params, type_two, criterion)
    else:
        stress = None if arguments.change_time is None else lt.StepStress(arguments.change_time)
        choice = lt.best_plan(family, params, n, m, criterion, arguments.max_duration, stress)
    if arguments.json:
        print_json({name: value for name, value in vars(choice).items() if name != "plan"})
    else:
        print(choice)
