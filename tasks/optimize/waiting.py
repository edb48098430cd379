"""Long solves say that they are under way, and end on Ctrl-C."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import highspy

from supplymix.schemas.errors import OutOfTimeError

log = logging.getLogger(__name__)

PROGRESS_SECONDS = 10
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


class Watch:
    """For a loop to call as it goes."""

    def __init__(self, deadline: float = float("inf")) -> None:
        self._started = time.time()
        self._report_at, self.deadline = self._started + PROGRESS_SECONDS, max(deadline, self._started + GRACE_SECONDS)

    def check(self) -> None:
        end_if_stopped()
        if (now := time.time()) > self.deadline:
            raise OutOfTimeError
        if now > self._report_at:
            self._report_at = now + PROGRESS_SECONDS
            log.info("Still solving, after %.0f s", now - self._started)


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
