"""Starts a fresh Python for work that holds the GIL, such as compiling and rasterising.

A helper runs one of lifetest's own functions, and never a user's code. It only saves time: whatever
it does not finish, the process that started it does itself. A study's workers are joblib's.
"""

import os
import subprocess
import sys
from contextlib import suppress

# The helper gets this process's path, so that it imports the same libraries.
_SCRIPT = (
    "import gc, importlib, sys; gc.disable(); module, name, *sys.path[:] = sys.argv[1:]; "
    "from lifetest.support.frames import with_roomy_stack; "
    "with_roomy_stack(lambda: getattr(importlib.import_module(module), name)())"
)


def start_helper(module: str, function: str, **variables: str) -> "subprocess.Popen[bytes] | None":
    """Run a function in a new process, with pipes for its input and output.

    ``variables`` are added to its environment. Return None if it cannot be started.
    """
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _SCRIPT, module, function, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None


def stop_helper(helper: "subprocess.Popen[bytes]") -> None:
    """End a helper, whether or not it has finished, and close its pipes."""
    helper.kill()
    helper.wait()
    for pipe in filter(None, (helper.stdin, helper.stdout)):
        with suppress(OSError):
            pipe.close()
