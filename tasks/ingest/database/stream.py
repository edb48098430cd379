"""Run a statement in a thread of its own, and hand its rows over a batch at a time.

A driver that waits for its server hears neither Ctrl-C nor a cancelled context, so the caller waits on a queue
instead. The driver's exceptions, which may quote the URL, stay in that thread, and so are in no chain of ours.
"""

import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import itemgetter
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Any, Self

from sqlalchemy import Connection, text
from sqlalchemy.exc import SAWarning

from supplymix.schemas.errors import SupplymixError
from supplymix.tasks.context import current_context
from supplymix.tasks.ingest.database.engines import begin_reading, open_engine
from supplymix.tasks.ingest.database.failures import connection_failure, query_failure, unreachable
from supplymix.tasks.ingest.database.statement import Statement
from supplymix.tasks.ingest.database.url import DatabaseUrl
from supplymix.tasks.retry import seconds_setting

BATCH_ROWS = 5_000
_POLL_SECONDS = 0.1
_CLOSING_SECONDS = 2

# With no handler, Python prints these libraries' warnings, such as that a dead connection could not be rolled back.
for _library in ("sqlalchemy", "psycopg"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
warnings.filterwarnings("ignore", category=SAWarning, module="supplymix")


class RowStream:
    """A statement's result, for the length of a `with` block. Nothing is ever committed.

    Making one raises ValueError if the URL names no database that can be opened.
    """

    def __init__(self, url: DatabaseUrl, statement: Statement, label: str, timezone: str | None) -> None:
        self._url, self._statement, self._label, self._timezone = url, statement, label, timezone
        self._timeout = seconds_setting("SUPPLYMIX_CONNECT_WAIT", 15)
        self._engine = open_engine(url, self._timeout)
        self._context = current_context()
        # The header, then the batches, then an empty batch; or an error in place of any of them.
        self._queue: Queue[Sequence[Any] | SupplymixError] = Queue(maxsize=1)
        self._stopped = Event()
        self._driver_connection: Any = None
        self._thread = Thread(target=self._run, name="supplymix-query", daemon=True)

    def __enter__(self) -> Self:
        self._deadline = time.monotonic() + self._timeout
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        """Stop the query, also on the server if the driver can ask for that."""
        self._stopped.set()
        self._thread.join(2 * _POLL_SECONDS)
        if self._thread.is_alive() and self._driver_connection:
            Thread(target=self._interrupt, daemon=True).start()  # this too may wait for the server
            self._thread.join(_CLOSING_SECONDS)

    def header(self) -> list[str]:
        """Wait for the result, and return its columns' names. Call this once, before `batches`."""
        return list(self._take())

    def batches(self) -> Iterator[Sequence[Sequence[Any]]]:
        """Yield the rows in batches, each as a list of columns."""
        while batch := self._take():
            yield batch

    def _take(self) -> Sequence[Any]:
        while True:
            self._context.raise_if_cancelled()
            with suppress(Empty):
                taken = self._queue.get(timeout=_POLL_SECONDS)
                if isinstance(taken, SupplymixError):
                    raise taken
                return taken
            if self._driver_connection is None and time.monotonic() > self._deadline:
                raise unreachable(self._url, self._label, f"no answer in {self._timeout:g} s")

    def _hand_over(self, content: Sequence[Any] | SupplymixError) -> bool:
        """Wait until the queue has room, and return whether the caller still wants more."""
        while not self._stopped.is_set():
            with suppress(Full):
                self._queue.put(content, timeout=_POLL_SECONDS)
                return True
        return False

    def _run(self) -> None:
        try:
            connection = self._engine.connect()
        except Exception as error:
            self._hand_over(connection_failure(error, self._url, self._label))
            return
        last: Sequence[Any] | SupplymixError = []
        try:
            self._driver_connection = connection.connection.dbapi_connection
            if not self._stopped.is_set():
                self._fetch(connection)
        except Exception as error:
            last = query_failure(error, self._url, self._label)
        with suppress(Exception):  # a connection that cannot be rolled back is dead, and its server rolls it back
            connection.close()
        self._hand_over(last)

    def _fetch(self, connection: Connection) -> None:
        begin_reading(connection, self._url.dialect, self._timezone)
        query = text(self._statement.sql).bindparams(**self._statement.parameters)
        with connection.execute(query, execution_options={"yield_per": BATCH_ROWS}) as result:
            is_wanted = self._hand_over(list(result.keys()))
            while is_wanted and (columns := _columns_of(result.fetchmany(BATCH_ROWS))):
                is_wanted = self._hand_over(columns)

    def _interrupt(self) -> None:
        for method in ("interrupt", "cancel_safe", "cancel"):
            if interrupt := getattr(self._driver_connection, method, None):
                with suppress(Exception):
                    interrupt()
                return


def _columns_of(rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """Return the rows' columns. `zip` would make an iterator for each row, which keeps the garbage collector busy."""
    return [list(map(itemgetter(position), rows)) for position in range(len(rows[0]))] if rows else []
