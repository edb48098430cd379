"""A version's inputs, into the store and out again. A row is one JSON record, as studies differ in their columns."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import KEYS
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of
from supplymix.tasks.store.read import version_row


@dataclass(frozen=True, eq=False)
class StoredInputs:
    settings: str
    tables: dict[str, pd.DataFrame]
    files: dict[str, str]


def copy_inputs(connection: duck.Connection, snapshot: Snapshot, version: int) -> None:
    """`connection` has the snapshot attached."""
    for name, file in snapshot.files.items():
        columns = columns_of(connection, name)
        row = {"version": version, "name": name, "file": file, "columns": json.dumps(columns)}
        duck.insert(connection, "input_tables", row)
        cells = ", ".join(f"{duck.literal(column)}, {duck.identifier(column)}" for column in columns)
        connection.execute(
            f"INSERT INTO input_rows SELECT ?, ?, json_object({cells}) FROM snapshot.{name}", [version, name]
        )


def read_inputs(connection: duck.Connection, store: Path, version: int, unlike: int | None = None) -> StoredInputs:
    """Without the rows that the version `unlike` has too."""
    settings = version_row(connection, store, version)["settings"]
    tables, files = {}, {}
    for table in duck.records(connection, "FROM input_tables WHERE version = ? ORDER BY name", version):
        name, columns = table["name"], json.loads(table["columns"])
        rows = "SELECT record::VARCHAR AS record FROM input_rows WHERE name = $name AND version = "
        query = f"""
            SELECT unnest(from_json(record, {duck.literal(json.dumps(columns))}))
            FROM ({rows} $version) ANTI JOIN ({rows} $unlike) USING (record)
        """
        frame = connection.execute(query, {"name": name, "version": version, "unlike": unlike}).df()
        types = {column: float if kind == "DOUBLE" else "str" for column, kind in columns.items()}
        tables[name] = (
            frame.set_axis(list(columns), axis=1).astype(types).sort_values(list(KEYS[name]), ignore_index=True)
        )
        files[name] = table["file"]
    return StoredInputs(settings, tables, files)
