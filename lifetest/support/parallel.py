"""Independent jobs on several cores, in threads of this process.

The work is in compiled loops that release the GIL, so threads run side by side. They are the same
on every platform and, unlike a fork, cannot hang on a lock that another library's thread held.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cached_property
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from lifetest.errors import collected_warnings, no_lasting_silence, warn
from lifetest.support.frames import with_roomy_stack
from lifetest.support.progress import Bar, unwatched

_MOST_CORES = 8
# Where versions 2 and 1 of Linux's control groups state a quota, and how they say there is none.
_QUOTA_FILES = {"/sys/fs/cgroup/cpu.max": "max", "/sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1"}
# Set while a job runs. The event is set once its result is no longer wanted.
_stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


class _Stopped(BaseException):
    """Ends a job whose result is no longer wanted, past any handler of ordinary errors."""


def core_count() -> int:
    """Return the cores that this process may use, given its affinity and a container's quota."""
    # Importing joblib takes a tenth of a second, so it is left out where it has nothing to add.
    if sys.platform == "linux" and not _may_have_quota():
        return len(os.sched_getaffinity(0))
    import joblib

    return joblib.cpu_count()


def _may_have_quota() -> bool:
    """Whether a container, or joblib's own variable, may allow fewer cores than the affinity."""
    if "LOKY_MAX_CPU_COUNT" in os.environ:
        return True
    for path, unlimited in _QUOTA_FILES.items():
        with suppress(OSError):
            if not Path(path).read_text().startswith(unlimited):
                return True
    return False


def stop_if_asked() -> None:
    """End the current job if the user has interrupted, or the first job has failed.

    Ctrl-C reaches only the main thread, so every long loop must call this now and then.
    """
    signal = _stop_signal.get()
    if signal is not None and signal.is_set():
        raise _Stopped


def run_in_parallel[T](
    jobs: Sequence[Callable[[], T]], label: str, in_turn: bool = False
) -> list[T]:
    """Run jobs on all the cores, and return their results in order.

    Their warnings are issued afterwards, also in order. The first job runs in the calling thread,
    and with ``in_turn`` so do all: a user's function may not be safe in any other.
    """
    is_nested = _stop_signal.get() is not None
    thread_count = 1
    if len(jobs) > 1 and not (in_turn or is_nested):
        thread_count = min(core_count(), _MOST_CORES, len(jobs))
    with Bar(label, len(jobs) if len(jobs) > 1 else 0, unit="step") as bar:
        run = _Run(jobs, bar)
        with no_lasting_silence(), run.helpers(thread_count - 1):
            run.work(first=0)
    for job in range(len(jobs)):
        for message in run.messages[job]:
            warn(message)
    return [run.results[job] for job in range(len(jobs))]


class _Run[T]:
    """Some jobs, the queue of those not yet begun, and what the finished ones gave."""

    def __init__(self, jobs: Sequence[Callable[[], T]], bar: Bar) -> None:
        self.jobs = jobs
        self.bar = bar
        self.results: dict[int, T] = {}
        self.messages: dict[int, list[str]] = {}
        self._errors: dict[int, BaseException] = {}
        self._stop = _stop_signal.get() or threading.Event()
        self._waiting: SimpleQueue[int] = SimpleQueue()
        for job in range(1, len(jobs)):
            self._waiting.put(job)

    def work(self, first: int | None = None) -> None:
        """Run the job ``first``, and then others from the queue, until they end or one fails."""
        token = _stop_signal.set(self._stop)
        try:
            for job in self._taken(first):
                try:
                    with collected_warnings() as self.messages[job]:
                        self.results[job] = self.jobs[job]()
                except (_Stopped, KeyboardInterrupt):
                    raise
                except BaseException as error:
                    self._errors[job] = error
                self.bar.update()
        finally:
            _stop_signal.reset(token)

    @contextmanager
    def helpers(self, count: int) -> Iterator[None]:
        """Have other threads work meanwhile. Then wait for them, and raise the first error."""
        threads = [
            threading.Thread(target=copy_context().run, args=(self._help,), daemon=True)
            for _ in range(count)
        ]
        try:
            for thread in threads:
                thread.start()
            yield
            # Only the first job's error is sure to be the one raised, so it alone stops others.
            for thread in threads:
                # On Windows, a wait without a time limit cannot be interrupted.
                while thread.is_alive() and 0 not in self._errors:
                    thread.join(0.1)
        finally:
            if running := [thread for thread in threads if thread.is_alive()]:
                self._stop.set()
                for thread in running:
                    thread.join()
        if self._errors:
            raise self._errors[min(self._errors)]

    def _help(self) -> None:
        with unwatched(), suppress(_Stopped):
            with_roomy_stack(self.work)

    def _taken(self, first: int | None) -> Iterator[int]:
        """Yield the jobs that this thread is to run. They begin in order."""
        if first is not None and self.jobs:
            yield first
        with suppress(Empty):
            while not (self._errors or self._stop.is_set()):
                yield self._waiting.get_nowait()
        stop_if_asked()


class cached_once[T](cached_property[T]):
    """A cached property of which all threads get the same object, even if two compute it at once.

    Compiled loops hold the addresses of a surface's kernels, so a second copy must not replace it.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
