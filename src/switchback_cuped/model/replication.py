"""Repeat a random computation, in parallel when that pays."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from switchback_cuped.errors import require_whole

T = TypeVar("T")

# Starting workers costs about a second, and they then serve later jobs too. So they are started
# once the jobs of over a second add up to the first of these times.
_WORTH_STARTING_SECONDS = 2.0
_WORTH_SENDING_SECONDS = 0.3
_JOBS: list[float] = []


def replicate(
    function: Callable[[np.random.SeedSequence], T],
    replications: int,
    seed: int = 0,
    *,
    workers: int | None = None,
    label: str = "Replications",
) -> list[T]:
    """Call ``function`` once a replication, each time with a seed sequence of its own.

    Replication i always gets the same sequence, so results do not depend on the number of
    workers, and a longer run begins with the results of a shorter one.

    Args:
        function: Takes the sequence, which ``simulate`` and ``numpy.random.default_rng`` accept.
        replications: How many calls to make.
        seed: The root of all the sequences.
        workers: The number of processes. By default, short jobs stay in this process and long
            ones use every core; joblib's variable ``LOKY_MAX_CPU_COUNT`` caps that.
        label: The title of the progress bar, which is shown only to someone who is watching.

    Returns:
        The results, in order.
    """
    require_whole("replications", replications, 1)
    require_whole("seed", seed, 0)
    if workers is not None:
        require_whole("workers", workers, 1)
    results = _results(function, np.random.SeedSequence(seed).spawn(replications), workers)
    bar = tqdm(results, label, replications, leave=False, delay=1, disable=not _watched())
    with threadpool_limits(1):
        return list(bar)


def _results(
    function: Callable[[np.random.SeedSequence], T],
    seeds: Sequence[np.random.SeedSequence],
    workers: int | None,
) -> Iterator[T]:
    done = 0
    if workers is None:
        # The first call pays for imports and caches, so the fastest of three sets the pace.
        pace = np.inf
        for seed in seeds[:3]:
            start = time.process_time()
            result = function(seed)
            pace = min(pace, time.process_time() - start)
            done += 1
            yield result
        workers = cpu_count() if _worth_workers(pace * (len(seeds) - done)) else 1
    if workers == 1:
        yield from map(function, seeds[done:])
        return
    size = max(1, (len(seeds) - done) // (10 * workers))
    jobs = (delayed(_batch)(function, seeds[i : i + size]) for i in range(done, len(seeds), size))
    for batch in Parallel(workers, return_as="generator")(jobs):
        yield from batch


def _worth_workers(seconds: float) -> bool:
    """Whether to share out a job that would take this long here."""
    if any(child.name.startswith("Loky") for child in multiprocessing.active_children()):
        return seconds > _WORTH_SENDING_SECONDS  # joblib's are running already
    if seconds > 1:
        _JOBS.append(seconds)
    return seconds > 1 and sum(_JOBS) > _WORTH_STARTING_SECONDS


def _batch(
    function: Callable[[np.random.SeedSequence], T], seeds: Sequence[np.random.SeedSequence]
) -> list[T]:
    # Threaded linear algebra may sum in another order, and so change the last digits.
    with threadpool_limits(1):
        return [function(seed) for seed in seeds]


def _watched() -> bool:
    """Whether this is a terminal or a live notebook, rather than a build or a pipe."""
    ipython = sys.modules.get("IPython")
    request = getattr(ipython and ipython.get_ipython(), "parent_header", None)
    if request:
        return bool(request.get("content", {}).get("allow_stdin"))
    return sys.stderr.isatty()
