"""``lifetest reproduce``."""

from argparse import Namespace

import lifetest as lt
from lifetest.cli.output import print_json
from lifetest.support.display import Section


def run(arguments: Namespace) -> None:
    """Print each paper's values beside ours, with numbered reasons."""
    table = lt.reproduce(arguments.paper)
    if arguments.json:
        print_json({"items": table.to_dict("records")})
        return
    for paper, rows in table.groupby("paper", sort=False):
        reasons = rows.reason[rows.reason != ""].unique()
        marks = {reason: f" [{number}]" for number, reason in enumerate(reasons, 1)}
        shown = rows.assign(verdict=rows.verdict + rows.reason.map(marks).fillna(""))
        shown = shown.set_index("item").rename_axis(None)[["printed", "computed", "verdict"]]
        notes = [f"{mark.strip()} {reason}" for reason, mark in marks.items()]
        print(Section(f"The {paper} paper", table=shown, notes=notes).text(), end="\n\n")
    print("A printed log-likelihood 'at the MLE' is the one that the printed estimates reach.")
