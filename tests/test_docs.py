"""The manual's examples run, its links lead somewhere, and its list of names is whole."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import lifetest as lt
from lifetest.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "notebooks/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("lifetest ")]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
@each([page for page in PAGES if blocks(page, "python") or commands(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for study in blocks(page, "toml"):
        Path("study.toml").write_text(study, encoding="utf-8")
    namespace = {"__name__": "example"}
    # One namespace for a page, as for a reader who follows it. A warning fails the test.
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    plt.close("all")
    assert [main(command) for command in commands(page)] == [0] * len(commands(page))


@each(PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    assert set(lt.__all__) <= listed


def listed_attributes():
    """Each class of the API page's tables, with the attributes that are listed for it."""
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8").replace("A family", "`Weibull`")
    tables = page.partition("## Attributes")[2].partition("\n## ")[0]
    for row in re.findall(r"(?m)^\| (`.*) \|$", tables):
        cells = [re.findall(r"`(\w+)`", cell) for cell in row.split(" | ")]
        for name in cells[0]:
            yield name, cells[-1]


def test_the_api_page_lists_the_attributes_of_every_result_and_each_exists():
    results = runpy.run_path(str(ROOT / "docs/site/reference.py"))["results"]()
    listed = dict(listed_attributes())
    assert set(results) <= set(listed)
    for name, attributes in listed.items():
        kind = results.get(name) or getattr(lt, name)
        declared = {*dir(kind), *inspect.signature(kind.__init__).parameters}
        for base in kind.__mro__[:-1]:
            declared |= set(inspect.get_annotations(base))
        declared |= set(re.findall(r"self\.(\w+)", inspect.getsource(kind)))
        assert set(attributes) <= declared, name
