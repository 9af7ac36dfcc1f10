"""Independent jobs on several cores, in forked copies of this process.

A copy has every module and kernel that is loaded already, so it starts in milliseconds. Forking is
safe only on Linux, and with no thread about that a copy could wait for; otherwise the jobs run in
turn.
"""

import itertools
import mmap
import os
import pickle
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO

from lifetest.errors import collected_warnings, warn
from lifetest.support.progress import Bar

# The queue is a pipe that holds each job's number in two bytes.
_MOST_CORES, _MOST_JOBS = 8, 2000
_HARMLESS = "ipykernel.", "IPython.", Bar.__module__
_running: list[bool] = []
type Done[T] = tuple[T, list[str]]


def together[T](jobs: Sequence[Callable[[], T]], label: str, shown: bool = True) -> list[T]:
    """Each job's result, and its warnings in order. The first job always runs in this process."""
    done: dict[int, Done[T]] = {}
    # A byte for each job, which every copy can set.
    finished = mmap.mmap(-1, len(jobs) + 1)

    def run(k: int) -> Done[T]:
        with collected_warnings() as messages:
            result = jobs[k]()
        finished[k] = 1
        return result, messages

    bar = Bar(label, len(jobs) * (len(jobs) > 1), shown, "step", count=lambda: sum(finished[:]))
    with bar, ExitStack() as stack:
        if helpers := _helpers(len(jobs)):
            _running.append(True)
            stack.callback(_running.clear)
            queue, writing = os.pipe()
            stack.callback(os.close, queue)
            os.write(writing, b"".join(k.to_bytes(2) for k in range(1, len(jobs))))
            os.close(writing)
            files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(helpers)]
            children: list[int] = []
            stack.callback(_stop, children)
            children.extend(_fork(run, queue, file) for file in files)
            done |= {k: run(k) for k in itertools.chain([0], _taken(queue))}
            for file in files:
                with suppress(ChildProcessError):  # The program may reap its children itself.
                    os.waitpid(children[0], 0)
                children.pop(0)
                done |= _results(file)
        # Any that failed in a copy runs again here, where its error can be raised.
        for k in sorted({*range(len(jobs))} - {*done}):
            done[k] = run(k)
    for message in (message for k in sorted(done) for message in done[k][1]):
        warn(message)
    return [done[k][0] for k in range(len(jobs))]


def _is_alone() -> bool:
    """Whether the only threads besides this main one are Jupyter's, or draw progress."""
    others = (own for own in threading.enumerate() if own is not threading.main_thread())
    origins = (
        getattr(getattr(own, "_target", None) or type(own), "__module__", "") for own in others
    )
    return all(str(origin).startswith(_HARMLESS) for origin in origins)


def _helpers(jobs: int) -> int:
    if sys.platform != "linux" or not _is_alone() or _running or jobs > _MOST_JOBS:
        return 0
    return max(min(len(os.sched_getaffinity(0)), _MOST_CORES, jobs) - 1, 0)


def _taken(queue: int) -> Iterator[int]:
    while number := os.read(queue, 2):
        yield int.from_bytes(number)


def _fork(run: Callable[[int], object], queue: int, file: IO[bytes]) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Libraries' idle threads are not used.
        if child := os.fork():
            return child
    try:
        for k in _taken(queue):
            file.write(pickle.dumps((k, run(k))))
            file.flush()
    finally:
        os._exit(0)


def _results[T](file: IO[bytes]) -> dict[int, Done[T]]:
    found: dict[int, Done[T]] = {}
    file.seek(0)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            found.update([pickle.load(file)])
    return found


def _stop(children: Sequence[int]) -> None:
    for child in children:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
