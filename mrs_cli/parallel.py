"""Run one function over many items in worker processes, in order and in bounded memory.

The standard library's pools share one pipe for results, and wait for ever if a worker is killed
while it writes there. Here each worker has its own, whose end shows at once.
"""

import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from mrs_cli.errors import MrsError

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Item = TypeVar("Item")
Result = TypeVar("Result")

_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_BATCHES_AHEAD = 4  # for each worker, of the one that is waited for
_Outcome = list[tuple[Any, list[Any]]] | BaseException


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
    remaining = iter(items)
    pool = _Pool(function, iter(lambda: list(islice(remaining, chunk)), []), jobs)
    try:
        for number in count():
            if (outcome := pool.outcome(number)) is None:
                return
            if isinstance(outcome, BaseException):
                raise outcome
            for result, messages in outcome:
                pool.exchange(number, timeout=0)  # no worker waits for a whole batch to be used
                for message in messages:
                    warnings.warn(message, stacklevel=1)
                yield result
    finally:
        pool.close()


class _Pool:
    def __init__(self, function: Callable[[Any], Any], batches: Iterator[list], jobs: int) -> None:
        self._function, self._batches, self._jobs = function, batches, jobs
        self._pids: dict[Connection, int] = {}
        self._busy: dict[Connection, int] = {}  # with the number of its batch
        self._done: dict[int, _Outcome] = {}
        self._sent = 0

    def outcome(self, number: int) -> _Outcome | None:
        """Of this batch; None when there is no such batch."""
        self._dispatch(number)
        while number not in self._done and self._busy:
            self.exchange(number, timeout=None)
        return self._done.pop(number, None)

    def exchange(self, awaited: int, timeout: float | None) -> None:
        """Take what is finished, and hand out more."""
        from multiprocessing.connection import wait

        ready: list[Any] = wait(list(self._busy), timeout) if self._busy else []
        for pipe in ready:
            with _noticing_a_death():
                self._done[self._busy.pop(pipe)] = pipe.recv()
        self._dispatch(awaited)

    def close(self) -> None:
        for pipe, pid in self._pids.items():
            if pipe in self._busy:
                os.kill(pid, signal.SIGTERM)
            pipe.close()
        for pid in self._pids.values():
            with suppress(ChildProcessError):
                os.waitpid(pid, 0)

    def _dispatch(self, awaited: int) -> None:
        while len(self._busy) < self._jobs and self._sent < awaited + _BATCHES_AHEAD * self._jobs:
            if (batch := next(self._batches, None)) is None:
                return
            pipe = next((pipe for pipe in self._pids if pipe not in self._busy), None)
            pipe = pipe or self._fork()
            self._busy[pipe], self._sent = self._sent, self._sent + 1
            with _noticing_a_death():
                pipe.send(batch)

    def _fork(self) -> "Connection":
        from multiprocessing.connection import Pipe

        (ours, theirs), parent = Pipe(), os.getpid()
        # Held back until the worker has its own handlers, and we know of it.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)
        try:
            if (pid := os.fork()) == 0:
                try:
                    for pipe in (ours, *self._pids):
                        pipe.close()
                    _serve(self._function, theirs, parent)
                finally:
                    os._exit(0)
            self._pids[ours] = pid
            theirs.close()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        return ours


@contextmanager
def _noticing_a_death() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise MrsError("a worker was killed, perhaps for lack of memory; try fewer jobs") from None


def _serve(function: Callable[[Any], Any], pipe: "Connection", parent: int) -> NoReturn:
    """Until the pipe closes or SIGTERM comes; both raise."""
    from threading import Thread

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    signal.signal(signal.SIGTERM, _unwind)
    Thread(target=_end_with, args=(parent,), daemon=True).start()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _ENDING_SIGNALS)
    while True:
        batch = pipe.recv()
        try:
            pipe.send([_with_warnings(function, item) for item in batch])
        except Exception as error:
            from traceback import format_exc

            error.add_note(f"In a worker:\n{format_exc()}")
            pipe.send(error)


def _unwind(number: int, frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)  # a second one would cut the cleaning short
    raise SystemExit  # which removes a half-written file


def _end_with(parent: int) -> None:
    """An orphan would hold the pipe open, and the next program would wait for ever."""
    from time import sleep

    while os.getppid() == parent:
        sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


def _with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        result = function(item)
    return result, [entry.message for entry in caught]
