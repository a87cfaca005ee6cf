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
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, TypeVar

from commonwatt.errors import CheckError, InputError

if TYPE_CHECKING:  # Windows has no fork.
    from multiprocessing.context import ForkContext, SpawnContext

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_Progress = Callable[[int, int], None]
_KILLED = "A worker was killed, perhaps for lack of memory."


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
                    raise CheckError(_KILLED) from None
                running |= {self.executor.submit(work, job): job for job in islice(waiting, 1)}


@contextmanager
def open_workers(scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler:
        with _cluster(scheduler) as workers:
            yield workers
        return
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    pool = ProcessPoolExecutor(cores, _context(), _die_with, (os.getpid(),))
    try:
        pool.submit(int).result()  # Forks now, before a progress bar starts its thread.
        yield Workers(pool, cores)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_until(
    deadline: float, work: Callable[[_Progress], _Result], shown: AbstractContextManager[_Progress]
) -> _Result:
    """Raises TimeoutError at the deadline. The work has a process of its own, which can be ended
    even in the middle of a solve."""
    context = _context()
    inbox, outbox = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(work, outbox, os.getpid()))
    process.start()
    outbox.close()
    try:
        with shown as progress:
            while (left := deadline - time.time()) > 0:
                if not inbox.poll(min(left, 60)):
                    continue
                kind, value = inbox.recv()
                if kind == "error":
                    raise value
                if kind == "result":
                    result: _Result = value
                    return result
                progress(*value)
        raise TimeoutError
    except EOFError:
        raise CheckError(_KILLED) from None
    finally:
        process.kill()
        process.join()
        inbox.close()


def _report(work: Callable[[_Progress], object], outbox: Connection, parent: int) -> None:
    _die_with(parent)
    try:
        outbox.send(("result", work(lambda *done: outbox.send(("progress", done)))))
    except Exception as error:
        outbox.send(("error", error))


def _context() -> "ForkContext | SpawnContext":
    """A fork needs no guard in the caller's script, and shares what is imported."""
    if highspy := sys.modules.get("highspy"):
        # A fork would inherit HiGHS's pool without its threads, and could then solve nothing.
        highspy.Highs.resetGlobalScheduler(True)
    if sys.platform == "linux":
        return multiprocessing.get_context("fork")
    return multiprocessing.get_context("spawn")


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
