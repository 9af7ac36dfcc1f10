"""Tells whether another process has ended, so that nothing of it is left behind."""

import os
import sys
import threading
import time
from functools import cache


def has_ended(process: int) -> bool:
    """Whether a process on this machine is known to be gone."""
    try:
        if os.name == "posix":  # On Windows, signal 0 is no mere question.
            os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


@cache
def exit_with_parent(parent_id: int) -> None:
    """Make this worker of a pool end once its parent has, where it would otherwise wait for work.

    It does nothing if another process started this one, as under a joblib back end of the user's.
    """
    import multiprocessing

    parent = multiprocessing.parent_process()
    if parent is None or parent.pid != parent_id:
        return

    def watch() -> None:
        if sys.platform == "win32":
            parent.join()
        else:
            # Here joblib gives a worker no handle to wait on, but an orphan gets a new parent.
            first_parent_id = os.getppid()
            while os.getppid() == first_parent_id and not has_ended(parent_id):
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
