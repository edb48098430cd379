"""Opens a store for a moment: waits for its lock, and leaves alone any file that is not ours."""

import logging
import os
import random
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn
from uuid import uuid4

import duckdb

from supplymix.schemas.errors import Fault, InputError, SupplymixError, TransientError
from supplymix.tasks import duck
from supplymix.tasks.retry import seconds_setting
from supplymix.tasks.store.migrations import FORMAT, migrate

log = logging.getLogger(__name__)

_LOCK_ERROR = re.compile(r"lock is held|Could not set lock|handle conflict|used by another process", re.IGNORECASE)


@contextmanager
def open_store(path: Path, *, write: bool = False) -> Iterator[duck.Connection]:
    """Open the store and yield a connection that has it as its current database.

    Opening to write creates a missing store and migrates an older one. An open transaction is rolled back on leaving.
    Keep it open only for a moment: a writer locks out readers, and a reader locks out the writer.
    """
    if write:
        check_destination(path, look_inside=False)
        if not path.exists():
            _create(path)
    elif not path.is_file():
        _refuse(path, "there is no store here. Run a study first, or name the store with --store.")
    try:
        with duck.connect() as connection:
            stored_format = _attach(connection, path, write=False)
            if write:
                connection.execute("USE memory; DETACH store")
                stored_format = _attach(connection, path, write=True)
            elif stored_format < FORMAT:
                # Reading never changes a store, so an older one is brought up to date in a copy.
                connection.execute("COPY FROM DATABASE store TO memory; USE memory; DETACH store")
            if stored_format < FORMAT:
                migrate(connection, stored_format)
            yield connection
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise SupplymixError(f"{path}: the store could not be used, and keeps what it had. {error}") from error


def check_destination(path: Path, *, look_inside: bool = True) -> None:
    """Raise InputError now for whatever would stop a version from being stored after the solve.

    With `look_inside`, also check that an existing file is a store that this release can read.
    """
    if path.is_dir():
        _refuse(path, f"is a folder. Name a file, such as {path / 'supplymix.duckdb'}.")
    if not path.parent.is_dir():
        _refuse(path, "its folder does not exist. Create the folder, or name another store.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        _refuse(path, "cannot be written. Check its permissions, or name another store.")
    if look_inside and path.exists():
        with duck.connect() as connection:
            try:
                _attach(connection, path, write=False, wait=0)
            except TransientError:
                return  # it may well be free by the time the plan is ready


def next_number(connection: duck.Connection, table: str, column: str) -> int:
    """Return the next free number in a column. That is safe, since the store has one writer at a time."""
    return int(duck.value(connection, f"SELECT coalesce(max({column}), 0) + 1 FROM {table}"))


def _create(path: Path) -> None:
    """Create an empty store. It is made under another name and linked into place, so nobody meets half of one."""
    path = path.resolve()
    draft = path.with_name(f".{uuid4().hex}.tmp")
    try:
        with duck.connect() as connection:
            duck.attach(connection, draft, "store", write=True)
            connection.execute("USE store")
            migrate(connection, 0)
            connection.execute("CHECKPOINT store")
        try:
            os.link(draft, path)
        except OSError:  # another run was first, or this file system has no links
            if not path.exists():
                draft.rename(path)
    except (OSError, duckdb.Error) as error:
        raise SupplymixError(f"{path}: the store could not be created. {error}") from error
    finally:
        draft.unlink(missing_ok=True)
        draft.with_suffix(".tmp.wal").unlink(missing_ok=True)


def _attach(connection: duck.Connection, path: Path, *, write: bool, wait: float | None = None) -> int:
    """Attach the store, waiting up to `wait` seconds for whoever holds it, and return its format."""
    wait = seconds_setting("SUPPLYMIX_STORE_WAIT", 10) if wait is None else wait
    started, has_warned = time.monotonic(), False
    while True:
        try:
            duck.attach(connection, path, "store", write=write)
            break
        except duckdb.Error as error:
            if not _LOCK_ERROR.search(str(error)):
                _refuse(path, f"is not a supplymix store, and was left as it is. Name another file. ({error})")
            waited, holder = time.monotonic() - started, _lock_holder(str(error))
            if waited >= wait:
                raise TransientError(
                    f"{path} is held open by {holder}. Close it there "
                    "(an open notebook or BI tool locks it even to read) and try again."
                ) from None
            if waited > 2 and not has_warned:
                log.warning("Waiting up to %.0f s for %s, which is held open by %s", wait, path, holder)
                has_warned = True
            time.sleep(random.uniform(0.05, 0.25))
    connection.execute("USE store")
    return _read_format(connection, path)


def _read_format(connection: duck.Connection, path: Path) -> int:
    """Return the attached store's format, or refuse a file that is not a store or is too new."""
    try:
        ((found,),) = connection.execute("SELECT format::INTEGER FROM store.supplymix_format").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException, duckdb.ConversionException, ValueError):
        _refuse(path, "is a DuckDB file but not a supplymix store, and was left as it is. Name another file.")
    if found > FORMAT:
        _refuse(
            path,
            f"was written by a newer supplymix (format {found}; this release reads up to {FORMAT}), "
            "and was left as it is. Upgrade supplymix.",
        )
    return int(found)


def _lock_holder(message: str) -> str:
    """Name the program that holds the lock, from DuckDB's error message."""
    if named := re.search(r"held in (.+?) \(PID (\d+)\)", message):
        return f"{Path(named[1]).name} (process {named[2]})"
    return "another connection in this program" if "handle conflict" in message else "another program"


def _refuse(path: Path, message: str) -> NoReturn:
    """Raise an InputError about the store's file."""
    raise InputError([Fault(str(path), message)]) from None
