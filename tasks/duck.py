"""Open DuckDB connections that never reach for the network, quote text for SQL, and run small queries."""

import glob
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection

# Analysts' tools lag behind DuckDB's releases, and a newer file format would shut them out.
# This is the oldest that can be asked for. Despite its name, DuckDB 1.0.0 cannot open the result; 1.1.3 can.
_FILE_FORMAT = "v1.0.0"


def connect() -> Connection:
    """Open an empty database in memory. Files are attached to it under fixed names, whatever they are called."""
    connection = duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False, "temp_directory": ""}
    )
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


def attach(connection: Connection, path: Path, name: str, *, write: bool = False) -> None:
    """Attach a database file under `name`. With `write`, a file that does not exist is created."""
    if not write:
        options = "READ_ONLY"
    elif path.exists():
        options = "READ_WRITE"
    else:
        options = f"STORAGE_VERSION '{_FILE_FORMAT}'"
    connection.execute(f"ATTACH {literal(str(path.absolute()))} AS {name} (TYPE duckdb, {options})")


def identifier(name: str) -> str:
    """Quote the name of a column or a table."""
    return '"' + name.replace('"', '""') + '"'


def identifiers(names: Iterable[str], table: str | None = None) -> str:
    """Return the quoted names of columns, separated by commas, each qualified by `table` if that is given."""
    prefix = f"{table}." if table else ""
    return ", ".join(prefix + identifier(name) for name in names)


def literal(text: str) -> str:
    """Quote text as a string literal."""
    return "'" + text.replace("'", "''") + "'"


def exact_file(path: Path) -> str:
    """Quote a path so that it means that one file. DuckDB's readers take every path as a pattern."""
    return literal(glob.escape(str(path.absolute())))


def value(connection: Connection, query: str, *parameters: object) -> Any:
    """Return the first value of a query's first row."""
    return connection.execute(query, list(parameters)).fetchall()[0][0]


def column(connection: Connection, query: str, *parameters: object) -> list[Any]:
    """Return a query's first column."""
    return [row[0] for row in connection.execute(query, list(parameters)).fetchall()]


def create(connection: Connection, table: str, rows: Sequence[tuple[object, ...]], types: Mapping[str, str]) -> None:
    """Create a table from rows of Python values, with these SQL types by column.

    The values go through text, so that no type is guessed from a sample of them.
    """
    import pandas as pd  # slow to import, and not needed to read the store

    texts = [[None if cell is None else str(cell) for cell in row] for row in rows]
    connection.register("incoming", pd.DataFrame(texts, columns=list(types), dtype="str"))
    cells = ", ".join(f"CAST({name} AS {kind}) AS {name}" for name, kind in types.items())
    connection.execute(f"CREATE TABLE {table} AS SELECT {cells} FROM incoming")


def insert(connection: Connection, table: str, row: Mapping[str, object]) -> None:
    """Insert one row, given by column name. Times are stored in UTC, without a zone."""
    values = [
        cell.astimezone(UTC).replace(tzinfo=None) if isinstance(cell, datetime) else cell for cell in row.values()
    ]
    connection.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", values)


def records(connection: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    """Return a query's rows as dicts by column name. The store's timestamps are UTC, and come back marked so."""
    cursor = connection.execute(query, list(parameters))
    names = [column[0] for column in cursor.description]
    times = [column[0] for column in cursor.description if str(column[1]).startswith("TIMESTAMP")]
    rows = [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]
    for name in times:
        for row in rows:
            if row[name] is not None:
                row[name] = row[name].replace(tzinfo=UTC)
    return rows
