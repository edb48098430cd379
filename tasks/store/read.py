"""Reads versions back from the store."""

from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.schemas import tables
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.result import Result
from supplymix.tasks import duck
from supplymix.tasks.store.access import open_store

# The fields of a Result that are columns of `versions`.
HEADLINE = (
    "study",
    "currency",
    "method",
    "quantities",
    "status",
    "gap",
    "score",
    "spend",
    "score_without_aspirations",
    "spend_without_aspirations",
    "warnings",
)


def load_version(store: Path, version: int | None = None) -> Result:
    """The numbered version, or the latest."""
    with open_store(store) as connection:
        row = version_row(connection, store, version)

        def rows_of(table: str, order: str) -> pd.DataFrame:
            return connection.execute(f"FROM {table} WHERE version = ? ORDER BY {order}", [row["version"]]).df()

        criteria = tables.typed(rows_of("criteria", "ordinal"), tables.CRITERIA)
        allocation = tables.typed(rows_of("allocation", "item, supplier"), tables.ALLOCATION)
        weights, payoff = rows_of("weights", "criterion"), rows_of("payoff", "criterion")
        measures = rows_of("measures", "item, supplier").astype({"supplier": "str", "item": "str"})

    names = criteria["name"].tolist()
    graded = criteria["name"][criteria["weight"] > 0].tolist()
    return Result(
        **{field: row[field] for field in (*HEADLINE, "version", "created")},
        allocation=allocation,
        criteria=criteria,
        weights=tables.typed(weights.set_index("criterion").loc[names], tables.WEIGHTS),
        measures=_wide(measures, ["supplier", "item"], "criterion", "measure", names).sort_index(
            level=["item", "supplier"]
        ),
        payoff=_wide(payoff, ["criterion"], "best_for", "value", graded).loc[graded],
    )


def _wide(long: pd.DataFrame, index: list[str], across: str, value: str, order: list[str]) -> pd.DataFrame:
    wide = long.pivot(index=index, columns=across, values=value).reindex(columns=order)
    return wide.rename_axis(columns=None).astype(float)


def version_row(connection: duck.Connection, store: Path, version: int | None) -> dict[str, Any]:
    ((latest,),) = connection.execute("SELECT max(version) FROM versions").fetchall()
    if latest is None:
        raise InputError([Fault(str(store), "holds no version yet. Run a study first.")])
    if version is not None and not 1 <= version <= latest:
        raise InputError(
            [Fault(str(store), f"has no version {version}; the latest is {latest}. See 'supplymix history'.")]
        )
    return duck.records(connection, "FROM versions WHERE version = ?", version or latest)[0]


def list_versions(store: Path) -> list[dict[str, Any]]:
    """Oldest first. A store that does not exist yet has none."""
    if not store.exists():
        return []
    with open_store(store) as connection:
        fields = "version, study, created, method, status, score, spend, currency"
        return duck.records(connection, f"SELECT {fields} FROM versions ORDER BY version")
