"""Where to cache, also when the home folder cannot be written."""

import atexit
import os
import sys
from pathlib import Path


def usual_cache_folder() -> Path | None:
    """PyTensor's compile folder, if that can be known without importing it."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")
    chosen = "compiledir" in flags or "PYTENSORRC" in os.environ or os.name == "nt"
    if chosen or "pytensor" in sys.modules or os.path.exists(home / ".pytensorrc"):
        return None
    return home / ".pytensor"


def provide_cache_folder() -> None:
    """PyTensor cannot even be imported without a folder to write in, so give it a temporary one."""
    usual, flags = usual_cache_folder(), os.environ.get("PYTENSOR_FLAGS", "")
    if not usual or os.access(usual if os.path.exists(usual) else usual.parent, os.W_OK | os.X_OK):
        return
    import shutil
    import tempfile

    folder, owner = tempfile.mkdtemp(prefix="lifetest-"), os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
    # Libraries that lifetest imports ask numba for a cache too.
    os.environ.setdefault("NUMBA_CACHE_DIR", folder)
