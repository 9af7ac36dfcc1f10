"""Runs a study's chunks on local cores or on a Dask cluster."""

import itertools
import os
import tempfile
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import joblib

from lifetest.errors import InputError, warn
from lifetest.studies.design import Study, cells_of, chunk_size, manifest_of
from lifetest.studies.replicate import Chunk, run_chunk
from lifetest.studies.result import StudyResult
from lifetest.studies.store import Store
from lifetest.studies.tabulate import first_errors, tabulate
from lifetest.support import checks
from lifetest.support.progress import Bar, shows_progress

# The indices of a cell, and of a chunk of its replications.
type Task = tuple[int, int]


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
    workers = joblib.cpu_count() if workers is None else checks.whole(workers, "workers", most=4096)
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
        for task, result in stack.enter_context(closing(finished)):
            store.write(*task, result)
            bar.update()
        table = tabulate(study, store, chunk_count)
    for message in first_errors(table):
        warn(message)
    return StudyResult(study, table)


def _run_task(study: Study, task: Task) -> tuple[Task, Chunk]:
    """Run one chunk, and return it with its task, since chunks finish in any order."""
    with Bar("", shown=False):  # The study has one bar, whatever its estimators do.
        return task, run_chunk(study, *task)


def _run_locally(
    study: Study, pending: Sequence[Task], workers: int
) -> Generator[tuple[Task, Chunk]]:
    """Run tasks in local processes, and yield each as it finishes."""
    if pending:
        # One chunk runs here first: it compiles the kernels once for all the workers.
        yield _run_task(study, pending[0])
    parallel = joblib.Parallel(
        min(workers, max(len(pending) - 1, 1)), return_as="generator_unordered", batch_size=1
    )
    yield from parallel(joblib.delayed(_run_task)(study, task) for task in pending[1:])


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
        waiting = iter(pending)
        running = distributed.as_completed(loop=client.loop)
        stack.callback(lambda: client.cancel(list(running.futures)))

        def top_up() -> None:
            # A short queue bounds the memory, yet grows with the cluster.
            room = max(4 * sum(client.nthreads().values()), 4) - running.count()
            for task in itertools.islice(waiting, max(room, 0)):
                running.add(client.submit(_run_task, study, task, pure=False))

        top_up()
        for future in running:
            yield future.result()
            future.release()
            top_up()
