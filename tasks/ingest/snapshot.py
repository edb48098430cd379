"""Write and open the snapshot: a study's validated tables in a DuckDB file, with the hash of its content."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
from pydantic_core import to_json

from supplymix.schemas.errors import InputError
from supplymix.schemas.handoffs import DeliveryTally, Snapshot
from supplymix.schemas.inputs import ColumnUse, table_key
from supplymix.schemas.keys import KeyColumns
from supplymix.schemas.study import Study
from supplymix.tasks import duck

_BATCH_ROWS = 50_000


def write_snapshot(
    scratch: Path,
    settings: str,
    tables: Mapping[str, pd.DataFrame],
    *,
    source: str,
    files: dict[str, str],
    warnings: Iterable[str],
    tally: DeliveryTally | None = None,
) -> Snapshot:
    """Write the tables to a new file in `scratch`, and hash them together with `settings`, the study as JSON.

    Rows and columns are sorted, so that their order in the user's files changes nothing downstream.
    Stored versions are checked against the hash, so how it is made must never change.
    """
    path, study = scratch / f"snapshot-{uuid4().hex}.duckdb", Study.model_validate_json(settings)
    in_order = {name: _in_order(name, table, study.key_columns) for name, table in sorted(tables.items())}
    # DuckDB lets go of the interpreter while it writes, so the hash is made meanwhile.
    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(_write_tables, path, {name: rows.copy(deep=False) for name, rows in in_order.items()})
        digest = hashlib.sha256(settings.encode())
        for name, rows in in_order.items():
            for text in _as_json(name, rows):
                digest.update(text.encode())
        written.result()
    return Snapshot(path, study, settings, source, files, digest.hexdigest(), tuple(warnings), tally)


def _in_order(name: str, table: pd.DataFrame, study_keys: KeyColumns) -> pd.DataFrame:
    keys = table_key(name, study_keys, table.columns)
    return table[keys + sorted(set(table.columns) - set(keys))].sort_values(keys)


def _write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    with duck.connect() as connection:
        duck.attach(connection, path, "snapshot", write=True)
        connection.begin()
        for name, rows in tables.items():
            _create_table(connection, name, rows)
        connection.commit()


def _create_table(connection: duck.Connection, name: str, rows: pd.DataFrame) -> None:
    """Store the rows with every column as DOUBLE or VARCHAR, also one that is empty and so shows no type."""
    columns = ", ".join(
        f"CAST({duck.identifier(column)} AS {'DOUBLE' if rows[column].dtype == float else 'VARCHAR'}) "
        f"AS {duck.identifier(column)}"
        for column in rows.columns
    )
    connection.register("incoming", rows)
    connection.execute(f"CREATE TABLE snapshot.{name} AS SELECT {columns} FROM incoming")


def _as_json(name: str, rows: pd.DataFrame) -> Iterator[str]:
    """Yield `json.dumps([name, rows.to_dict("split", index=False)])` in parts, and far sooner than that would."""
    yield json.dumps([name, {"columns": list(rows.columns), "data": []}]).removesuffix("]}]")
    for start in range(0, len(rows), _BATCH_ROWS):
        columns = [_cells_as_json(np.asarray(cells)[start : start + _BATCH_ROWS]) for _, cells in rows.items()]
        batch = "], [".join(map(", ".join, zip(*columns, strict=True)))
        yield f", [{batch}]" if start else f"[{batch}]"
    yield "]}]"


def _cells_as_json(cells: np.ndarray) -> list[str]:
    """Return `json.dumps` of each cell of a column."""
    if cells.dtype != float:
        return json.dumps(cells.tolist(), separators=("\n", ":"))[1:-1].split("\n")
    # Both write the shortest digits that read back, and Pydantic far sooner. They differ in when to use an exponent.
    texts = to_json(cells.tolist(), inf_nan_mode="constants").decode()[1:-1].split(",")
    for position in np.flatnonzero((cells != 0) & ((np.abs(cells) < 1e-3) | (np.abs(cells) >= 1e15))).tolist():
        texts[position] = json.dumps(float(cells[position]))
    return texts


@contextmanager
def open_snapshot(snapshot: Snapshot) -> Iterator[duck.Connection]:
    """Open a connection in which the tables can be read as `snapshot.offers` and so on."""
    with duck.connect() as connection:
        duck.attach(connection, snapshot.path, "snapshot")
        yield connection


def read_tables(snapshot: Snapshot, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Return those of the named tables that the snapshot has, with every column as floats or as text."""
    tables = {}
    with open_snapshot(snapshot) as connection:
        for name in (name for name in names if name in snapshot.files):
            types = {
                column: float if kind == "DOUBLE" else "str" for column, kind in columns_of(connection, name).items()
            }
            tables[name] = connection.execute(f"FROM snapshot.{name}").df().astype(types)
    return tables


@contextmanager
def open_computed(snapshot: Snapshot) -> Iterator[duck.Connection]:
    """Open a connection as `open_snapshot` does, but on the tables as rates and formulas have made them."""
    if not (computed := snapshot.computed):
        assert not snapshot.study.has_derived_tables, "rates and formulas are applied before the measures"
        with open_snapshot(snapshot) as connection:
            yield connection
        return
    tables = {"offers": computed.offers, "demand": computed.demand, "price_breaks": computed.breaks}
    with duck.connect() as connection:
        connection.execute("ATTACH ':memory:' AS snapshot")
        for name, rows in (*tables.items(), ("suppliers", computed.suppliers)):
            if rows is not None:
                _create_table(connection, name, rows)
        yield connection


def columns_of(connection: duck.Connection, table: str) -> dict[str, str]:
    """Return a snapshot table's columns and their SQL types; none if the study has no such table."""
    query = (
        "SELECT column_name, data_type FROM duckdb_columns() "
        "WHERE database_name = 'snapshot' AND table_name = ? ORDER BY column_index"
    )
    return dict(connection.execute(query, [table]).fetchall())


def unread_columns(snapshot: Snapshot) -> dict[str, list[str]]:
    """Return, by file, the columns that play no part in the award."""
    use = ColumnUse.of(snapshot.study.criteria, (), history=snapshot.study.history is not None)
    use = use.with_computed_columns(snapshot.study).with_tender(snapshot.study)
    rule_columns = snapshot.study.attribute_columns
    unread_by_file = {}
    with open_snapshot(snapshot) as connection:
        for table, file in snapshot.files.items():
            unmeasured = use.unread_in(table, columns_of(connection, table))
            if unread := [column for column in unmeasured if column not in rule_columns]:
                unread_by_file[file] = unread
    return unread_by_file


def locate_faults(snapshot: Snapshot, error: InputError) -> InputError:
    """Return the error with the true file and line on each fault that names a `criteria.NAME.KEY`.

    The stages after ingest know a setting only by that name.
    """
    faults = []
    for fault in error.faults:
        file, line = snapshot.criteria_locations.get(fault.column or "", (fault.file, fault.row))
        faults.append(replace(fault, file=file, row=line))
    return InputError(faults)
