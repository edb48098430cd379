"""Prefect's database, as our server's process sets it up. All of this is for SQLite; any other is left as it is."""

import logging
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from prefect.server.database.alembic_commands import alembic_config
from prefect.server.database.configurations import AioSqliteConfiguration
from prefect.server.database.dependencies import provide_database_interface, set_database_config

log = logging.getLogger(__name__)


def create_if_missing() -> None:
    """Create the database by running Prefect's migrations in memory, and writing the result in one transaction.

    The server would run the same ones, but hands each of their 8,000 statements to another thread, which takes over
    twice as long. It still does so if this fails.
    """
    file = _sqlite_file()
    if file is None or (file.exists() and file.stat().st_size):
        return
    try:
        with closing(sqlite3.connect(":memory:")) as memory:
            _migrate(memory)
            with closing(sqlite3.connect(file)) as target:
                memory.backup(target)
    except Exception:
        log.warning("Could not create the database in memory, so Prefect will create it.", exc_info=True)


def _migrate(database: sqlite3.Connection) -> None:
    """Apply all of Prefect's migrations to an empty database."""
    from alembic.migration import MigrationContext
    from alembic.operations import Operations
    from alembic.script import ScriptDirectory

    prefect_database = provide_database_interface()
    scripts = ScriptDirectory(
        ScriptDirectory.from_config(alembic_config()).dir, version_locations=[str(prefect_database.orm.versions_dir)]
    )
    engine = sa.create_engine("sqlite://", creator=lambda: database, poolclass=sa.StaticPool)
    with engine.connect() as connection, warnings.catch_warnings(action="ignore", category=sa.exc.SAWarning):
        options = {"target_metadata": prefect_database.Base.metadata, "transaction_per_migration": True}
        context = MigrationContext.configure(connection, opts=options)
        with Operations.context(context):
            for script in reversed(list(scripts.walk_revisions())):
                with context.begin_transaction(_per_migration=True):
                    script.module.upgrade()
        context.stamp(scripts, "head")
        connection.commit()


def may_have_automations() -> bool:
    """Return False if the database is known to hold no automation."""
    if (file := _sqlite_file()) is None:
        return True
    try:
        with closing(sqlite3.connect(file)) as database:
            return database.execute("SELECT 1 FROM automation LIMIT 1").fetchone() is not None
    except sqlite3.Error:
        return True


def make_writers_wait() -> None:
    """Begin each of the server's transactions with BEGIN IMMEDIATE.

    Prefect begins most of them DEFERRED, and many read before they write, as the one that creates a deployment's run
    does. If another connection writes in between, as a worker's poll does, SQLite fails the write at once with
    "database is locked", whatever its busy timeout, and the API answers 503. A transaction that takes the write
    lock first waits for its turn instead. Plain reads use no transaction, so they still never wait.
    """

    class ImmediateSqliteConfiguration(AioSqliteConfiguration):
        def begin_transaction(self, session: Any, with_for_update: bool = False) -> Any:
            return super().begin_transaction(session, with_for_update=True)

    default = provide_database_interface().database_config
    if isinstance(default, AioSqliteConfiguration):
        set_database_config(ImmediateSqliteConfiguration(connection_url=default.connection_url))


def _sqlite_file() -> Path | None:
    """Return the database's file, or None if it is not a plain SQLite file."""
    url = sa.make_url(provide_database_interface().database_config.connection_url)
    if url.get_backend_name() != "sqlite" or url.query or url.database in (None, "", ":memory:"):
        return None
    return Path(str(url.database))
