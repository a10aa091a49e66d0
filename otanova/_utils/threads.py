"""Running numbered jobs on threads, in order, with a progress bar and a quick exit on Ctrl-C."""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")
#: Called between solver runs. It raises once the run has been interrupted.
Checkpoint = Callable[[], None]

#: Seconds after which `progress="auto"` shows a bar.
BAR_DELAY = 2.0
#: Jobs quicker than this many seconds are not worth a thread.
WORTH_A_THREAD = 0.002


def thread_count(n_jobs: int) -> int:
    """Resolve `n_jobs`: -1 is every usable core, -2 all but one."""
    if n_jobs > 0:
        return n_jobs
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max((cores or 1) + 1 + n_jobs, 1)


def in_order(
    job: Callable[[int, Checkpoint], Outcome], count: int, n_jobs: int
) -> Generator[Outcome, None, None]:
    """Yield job(0), job(1), ... Closing the generator stops the jobs at their next checkpoint."""
    threads, number, slow = thread_count(n_jobs), 0, False
    while number < count and not (slow and threads > 1 and count - number > 1):
        started = time.perf_counter()
        outcome = job(number, lambda: None)
        slow = time.perf_counter() - started > WORTH_A_THREAD
        number += 1
        yield outcome
    if number == count:
        return

    from threadpoolctl import threadpool_limits

    stopped = threading.Event()

    def checkpoint() -> None:
        if stopped.is_set():
            raise CancelledError

    pending: deque[Future[Outcome]] = deque()
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads, "otanova") as pool:
        try:
            while pending or number < count:
                while number < count and len(pending) <= threads:
                    pending.append(pool.submit(job, number, checkpoint))
                    number += 1
                while not wait([pending[0]], timeout=0.2).done:
                    pass  # on Windows, only a wait that times out lets Ctrl-C through
                yield pending.popleft().result()
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)


class Progress:
    """A bar on standard error or in Jupyter, which costs nothing until it is shown."""

    def __init__(self, total: int, show: bool | str, unit: str = "draws") -> None:
        self._total, self._unit, self._done = total, unit, 0
        delay = BAR_DELAY if show == "auto" else 0.0 if show else float("inf")
        self._due = time.monotonic() + delay
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, steps: int) -> None:
        """Count finished steps."""
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() >= self._due:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about ipywidgets; a text bar will do
                from tqdm.auto import tqdm
            self._bar = tqdm(
                desc="otanova",
                total=self._total,
                initial=self._done,
                unit=f" {self._unit}",
                unit_scale=self._total > 10**6,
                leave=False,
            )


# The lock that keeps threads from undoing each other's changes to global settings.

#: matplotlib's settings and Python's warning filters belong to the whole process. Plots change the
#: first, and pandas and matplotlib the second, by saving, changing and restoring. Two threads that
#: overlap would each restore the other's change, so reading and drawing hold this lock.
GLOBAL_SETTINGS = threading.RLock()
