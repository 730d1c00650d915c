"""Run one function over many items in worker processes, in order and in bounded memory."""

import os
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from mrs_cli.errors import MrsError

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker: dict[str, Callable[[Any], Any]] = {}


def available_cores() -> int:
    """The cores that this process may use, which a cluster job limits."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int = 1, chunk: int = 1
) -> Iterator[Result]:
    """`map` on `jobs` processes (0: all cores). The workers' warnings are raised here, in order.

    Workers are forked, so `function` may be a closure; items and results must pickle.
    """
    jobs = jobs or available_cores()
    if jobs == 1:
        yield from map(function, items)
        return
    from concurrent.futures import Future, ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool
    from multiprocessing import get_context

    remaining = iter(items)
    pending: deque[Future] = deque()
    pool = ProcessPoolExecutor(jobs, get_context("fork"), _start_worker, (function, os.getpid()))
    try:
        while True:
            while len(pending) < 4 * jobs and (batch := list(islice(remaining, chunk))):
                pending.append(pool.submit(_run_batch, batch))
            if not pending:
                return
            for result, messages in pending.popleft().result():
                for message in messages:
                    warnings.warn(message, stacklevel=1)
                yield result
    except BrokenProcessPool:
        raise MrsError("a worker was killed, perhaps for lack of memory; try fewer jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(function: Callable[[Any], Any], parent: int) -> None:
    from threading import Thread

    _worker["function"] = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """An orphan would hold the pipe open, and the next program would wait for ever."""
    from time import sleep

    while os.getppid() == parent:
        sleep(0.5)
    os._exit(1)


def _run_batch(batch: list[Any]) -> list[tuple[Any, list[Any]]]:
    results = []
    for item in batch:
        with warnings.catch_warnings(record=True) as caught:
            result = _worker["function"](item)
        results.append((result, [entry.message for entry in caught]))
    return results
