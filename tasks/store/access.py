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

_HELD = re.compile(r"lock is held|Could not set lock|handle conflict|used by another process", re.IGNORECASE)


@contextmanager
def open_store(path: Path, *, write: bool = False) -> Iterator[duck.Connection]:
    """A connection whose current database is the store. An open transaction is rolled back on leaving."""
    if write:
        check_destination(path, look_inside=False)
        if not path.exists():
            _create(path)
    elif not path.is_file():
        _refuse(path, "there is no store here. Run a study first, or name the store with --store.")
    try:
        with duck.connect() as connection:
            found = _attach(connection, path, write=False)
            if write:
                connection.execute("USE memory; DETACH store")
                found = _attach(connection, path, write=True)
            elif found < FORMAT:
                # Reading never changes a store, so an older one is brought up to date in a copy.
                connection.execute("COPY FROM DATABASE store TO memory; USE memory; DETACH store")
            if found < FORMAT:
                migrate(connection, found)
            yield connection
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise SupplymixError(f"{path}: the store could not be used, and keeps what it had. {error}") from error


def check_destination(path: Path, *, look_inside: bool = True) -> None:
    """Raise now what would stop a version from being stored after the solve."""
    if path.is_dir():
        _refuse(path, f"is a folder. Name a file, such as {path / 'supplymix.duckdb'}.")
    if not path.parent.is_dir():
        _refuse(path, "its folder does not exist. Create the folder, or name another store.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        _refuse(path, "cannot be written. Check its permissions, or name another store.")
    if look_inside and path.exists():
        with duck.connect() as connection:
            try:
                _attach(connection, path, write=False, patience=0)
            except TransientError:
                return  # it may well be free by the time the plan is ready


def next_number(connection: duck.Connection, table: str, column: str) -> int:
    """Safe, since the store has one writer at a time."""
    return int(duck.value(connection, f"SELECT coalesce(max({column}), 0) + 1 FROM {table}"))


def _create(path: Path) -> None:
    """Made aside and linked into place, so that nobody ever meets a half-made store."""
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


def _attach(connection: duck.Connection, path: Path, *, write: bool, patience: float | None = None) -> int:
    """Attach the store, waiting for whoever holds it, and return its format."""
    patience = seconds_setting("SUPPLYMIX_STORE_WAIT", 10) if patience is None else patience
    started, told = time.monotonic(), False
    while True:
        try:
            duck.attach(connection, path, "store", write=write)
            break
        except duckdb.Error as error:
            if not _HELD.search(str(error)):
                _refuse(path, f"is not a supplymix store, and was left as it is. Name another file. ({error})")
            waited, holder = time.monotonic() - started, _holder(str(error))
            if waited >= patience:
                raise TransientError(
                    f"{path} is held open by {holder}. Close it there "
                    "(an open notebook or BI tool locks it even to read) and try again."
                ) from None
            if waited > 2 and not told:
                log.warning("Waiting up to %.0f s for %s, which is held open by %s", patience, path, holder)
                told = True
            time.sleep(random.uniform(0.05, 0.25))
    connection.execute("USE store")
    return _format(connection, path)


def _format(connection: duck.Connection, path: Path) -> int:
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


def _holder(message: str) -> str:
    if named := re.search(r"held in (.+?) \(PID (\d+)\)", message):
        return f"{Path(named[1]).name} (process {named[2]})"
    return "another connection in this program" if "handle conflict" in message else "another program"


def _refuse(path: Path, message: str) -> NoReturn:
    raise InputError([Fault(str(path), message)]) from None
