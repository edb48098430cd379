"""Long solves say that they are under way, and end on Ctrl-C."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import highspy

from supplymix.schemas.errors import OutOfTimeError

log = logging.getLogger(__name__)

Result = TypeVar("Result")

PROGRESS_SECONDS = 5
# An LP has no plan to give until its end, so one that starts late still gets this long.
GRACE_SECONDS = 2
_QUICK_ENTRIES = 20_000

# Set on Ctrl-C, which reaches only the main thread.
STOP = threading.Event()


@contextmanager
def stopping_searches() -> Iterator[None]:
    """Ctrl-C reaches only the main thread, which would then wait for the searches in the others."""
    STOP.clear()
    try:
        yield
    except KeyboardInterrupt:
        STOP.set()
        raise


def end_if_stopped() -> None:
    if threading.current_thread() is threading.main_thread():
        STOP.clear()  # it is solving again, as in a notebook after an interrupt
    elif STOP.is_set():
        raise KeyboardInterrupt


class Progress:
    """Says how far a solve is once it has taken a while, and then now and again. Solves side by side take turns."""

    _last = 0.0

    def __init__(self, every: float = PROGRESS_SECONDS) -> None:
        self.started, self._every = time.time(), every

    def tell(self, message: str, *figures: object) -> None:
        if time.time() > max(self.started, Progress._last) + self._every:
            Progress._last = time.time()
            log.info(message, *figures)


def gathered(results: Iterable[Result], count: int) -> list[Result]:
    """A fan-out's results as they come, with a word on how far it is if that takes long."""
    done, progress = [], Progress()
    for result in results:
        done.append(result)
        progress.tell("%s of %s done", len(done), count)
    return done


class Watch:
    """For a loop to call as it goes. It speaks only when nothing else has."""

    def __init__(self, deadline: float = math.inf) -> None:
        self._progress, self._deadline = Progress(2 * PROGRESS_SECONDS), max(deadline, time.time() + GRACE_SECONDS)

    def check(self) -> None:
        end_if_stopped()
        if time.time() > self._deadline:
            raise OutOfTimeError
        self._progress.tell("Still solving, after %.0f s", time.time() - self._progress.started)


def run(highs: highspy.Highs) -> None:
    """Python sees no signal while HiGHS has the thread, so a large model is solved in another."""
    end_if_stopped()
    if highs.getNumNz() < _QUICK_ENTRIES:
        highs.run()
        return
    watch, done, failures = Watch(), threading.Event(), list[Exception]()

    def solve() -> None:
        try:
            highs.run()
        except Exception as error:
            failures.append(error)
        finally:
            done.set()

    threading.Thread(target=solve, daemon=True).start()
    try:
        while not done.wait(0.1):
            watch.check()
    except KeyboardInterrupt:
        STOP.set()
        highs.setOptionValue("time_limit", 0.0)  # it looks at this between iterations
        done.wait(2)
        raise
    if failures:
        raise failures[0]
