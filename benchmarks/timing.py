import os
import statistics
import time

# Bytecode is one of the warm caches: pip writes other libraries', but not an editable install's.
WITH_BYTECODE = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}


def timed(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def median_seconds(function, repeats):
    """After one call that may compile."""
    function()
    return statistics.median(timed(function)[0] for _ in range(repeats))


def turn(function, budget=0.1):
    """The median seconds of as many calls as fill the budget."""
    seconds = []
    while sum(seconds) < budget:
        seconds.append(timed(function)[0])
    return statistics.median(seconds)


def in_turns(functions, rounds):
    """Each function's median seconds, by turns, because a shared machine's speed drifts.

    In a round, a quick function is repeated for a tenth of a second.
    """
    for function in functions:
        function()

    times = [[turn(function) for function in functions] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def ratio(work, ours, other, theirs):
    return f"{work}: {1e3 * ours:.4g} ms; {other}: {1e3 * theirs:.4g} ms; {theirs / ours:.3g}x"


def race(work, ours, other, theirs, rounds):
    first, second = in_turns([ours, theirs], rounds)
    return ratio(work, first, other, second)
