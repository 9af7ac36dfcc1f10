"""Where to cache, also when the home folder cannot be written."""

import atexit
import os
import sys
from pathlib import Path


def usual_cache_folder() -> Path | None:
    """Return PyTensor's compile folder, or None if only importing PyTensor can tell."""
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    may_be_elsewhere = "compiledir" in flags or "PYTENSORRC" in os.environ or os.name == "nt"
    if may_be_elsewhere or "pytensor" in sys.modules or os.path.exists(home / ".pytensorrc"):
        return None
    return home / ".pytensor"


def provide_cache_folder() -> None:
    """Give PyTensor a temporary folder if it cannot write to its usual one, as its import needs."""
    usual = usual_cache_folder()
    if usual is None:
        return
    to_write_in = usual if os.path.exists(usual) else usual.parent
    if os.access(to_write_in, os.W_OK | os.X_OK):
        return
    import shutil
    import tempfile

    folder = tempfile.mkdtemp(prefix="lifetest-")
    creator_pid = os.getpid()

    def remove_folder() -> None:
        if os.getpid() == creator_pid:  # A forked copy must leave it.
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove_folder)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
    # Libraries that lifetest imports ask numba for a cache too.
    os.environ.setdefault("NUMBA_CACHE_DIR", folder)
