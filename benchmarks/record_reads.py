"""A pytest plugin that stores every input which the tests give to `lt.read`, with its options."""

import io
import os
import pickle
from pathlib import Path

import pytest

import lifetest as lt

# Larger inputs only test the limits on size.
MAX_BYTES = 1_000_000


def stored_form(source):
    """The kind of source, a file name if it has one, and its content."""
    if isinstance(source, io.BytesIO | io.StringIO):
        return "stream", "", source.getvalue()
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        return "file", Path(source).name, Path(source).read_bytes()
    return "object", "", source


@pytest.fixture(autouse=True)
def record_reads(request, monkeypatch):
    read = lt.read
    folder = Path(os.environ["READS"])
    calls = []

    def recording_read(source, **options):
        name = f"{request.node.name} #{len(calls)}"
        try:
            record = pickle.dumps((name, *stored_form(source), options))
        except (TypeError, AttributeError, pickle.PicklingError):
            print(f"{name} reads from an open handle, so it is not compared.")
        else:
            calls.append(name)
            if len(record) <= MAX_BYTES:
                (folder / f"{len(os.listdir(folder)):05}.pickle").write_bytes(record)
        return read(source, **options)

    monkeypatch.setattr(lt, "read", recording_read)
