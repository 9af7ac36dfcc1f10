"""Turns finished matplotlib figures into PNG images, with a helper process on a second core."""

import atexit
import io
import math
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from types import FunctionType
from typing import TYPE_CHECKING, Any

from lifetest.support.helper_process import start_helper, stop_helper
from lifetest.support.parallel import core_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A figure is sent to the helper only if it holds nothing from other packages than these.
_PLAIN_PACKAGES = {"matplotlib", "cycler", "numpy", *sys.stdlib_module_names} - {"__main__"}
# The line that comes before each of the helper's answers.
_ANSWER = b"lifetest image\n"
# A helper that was started early.
_WAITING: list["subprocess.Popen[bytes]"] = []


def power_of_ten(value: float, position: float) -> str:
    """Label a tick at a power of ten in plain text. The helper needs this for a log axis."""
    return "10" + f"{math.log10(value):z.0f}".translate(_SUPERSCRIPTS) if value > 0 else ""


def png_of(figure: "Figure") -> bytes:
    """Return a figure as a PNG image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def start_early() -> None:
    """Start the next `Rasteriser`'s helper, unless it has one, to import matplotlib in time."""
    if not _WAITING and core_count() > 1 and (helper := start_helper(__name__, "serve")):
        atexit.register(stop_helper, helper)
        _WAITING.append(helper)


class Rasteriser:
    """A context in which a helper rasterises figures, while this process draws the next."""

    def __init__(self, is_helped: bool) -> None:
        try:
            self._helper: subprocess.Popen[bytes] | None = _WAITING.pop()
        except IndexError:
            is_wanted = is_helped and core_count() > 1
            self._helper = start_helper(__name__, "serve") if is_wanted else None
        self._sender = ThreadPoolExecutor(1)

    def __enter__(self) -> "Rasteriser":
        return self

    def __exit__(self, *error: object) -> None:
        if self._helper:
            self._helper.kill()
            self._sender.shutdown(cancel_futures=True)
            stop_helper(self._helper)

    def submit(self, figure: "Figure") -> "Future[bytes | None] | None":
        """Queue a figure for the helper, if it can take it. The result is None if it then fails."""
        import matplotlib

        if self._helper is None:
            return None
        # Merely reading the backend would make pyplot choose one.
        settings = {
            key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"
        }
        message = io.BytesIO()
        try:
            _PlainPickler(message).dump((settings, figure))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        return self._sender.submit(self._exchange, message.getvalue())

    def _exchange(self, message: bytes) -> bytes | None:
        """Send the helper one pickled figure, and wait for its image."""
        assert self._helper and self._helper.stdin and self._helper.stdout
        try:
            pickle.dump(message, self._helper.stdin)
            self._helper.stdin.flush()
            # Skip anything that a library has printed.
            while (line := self._helper.stdout.readline()) and not line.endswith(_ANSWER):
                pass
            return pickle.load(self._helper.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None


class _PlainPickler(pickle.Pickler):
    """Refuses a class or a function that the helper would have to import another package for."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType) and value is not power_of_ten:
            package = str(value.__module__).partition(".")[0]
            if package not in _PLAIN_PACKAGES:
                raise pickle.PicklingError(f"{value} is not matplotlib's")
        return NotImplemented


def serve() -> None:
    """Answer each pickled figure on standard input with its image, until the input ends."""
    import matplotlib.figure

    # The first image loads the fonts and the encoder.
    blank = matplotlib.figure.Figure((1, 1))
    blank.add_subplot()
    png_of(blank)
    # Whatever is worth a warning is left for the first process to meet, where the user sees it.
    warnings.simplefilter("error", UserWarning)
    with suppress(EOFError):
        while True:
            message = pickle.load(sys.stdin.buffer)
            try:
                settings, figure = pickle.loads(message)
                with matplotlib.rc_context(settings):
                    image = png_of(figure)
            except Exception:
                image = None
            sys.stdout.buffer.write(_ANSWER)
            pickle.dump(image, sys.stdout.buffer)
            sys.stdout.buffer.flush()
