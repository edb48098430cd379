"""Cancelling and progress for one operation.

The caller hands a `RunContext` to an operation, which makes it current for its stages and their threads. Two operations
in one process are therefore cancelled, and report, each on its own.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

from supplymix.schemas.errors import OutOfTimeError

log = logging.getLogger(__name__)

T = TypeVar("T")
Key = TypeVar("Key")

PROGRESS_SECONDS = 5
# An LP has no plan to give until its end, so one that starts late still gets this long.
GRACE_SECONDS = 2


class Cancelled(KeyboardInterrupt):
    """The operation was cancelled. Like Ctrl-C, this passes through every handler of ordinary errors."""


class RunContext:
    """Lets another thread cancel an operation and follow its progress. Messages also go to the `supplymix` logger."""

    def __init__(self, on_progress: Callable[[str], None] | None = None) -> None:
        self._on_progress, self._is_quiet = on_progress, False
        self._cancelled = threading.Event()
        self.last_solver_report = 0.0

    def cancel(self) -> None:
        """Ask the operation to stop. It raises `Cancelled` at its next check, and stores nothing further."""
        self._cancelled.set()

    @property
    def is_cancelled(self) -> bool:
        """Whether `cancel` was called."""
        return self._cancelled.is_set()

    def raise_if_cancelled(self) -> None:
        """Raise `Cancelled` if `cancel` was called."""
        if self.is_cancelled:
            raise Cancelled

    def report(self, message: str) -> None:
        """Say how far the operation is."""
        if self._is_quiet:
            return
        log.info("%s", message)
        if self._on_progress:
            self._on_progress(message)

    def quiet(self) -> "RunContext":
        """Return a context that is cancelled with this one but reports nothing, for one run among many."""
        quiet = RunContext()
        quiet._cancelled, quiet._is_quiet = self._cancelled, True
        return quiet

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make this the current context. Ctrl-C reaches only the main thread, so here it cancels the others too."""
        token = _CURRENT.set(self)
        try:
            yield
        except KeyboardInterrupt:
            self.cancel()
            raise
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[RunContext] = ContextVar("supplymix_run_context")


def current_context() -> RunContext:
    """Return the context of the running operation. A stage called alone, or on a Dask worker, gets a new one."""
    return _CURRENT.get(None) or RunContext()


class Progress:
    """Reports on a solve once it has taken a while, and then now and again. Solves that run side by side take turns."""

    def __init__(self, every: float | None = None) -> None:
        self._context = current_context()
        self.started, self._every = time.time(), PROGRESS_SECONDS if every is None else every

    def report(self, message: str) -> None:
        """Pass the message on, unless the last one was too recent."""
        if time.time() > max(self.started, self._context.last_solver_report) + self._every:
            self._context.last_solver_report = time.time()
            self._context.report(message)


class Watchdog:
    """Ends a long loop when it is cancelled or late, and reports that it is alive when nothing else has spoken."""

    def __init__(self, deadline: float = math.inf) -> None:
        self._context, self._progress = current_context(), Progress(2 * PROGRESS_SECONDS)
        self._deadline = max(deadline, time.time() + GRACE_SECONDS)

    def check(self) -> None:
        """Raise `Cancelled` or `OutOfTimeError` if the loop must end."""
        self._context.raise_if_cancelled()
        if time.time() > self._deadline:
            raise OutOfTimeError
        self._progress.report(f"Still solving, after {time.time() - self._progress.started:.0f} s")


def gather(results: Iterable[T], count: int) -> list[T]:
    """Collect the `count` results of a fan-out, and report how many are done if that takes long."""
    done, progress = [], Progress()
    for result in results:
        done.append(result)
        progress.report(f"{len(done)} of {count} done")
    return done


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread for a `with` block. On our vectors, more make L-BFGS-B several times slower.

    The first thread to ask controls the setting, so a pool of threads is best started inside such a block.
    """
    limit: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


def map_in_threads(function: Callable[[Key], T], keys: Sequence[Key], threads: int) -> list[T]:
    """Call the function for each key in a pool of threads, all of which share the current context."""
    context = current_context()

    def call(key: Key) -> T:
        with context.active():
            context.raise_if_cancelled()
            return function(key)

    with one_blas_thread(), ThreadPoolExecutor(threads) as pool, context.active():
        return gather(pool.map(call, keys), len(keys))
