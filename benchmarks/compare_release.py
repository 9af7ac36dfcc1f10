"""Runs the calls of `release_calls.py` on the last release and on this checkout, and prints a diff.

The release's answers are kept until the calls, or the reader's tests, change.
"""

import difflib
import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from checkouts import OUT, RELEASE, ROOT, unpack_release, write_data_files

CALLS = ROOT / "benchmarks" / "release_calls.py"
FIXTURES = ROOT / "tests" / "fixtures"
READER_TESTS = ROOT / "tests" / "datasets"


def fingerprint():
    """A hash of everything but the package that decides the answers."""
    digest = hashlib.sha256(repr([os.environ.get(name) for name in ("ONLY", "FILES")]).encode())
    for path in [CALLS, *sorted(FIXTURES.glob("*.py")), *sorted(READER_TESTS.glob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def record_reader_inputs():
    folder = OUT / "reads"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    words = [sys.executable, "-m", "pytest", "-q", "-p", "record_reads", str(READER_TESTS)]
    variables = {"PYTHONPATH": str(ROOT / "benchmarks"), "READS": str(folder)}
    subprocess.run(words, cwd=ROOT, env=os.environ | variables, check=True)


def answers(source, path):
    """Run the calls with the package in the folder ``source``, and store the texts at ``path``."""
    variables = {"PYTHONPATH": f"{source}{os.pathsep}{FIXTURES}"}
    if folder := os.environ.get("FILES"):
        variables["FILES"] = str(Path(folder).resolve())
    subprocess.run([sys.executable, CALLS, path], cwd=OUT, env=os.environ | variables, check=True)
    return json.loads(path.read_text())


def main():
    stored = OUT / f"answers-{RELEASE}-{fingerprint()}.json"
    if stored.exists():
        before = json.loads(stored.read_text())
    else:
        write_data_files()
        record_reader_inputs()
        before = answers(unpack_release(), stored)
    after = answers(ROOT, OUT / "answers.json")
    changed = [name for name in before if before[name] != after[name]]
    for name in changed:
        lines = difflib.unified_diff(before[name].splitlines(), after[name].splitlines(), n=0)
        print(f"\n== {name}")
        print("\n".join(line for line in list(lines)[2:] if not line.startswith("@@")))
    print(f"\n{len(changed)} of {len(before)} calls differ: - is {RELEASE}, + is this checkout.")


if __name__ == "__main__":
    main()
