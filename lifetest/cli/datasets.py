"""``lifetest datasets``."""

from argparse import Namespace

from lifetest.datasets import names


def run(arguments: Namespace) -> None:
    """List the bundled samples and their sources."""
    for name, credit in names().items():
        print(f"{name:<29}{credit}")
