"""With nonsense for its words, a file gives the same data or a finding."""

import contextlib
import itertools
from importlib.resources import files

import numpy as np
import pytest
import test_doubts
import test_layouts
import test_other_layouts
import test_warranty_and_groups
from test_layouts import units

import lifetest as lt
from lifetest.data.life_data import details_of
from lifetest.datasets.spans import is_value
from lifetest.errors import collected_warnings

NONSENSE = ["Qwxz", "Vbnj", "Zorp", "Klug", "Jemp", "Wuxa", "Brix", "Hoja"]
MODULES = [test_doubts, test_layouts, test_other_layouts, test_warranty_and_groups]


def texts_of_the_other_tests():
    """Every table that the reader's tests are parametrised with."""
    texts = set()
    for module in MODULES:
        for function in vars(module).values():
            for mark in getattr(function, "pytestmark", []):
                if mark.name == "parametrize" and mark.args[0].startswith("text"):
                    texts |= {case if isinstance(case, str) else case[0] for case in mark.args[1]}
    # This header misleads the reader, which says so. With nonsense for it, the reading is right.
    texts = {text for text in texts if "Labor hours" not in text}
    return sorted(text for text in texts if "," in text.partition(" / ")[0])


def simulated_files():
    """Longer files, in which the values have to speak for themselves."""
    rng = np.random.default_rng(0)
    lives = np.sort(np.round(100 * rng.weibull(1.5, 60)) + 1)
    ends = rng.uniform(40, 200, 60).round()
    times = np.minimum(lives, ends)
    failed = lives <= ends
    modes = np.where(failed, rng.choice(["Seal", "Shaft", "Rotor"], 60), "Censored")
    distinct, counts = np.unique(np.c_[times, failed], axis=0, return_counts=True)
    edges = np.arange(0, 200, 25)
    within = np.histogram(lives, [*edges, np.inf])[0]
    tables = [
        {"hours": times, "mode": modes},
        {"hours": times, "status": np.where(failed, "Failed", "Suspended"), "lot": ends % 3},
        {"hours": times, "event": failed * 1, "mode": np.where(failed, modes, "")},
        {"entry": np.floor(times * rng.random(60)), "time": times, "event": failed * 1},
        {"time": distinct[:, 0], "event": distinct[:, 1], "count": counts},
        {"time": lives, "removed": rng.integers(1, 4, 60)},
        {"lower": edges, "upper": [*edges[1:], ""], "count": within},
        {
            "lower": np.floor(times / 25) * 25,
            "upper": np.where(failed, times // 25 * 25 + 25, np.inf),
        },
    ]
    return [
        " / ".join(",".join(map(str, row)) for row in [table, *zip(*table.values(), strict=True)])
        for table in tables
    ]


def bundled_files():
    paths = sorted((files("lifetest.datasets") / "samples").iterdir(), key=lambda path: path.name)
    return [path.read_text().strip().replace("\n", " / ") for path in paths]


def with_nonsense(text, covariates):
    """Yield the table with one header replaced, then each pair, then the words of its status."""
    header, *rows = (line.split(",") for line in text.split(" / "))
    worded = [position for position, name in enumerate(header) if not is_value(name)]
    for positions in [*itertools.combinations(worded, 1), *itertools.combinations(worded, 2)]:
        names = dict(zip(positions, NONSENSE, strict=False))
        yield [[names.get(position, name) for position, name in enumerate(header)], *rows]
    for position in range(min(map(len, [header, *rows]))):
        if header[position] in covariates:
            continue
        words = sorted({row[position] for row in rows if row[position].replace(" ", "").isalpha()})
        for replaced in [words, *([word] for word in words)] if 0 < len(words) <= 8 else []:
            swaps = dict(zip(replaced, NONSENSE, strict=False))
            changed = [
                [*row[:position], swaps.get(row[position], row[position]), *row[position + 1 :]]
                for row in rows
            ]
            yield [header, *changed]


def reading_of(text):
    """The units, with their split among modes; any doubt; the covariates. None if refused."""
    with collected_warnings(), contextlib.suppress(lt.InputError):
        data = lt.read(text, quiet=True)
        details = details_of(data)
        modes = [] if details.modes is None else np.unique(details.modes, return_counts=True)[1]
        # Labels of a test without survivors may as well be groups, and are then kept as such.
        return (
            (units(data), sorted(modes) if data.m < data.n else []),
            bool(details.doubts),
            list(data.covariates),
        )
    return None


def silent_changes(text):
    """Return the versions with nonsense that give other data, with no finding."""
    original = reading_of(text.replace(" / ", "\n"))
    if original is None or " / " not in text:
        return []
    versions = ["\n".join(map(",".join, table)) for table in with_nonsense(text, original[2])]
    readings = {version: reading_of(version) for version in versions}
    return [
        version
        for version, reading in readings.items()
        if reading is not None and reading[0] != original[0] and not reading[1]
    ]


@pytest.mark.parametrize(
    "text",
    [*texts_of_the_other_tests(), *simulated_files(), *bundled_files()],
    ids=lambda text: text[:60],
)
@pytest.mark.slow
def test_unknown_words_never_change_the_data_in_silence(text):
    assert silent_changes(text) == []


@pytest.mark.parametrize("text", [*simulated_files(), *bundled_files()], ids=lambda text: text[:30])
def test_a_file_that_says_what_became_of_each_unit_gets_no_warning(text):
    assert not reading_of(text.replace(" / ", "\n"))[1]


@pytest.mark.parametrize("rows", [15, 40, 300])
def test_ordinary_covariates_beside_a_status_seldom_get_a_warning(rows):
    doubted = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        columns = {
            "time": np.round(1000 * rng.weibull(1.5, rows)) + 1,
            "status": (rng.random(rows) < 0.7) * 1,
            "Qwxz": rng.integers(40, 80, rows) * 1000,
            "Vbnj": rng.integers(0, 2, rows),
            "Zorp": rng.choice(list("ABC"), rows),
            "Klug": rng.choice([60, 70, 80, 90], rows) / 1000,
        }
        lines = [columns, *zip(*columns.values(), strict=True)]
        doubted += reading_of("\n".join(",".join(map(str, line)) for line in lines))[1]
    assert doubted <= 1
