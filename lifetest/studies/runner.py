"""Runs a study's chunks on local cores or on a Dask cluster."""

import itertools
import math
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import joblib

from lifetest.errors import InputError, WorkerError, warn
from lifetest.studies.design import Study, cells_of, chunk_size, manifest_of
from lifetest.studies.replicate import Chunk, run_chunk
from lifetest.studies.result import StudyResult
from lifetest.studies.store import Store
from lifetest.studies.tabulate import first_errors, tabulate
from lifetest.support import checks
from lifetest.support.parallel import core_count
from lifetest.support.processes import exit_with_parent
from lifetest.support.progress import Bar, shows_progress

if TYPE_CHECKING:
    from distributed import Future

# The indices of a cell, and of a chunk of its replications.
type Task = tuple[int, int]

# A cluster that has lost all its workers is given this many seconds to start another.
_SECONDS_WITHOUT_WORKERS = 60.0
# Fetching a chunk is given up after this many seconds, since its worker may have died meanwhile.
_SECONDS_TO_FETCH = 30.0
_WORKER_DIED = "A worker died, as when it runs out of memory or your own function crashes Python."


@shows_progress("study")
def run_study(
    study: Study | str | os.PathLike[str],
    directory: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> StudyResult:
    """Run a Monte Carlo study. The result does not depend on how the work is shared out.

    Parameters
    ----------
    study : Study or path
        A study, a TOML file, or the name of one of the papers' studies.
    directory : path, optional
        Where to keep finished chunks, so that a run that was stopped can resume.
    workers : int, optional
        Local processes; by default one for each core.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to use in place of local processes.
    progress : bool
        Whether to show progress and the time left on standard error.

    Returns
    -------
    StudyResult

    Raises
    ------
    RuntimeError
        If a worker dies, or cannot load the study. The message says where the finished chunks are.

    See Also
    --------
    Study : Describes what is simulated, and which methods are compared.
    reproduce : Recomputes the papers' worked examples.

    Examples
    --------
    >>> plan = lt.Progressive([0] * 9 + [10])
    >>> study = lt.Study(lt.Weibull, {"shape": 2, "scale": 1}, plan, replications=50)
    >>> result = lt.run_study(study, workers=1, progress=False)
    >>> list(result.table.method.unique())
    ['mle', 'wald']
    """
    study = study if isinstance(study, Study) else Study.from_file(study)
    if client is not None and workers is not None:
        raise InputError("Give workers or a Dask client, not both.")
    workers = core_count() if workers is None else checks.whole(workers, "workers", most=4096)
    chunk_count = -(-study.replications // chunk_size(study))
    with ExitStack() as stack:
        folder = directory or stack.enter_context(tempfile.TemporaryDirectory())
        store = Store(Path(folder), manifest_of(study))
        tasks = itertools.product(range(len(cells_of(study))), range(chunk_count))
        pending = [task for task in tasks if not store.has(*task)]
        if client is None:
            finished = _run_locally(study, pending, workers)
        else:
            finished = _run_on_dask(study, pending, client)
        bar = stack.enter_context(Bar(study.name or "study", len(pending), progress, "chunk"))
        try:
            for task, result in stack.enter_context(closing(finished)):
                store.write(*task, result)
                bar.update()
        except WorkerError as error:
            if directory is None:
                # The temporary folder is about to be deleted.
                directory = Path(tempfile.mkdtemp(prefix="lifetest-study-"))
                shutil.copytree(folder, directory, dirs_exist_ok=True)
            raise WorkerError(
                f"{error} The finished chunks are in {directory}; give that as directory= "
                "(--directory) to resume."
            ) from error.__cause__
        table = tabulate(study, store, chunk_count)
    for message in first_errors(table):
        warn(message)
    return StudyResult(study, table)


def _run_task(study: Study, task: Task) -> tuple[Task, Chunk]:
    """Run one chunk, and return it with its task, since chunks finish in any order."""
    with Bar("", shown=False):  # The study has one bar, whatever its estimators do.
        return task, run_chunk(study, *task)


def _run_on_worker(pickled_study: bytes, task: Task) -> tuple[Task, Chunk]:
    """Load a study and run one chunk. A worker that failed to load it by itself would just exit."""
    try:
        study = cloudpickle.loads(pickled_study)
    except Exception as error:
        raise WorkerError(
            f"A worker cannot load the study ({type(error).__name__}: {error}). Install the "
            "modules that it uses on every worker, or define your functions in the main script."
        ) from None
    return _run_task(study, task)


def _run_on_local_worker(owner: int, pickled_study: bytes, task: Task) -> tuple[Task, Chunk]:
    """Run one chunk in a worker that is to end if the process ``owner`` is killed."""
    exit_with_parent(owner)
    return _run_on_worker(pickled_study, task)


def _pickled(study: Study) -> bytes:
    """Return a study in the form in which workers are sent it."""
    try:
        return cloudpickle.dumps(study)
    except Exception as error:
        raise WorkerError(
            f"The study cannot be sent to a worker ({type(error).__name__}: {error}). Use "
            "workers=1, or have your functions open their own files and connections."
        ) from None


def _run_locally(
    study: Study, pending: Sequence[Task], workers: int
) -> Generator[tuple[Task, Chunk]]:
    """Run tasks in local processes, and yield each as it finishes."""
    worker_count = min(workers, len(pending) - 1)
    pickled = _pickled(study) if worker_count > 1 else None
    # One chunk runs here in any case: it compiles the kernels once for all the workers.
    for task in pending[:1] if pickled else pending:
        yield _run_task(study, task)
    if pickled is None:
        return
    parallel = joblib.Parallel(worker_count, return_as="generator_unordered", batch_size=1)
    run_there = joblib.delayed(_run_on_local_worker)
    try:
        yield from parallel(run_there(os.getpid(), pickled, task) for task in pending[1:])
    except BrokenExecutor as error:
        raise WorkerError(_WORKER_DIED) from error


def _run_on_dask(
    study: Study, pending: Sequence[Task], client: Any
) -> Generator[tuple[Task, Chunk]]:
    """Run tasks on a Dask cluster, and yield each as it finishes."""
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs Dask: pip install "dask[distributed]".') from None
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(
                distributed.Client(client, timeout=10, set_as_default=False)
            )
        elif not isinstance(client, distributed.Client):
            raise InputError(f"client is {client!r}; give a Dask Client or a scheduler's address.")
        pickled = _pickled(study)
        waiting = iter(pending)
        running = _RunningTasks()
        stack.callback(lambda: client.cancel(list(running.futures)))
        # It is infinite until a worker is seen, since a cluster may take long to start.
        deadline = math.inf
        while True:
            thread_count = sum(client.nthreads().values())
            if thread_count:
                deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
            elif time.monotonic() > deadline:
                raise WorkerError("The cluster has lost all its workers.")
            # A short queue bounds the memory, yet grows with the cluster.
            room = max(4 * thread_count, 4) - len(running.futures)
            for task in itertools.islice(waiting, max(room, 0)):
                running.add(client.submit(_run_on_worker, pickled, task, pure=False))
            if not running.futures:
                return
            yield from running.collect()


class _RunningTasks:
    """The tasks that a Dask cluster has been given, and whose chunks have yet to be fetched."""

    def __init__(self) -> None:
        self.futures: set[Future] = set()
        # `distributed.wait` would use the process's default client, which need not be the study's.
        self._any_done = threading.Event()
        self._fetch_seconds = _SECONDS_TO_FETCH

    def add(self, future: "Future") -> None:
        future.add_done_callback(lambda _: self._any_done.set())
        self.futures.add(future)

    def collect(self) -> Iterator[tuple[Task, Chunk]]:
        """Wait up to a second for a task to end, and yield the chunks of all that have."""
        self._any_done.wait(timeout=1)
        self._any_done.clear()
        done = [future for future in self.futures if future.done()]
        # Those that succeeded come first, so that they are stored before any error is raised.
        for future in sorted(done, key=lambda future: future.status != "finished"):
            if finished := self._fetch(future):
                self.futures.remove(future)
                future.release()
                yield finished

    def _fetch(self, future: "Future") -> tuple[Task, Chunk] | None:
        """Return a task with its chunk, or None if it must be asked for again."""
        from distributed import KilledWorker

        if not future.done():
            return None  # It was lost with its worker, and the scheduler will run it again.
        try:
            return future.result(timeout=self._fetch_seconds)
        except (KilledWorker, CancelledError) as error:
            raise WorkerError(_WORKER_DIED) from error
        except TimeoutError:
            if future.status == "error":
                raise  # It is the task's own error.
            if future.status == "finished":
                self._fetch_seconds *= 2  # The link is slow.
            return None
