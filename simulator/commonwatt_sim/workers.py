"""Run independent jobs on all cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from commonwatt.errors import CheckError, InputError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int

    def run(
        self, work: Callable[[_Job], _Result], jobs: Iterable[_Job]
    ) -> Iterator[tuple[_Job, _Result]]:
        """In the order that they finish. Few are handed out at a time, since each carries data."""
        waiting = iter(jobs)
        running = {self.executor.submit(work, job): job for job in islice(waiting, 3 * self.count)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                try:
                    yield running.pop(future), future.result()
                except BrokenProcessPool:
                    raise CheckError("A worker was killed, perhaps for lack of memory.") from None
                running |= {self.executor.submit(work, job): job for job in islice(waiting, 1)}


@contextmanager
def open_workers(scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler:
        with _cluster(scheduler) as workers:
            yield workers
        return
    is_linux = sys.platform == "linux"
    cores = len(os.sched_getaffinity(0)) if is_linux else os.cpu_count() or 1
    # A fork needs no guard in the caller's script, and shares what is imported.
    context = multiprocessing.get_context("fork" if is_linux else "spawn")
    if highspy := sys.modules.get("highspy"):
        # A fork would inherit HiGHS's pool without its threads, and could then solve nothing.
        highspy.Highs.resetGlobalScheduler(True)
    pool = ProcessPoolExecutor(cores, context, _die_with, (os.getpid(),))
    try:
        pool.submit(int).result()  # Forks now, before a progress bar starts its thread.
        yield Workers(pool, cores)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the dask extra: pip install '.[dask]'.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler at {address}: {error}") from None
    with client:
        if not (threads := sum(client.nthreads().values())):
            print("Waiting for a Dask worker.", file=sys.stderr)
        yield Workers(client.get_executor(pure=False), max(threads, 4))


def _die_with(parent: int) -> None:
    """A pool's workers would wait for ever for a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
