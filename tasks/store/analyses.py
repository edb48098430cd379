"""What `scenarios` and `stress` found, kept with the version as the JSON that they print."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from supplymix.tasks import duck
from supplymix.tasks.store.access import next_number, open_store


def save_analysis(store: Path, kind: str, document: dict[str, Any]) -> None:
    with open_store(store, write=True) as connection:
        number = next_number(connection, "analyses", "analysis")
        row = {"analysis": number, "version": document["version"], "kind": kind, "created": datetime.now(UTC)}
        duck.insert(connection, "analyses", row | {"document": json.dumps(document, allow_nan=False)})


def read_analyses(connection: duck.Connection, version: int) -> dict[str, dict[str, Any]]:
    """The newest of each kind."""
    rows = connection.execute("SELECT kind, document FROM analyses WHERE version = ? ORDER BY analysis", [version])
    return {kind: json.loads(document) for kind, document in dict(rows.fetchall()).items()}
