"""``lifetest study``."""

import sys
from argparse import Namespace
from dataclasses import replace

import lifetest as lt
from lifetest.support.files import check_writable


def run(arguments: Namespace) -> None:
    """Run a study, then write the files asked for, or print it as Markdown."""
    formats = ("csv", "markdown", "latex")
    targets = {name: check_writable(path) for name in formats if (path := getattr(arguments, name))}
    study = lt.Study.from_file(arguments.file)
    if arguments.replications is not None:
        study = replace(study, replications=arguments.replications)
    result = lt.run_study(
        study, arguments.directory, workers=arguments.workers, client=arguments.scheduler
    )
    for name, path in targets.items():
        getattr(result, f"to_{name}")(path)
        print(f"Wrote {path}", file=sys.stderr)
    if not targets:
        print(result.to_markdown(), end="")
