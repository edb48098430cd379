"""DuckDB connections that never reach for the network, and safe quoting for SQL."""

import glob
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection

# Analysts' tools lag behind DuckDB's releases, and a newer file format would shut them out.
_FILE_FORMAT = "v1.0.0"


def connect() -> Connection:
    """An empty database in memory. Files are attached to it under fixed names, whatever they are called."""
    connection = duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False, "temp_directory": ""}
    )
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


def attach(connection: Connection, path: Path, name: str, *, write: bool = False) -> None:
    options = "READ_ONLY" if not write else "READ_WRITE" if path.exists() else f"STORAGE_VERSION '{_FILE_FORMAT}'"
    connection.execute(f"ATTACH {literal(str(path.absolute()))} AS {name} (TYPE duckdb, {options})")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def exact_file(path: Path) -> str:
    """For DuckDB's readers, which take every path as a pattern."""
    return literal(glob.escape(str(path.absolute())))


def value(connection: Connection, query: str, *parameters: object) -> Any:
    return connection.execute(query, list(parameters)).fetchall()[0][0]


def column(connection: Connection, query: str, *parameters: object) -> list[Any]:
    return [row[0] for row in connection.execute(query, list(parameters)).fetchall()]


def create(connection: Connection, table: str, rows: Sequence[tuple[object, ...]], types: Mapping[str, str]) -> None:
    """A table from Python's values, which go through text so that no type is guessed from a sample of them."""
    import pandas as pd

    texts = [[None if it is None else str(it) for it in row] for row in rows]
    connection.register("incoming", pd.DataFrame(texts, columns=list(types), dtype="str"))
    cells = ", ".join(f"CAST({name} AS {kind}) AS {name}" for name, kind in types.items())
    connection.execute(f"CREATE TABLE {table} AS SELECT {cells} FROM incoming")


def insert(connection: Connection, table: str, row: Mapping[str, object]) -> None:
    values = [it.astimezone(UTC).replace(tzinfo=None) if isinstance(it, datetime) else it for it in row.values()]
    connection.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", values)


def records(connection: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    """The rows of a query by column name. The store's timestamps are UTC, and come back marked so."""
    cursor = connection.execute(query, list(parameters))
    names = [column[0] for column in cursor.description]
    times = [column[0] for column in cursor.description if str(column[1]).startswith("TIMESTAMP")]
    rows = [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]
    for row in rows if times else ():
        row.update({name: row[name] and row[name].replace(tzinfo=UTC) for name in times})
    return rows
