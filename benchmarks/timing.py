import statistics
import time


def timed(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def median_seconds(function, repeats):
    """After one call that may compile."""
    function()
    return statistics.median(timed(function)[0] for _ in range(repeats))


def ratio(work, ours, other, theirs):
    return f"{work}: {1e3 * ours:.4g} ms; {other}: {1e3 * theirs:.4g} ms; {theirs / ours:.3g}x"
