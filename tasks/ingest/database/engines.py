"""How databases differ: in the driver to install, the timeout for connecting, and the way to make them read-only."""

import os
import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import Connection, Engine, NullPool, create_engine, text

from supplymix.tasks.ingest.database.url import DatabaseUrl

# By driver, the argument that limits the wait for a connection. `stream` also keeps the time, for the other drivers.
_TIMEOUT_ARGUMENTS = {
    **dict.fromkeys(("psycopg", "psycopg2", "pymysql", "mysqldb", "mariadbconnector"), "connect_timeout"),
    "oracledb": "tcp_connect_timeout",
    "pyodbc": "timeout",
    "pymssql": "login_timeout",
}
# With these, libpq notices within a minute that the network has gone silent, and not after two hours.
_KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "mysql": "SET SESSION TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "sqlite": "PRAGMA query_only = ON",
}
# By driver, what to install where that is not the driver's own name.
_PACKAGES = {"psycopg": "'supplymix[postgres]'", "psycopg2": "psycopg2-binary", "mariadbconnector": "mariadb"}


def open_engine(url: DatabaseUrl, timeout: float) -> Engine:
    """Return an engine that keeps no connection open. Raise ValueError if the URL names no driver that is installed."""
    if url.dialect == "sqlite":
        return _sqlite_engine(url, timeout)
    try:
        dialect = url.parsed.get_dialect()
        driver = dialect.driver
        if not dialect.is_async:
            return create_engine(url.parsed, poolclass=NullPool, connect_args=_connect_arguments(url, driver, timeout))
        problem = f"names the asynchronous driver {driver}. Leave out '+{driver}', or name another."
    except ImportError:
        problem = f"needs a driver that is not installed. {_install_advice(url)}"
    except Exception:  # a dialect may raise anything of a URL, and may quote it
        problem = (
            "names a database, a driver or an option that SQLAlchemy does not know. Start it with postgresql, "
            "mysql+pymysql, mssql, oracle or sqlite, or install your database's SQLAlchemy dialect."
        )
    raise ValueError(f"the URL in {url.name} {problem}")


def begin_reading(connection: Connection, dialect: str, timezone: str | None) -> None:
    """Make the connection read-only where the database can. PostgreSQL's days then begin in the `timezone`, if any."""
    if statement := _READ_ONLY.get(dialect):
        connection.exec_driver_sql(statement)
    if timezone and dialect == "postgresql":
        connection.execute(text("SELECT set_config('TimeZone', :zone, true)"), {"zone": timezone})


def _connect_arguments(url: DatabaseUrl, driver: str, timeout: float) -> dict[str, Any]:
    """Return our defaults for the driver, less those that the URL states."""
    arguments = {_TIMEOUT_ARGUMENTS[driver]: max(1, round(timeout))} if driver in _TIMEOUT_ARGUMENTS else {}
    if driver in ("psycopg", "psycopg2"):
        arguments |= _KEEPALIVES
    return {name: value for name, value in arguments.items() if name not in url.parsed.query}


def _install_advice(url: DatabaseUrl) -> str:
    driver = url.parsed.drivername.partition("+")[2]
    driver = driver or {"postgresql": "psycopg", "oracle": "oracledb", "mssql": "pyodbc"}.get(url.dialect, "")
    if url.dialect == "mysql" and driver in ("", "mysqldb"):
        return "Run: pip install pymysql, and start the URL with mysql+pymysql://"
    return f"Run: pip install {_PACKAGES.get(driver, driver)}" if driver else "Install it with pip."


def _sqlite_engine(url: DatabaseUrl, timeout: float) -> Engine:
    """Return an engine that opens the file for reading only, and so never creates it. It waits for a lock."""
    written = url.parsed.database or ""
    path = Path(unquote(written.removeprefix("file:")) if "uri" in url.parsed.query else written)
    if not os.path.isfile(path):  # noqa: PTH113 (Path's own raises an error that quotes the path)
        raise ValueError(
            f"the SQLite file that {url.name} names does not exist. A path after sqlite:/// starts from the working "
            "folder, and one after sqlite://// from the root."
        )
    address = f"{path.resolve().as_uri()}?mode=ro"
    return create_engine(
        "sqlite://", poolclass=NullPool, paramstyle="named", creator=lambda: sqlite3.connect(address, timeout, uri=True)
    )
