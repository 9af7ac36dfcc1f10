"""The examples in the docstrings of public names run, and print what they say."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import lifetest as lt

NAMES = [name for name in lt.__all__ if name not in ("plots", "datasets")]
NAMES += [f"plots.{name}" for name in lt.plots.__all__] + ["datasets.load", "datasets.names"]


def public(name):
    module, _, inner = name.rpartition(".")
    return getattr(getattr(lt, module) if module else lt, inner)


def test_every_public_function_has_an_example():
    functions = [name for name in NAMES if inspect.isfunction(public(name))]
    assert [name for name in functions if ">>>" not in public(name).__doc__] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if ">>>" in (public(name).__doc__ or "")])
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public(name).__doc__, {"lt": lt}, name, name, 0)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    outcome = runner.run(example)
    plt.close("all")
    assert outcome.attempted and not outcome.failed
