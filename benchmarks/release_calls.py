"""Seeded calls of the public interface. Each gives a text, which two checkouts should share.

`compare_release.py` runs this under each checkout, with the file to write as its argument.
"""

import contextlib
import html
import io
import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import freeze
import freeze_release_3
import numpy as np
import pandas as pd

import lifetest as lt

MODELS = freeze_release_3.models()
QUANTITIES = [lt.Quantile(0.1), lt.Survival(2), lt.Mean(), lt.Mean(age=1)]
REPORTED = ["type I", "levels", "batches", "competing", "defective", "inspections", "one mode"]
COMMANDS = [
    "fit carbon_fibres_scheme3 --family exponentiated-weibull --prior gamma:1,1",
    "fit carbon_fibres --method mle --rank --ks",
    "fit carbon_fibres --method mps",
    "fit insulating_fluid --compare --loss linex:1 --evidence --resamples 200",
    "fit step_stress_example --quantity B5",
    "fit field.csv --fleet 300 --warranty 2000 --bound",
    "fit field.csv --method mle --fleet 300",
    "fit hot.csv --life arrhenius(celsius) --use celsius=10",
    "fit hot.csv --life arrhenius(celsius) --use celsius=10 --at celsius=40 --method mle",
    "fit modes.csv --fleet 1 --bound",
    "fit modes.csv --method mle --life x --use x=1 --bound --fleet 1",
    "fit modes.csv --life lot --method mle",
    "fit modes.csv --life x+(1|lot)",
]


def write_modes_file():
    table = freeze.field().to_frame()
    table.drop(columns="entry").to_csv("modes.csv", index=False)


@cache
def result(name, kind):
    model = MODELS[name]()
    if kind == "fit":
        return lt.mle(model)
    return lt.sample(model, draws=500, chains=2, seed=1)


@cache
def series():
    data = freeze.field()
    models = {mode: lt.Model(lt.Weibull, data.for_mode(mode), life="x") for mode in data.modes}
    return lt.series({mode: lt.mle(model) for mode, model in models.items()})


def predictions(source):
    """Questions that every kind of result answers."""
    return {
        "life": lambda: lt.predict_life(source(), seed=1),
        "remaining life": lambda: lt.predict_life(source(), 1.5, seed=1),
        "failures": lambda: lt.predict_failures(source(), 50, 3, 1, seed=1),
        "survivors": lambda: lt.predict_fleet(source(), [0.5, 2]),
        "fleet": lambda: lt.predict_fleet(source(), [1], [0, 2], [30, 20], warranty=2.5),
    }


def report_text(source):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        lt.write_report(source(), path, seed=1)
        return page_text(path)


def page_text(path):
    page = re.sub(r"(?s)<(style|script|svg)\b.*?</\1>", "", path.read_text(encoding="utf-8"))
    page = re.sub(r"\s*</t[dh]>\s*", " | ", page)
    lines = html.unescape(re.sub(r"<[^>]*>", "", page)).splitlines()
    return "\n".join(line.strip() for line in lines if line.strip())


def command_text(command, *flags):
    words = [sys.executable, "-m", "lifetest", *command.split(), "--seed", "1", *flags]
    process = subprocess.run(words, capture_output=True, text=True, check=False)
    text = f"{process.stdout}{process.stderr}exit status {process.returncode}"
    if "--report" in flags and not process.returncode:
        text += "\n" + page_text(Path("report.html"))
    return text


def reading_text(kind, file_name, content, options):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        source = content
        if kind == "file":
            source = file_name
            Path(file_name).write_bytes(content)
        elif kind == "stream":
            source = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
        data = lt.read(source, **options | {"quiet": True})
    return f"{data.plan!r}\n{data.to_frame().to_csv()}{data.covariates.to_csv()}"


def library_calls():
    for name in MODELS:
        fit = partial(result, name, "fit")
        posterior = partial(result, name, "posterior")
        yield f"{name}: fit", lambda fit=fit: fit().summary(QUANTITIES)
        yield f"{name}: posterior", lambda idata=posterior: lt.summary(idata(), 0.9, QUANTITIES)
        for kind, source in (("fit", fit), ("posterior", posterior)):
            for question, call in predictions(source).items():
                yield f"{name}: {question} from the {kind}", call
        if name in REPORTED:
            yield f"{name}: report", partial(report_text, posterior)
    yield "series: summary", series
    yield "series: report", partial(report_text, series)
    for question, call in predictions(series).items():
        yield f"series: {question}", call


def command_calls():
    for command in COMMANDS:
        yield f"command: {command}", partial(command_text, command, "--report", "report.html")
        yield f"command: {command} --json", partial(command_text, command, "--json")


def reader_calls():
    for path in sorted(Path("reads").glob("*.pickle")):
        name, *arguments = pickle.loads(path.read_bytes())
        yield f"reader: {name}", partial(reading_text, *arguments)
    if folder := os.environ.get("FILES"):
        for path in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
            call = partial(reading_text, "file", path.name, path.read_bytes(), {})
            yield f"reader: {path.relative_to(folder)}", call


def outcome(call):
    """The answer or the error, and then the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = call()
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
    if isinstance(answer, pd.DataFrame | pd.Series):
        answer = answer.to_csv(float_format="%.6g")
    messages = [str(one.message) for one in caught if one.category is lt.LifetestWarning]
    return "\n".join([str(answer).strip(), *(f"Warning: {message}" for message in messages)])


if __name__ == "__main__":
    np.seterr(all="ignore")
    write_modes_file()
    calls = [*library_calls(), *command_calls(), *reader_calls()]
    only = os.environ.get("ONLY", "")
    texts = {name: outcome(call) for name, call in calls if only in name}
    Path(sys.argv[1]).write_text(json.dumps(texts))
