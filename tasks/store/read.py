"""Reads versions back from the store."""

import json
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.schemas import tables
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.inputs import KEYS
from supplymix.schemas.results import Approval, CurrentSplit, Result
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
    "objective",
    "bound",
    "nodes",
    "score",
    "spend",
    "score_without_aspirations",
    "spend_without_aspirations",
    "warnings",
    "timed_out",
    "bounds_gap",
)
CURRENT = ("items", "score", "spend", "paid")

_APPROVED = "version IN (SELECT version FROM approved_versions) AS approved"
PROVENANCE = ("content_hash", "package_version", "solver_version", "flow_run_id")


def load_version(store: Path, version: int | None = None) -> Result:
    """The numbered version, or the latest, to be shown."""
    with open_store(store) as connection:
        return read_version(connection, store, version, measures=False)


def read_version(connection: duck.Connection, store: Path, version: int | None, *, measures: bool = True) -> Result:
    """The measures are most of a version. Without them, that table has no rows."""
    row = version_row(connection, store, version)

    def rows_of(table: str, order: str) -> pd.DataFrame:
        return connection.execute(f"FROM {table} WHERE version = ? ORDER BY {order}", [row["version"]]).df()

    criteria = tables.typed(rows_of("criteria", "ordinal"), tables.CRITERIA)
    allocation = tables.typed(rows_of("allocation", "item, supplier"), tables.ALLOCATION)
    approvals = connection.execute(
        "SELECT approved_by, approved_at, note FROM approvals WHERE version = ? ORDER BY approval", [row["version"]]
    ).fetchall()
    weights, payoff = rows_of("weights", "criterion"), rows_of("payoff", "criterion")
    payoff = payoff.pivot(index="criterion", columns="best_for", values="value")

    names = criteria["name"].tolist()
    graded = criteria["name"][criteria["weight"] > 0].tolist()
    current = None
    for split in duck.records(connection, "FROM current_split WHERE version = ?", row["version"]):
        values = rows_of("current_criteria", "name").set_index("name").loc[names].reset_index()
        current = CurrentSplit(
            **{field: split[field] for field in CURRENT},
            criteria=tables.typed(values, tables.CURRENT_CRITERIA),
            allocation=tables.typed(rows_of("current_allocation", "item, supplier"), tables.ALLOCATION),
        )
    return Result(
        current=current,
        rules=tables.typed(rows_of("rules", "ordinal"), tables.RULES),
        rule_groups=tables.typed(rows_of("rule_groups", "ordinal"), tables.RULE_GROUPS),
        overbought=tables.typed(rows_of("overbought", "item"), tables.OVERBOUGHT),
        **{field: row[field] for field in (*HEADLINE, *PROVENANCE, "version", "created", "approved")},
        approvals=tuple(Approval(by, at.replace(tzinfo=UTC), note) for by, at, note in approvals),
        allocation=allocation,
        criteria=criteria,
        weights=tables.typed(weights.set_index("criterion").loc[names], tables.WEIGHTS),
        measures=_measures(connection, row["version"] if measures else None, names),
        payoff=payoff.reindex(index=graded, columns=graded).rename_axis(columns=None).astype(float),
    )


def count_offers(store: Path, version: int) -> int:
    with open_store(store) as connection:
        counts = [
            duck.value(connection, f"SELECT count(*) FROM {it} WHERE version = ?", version)
            for it in ("measures", "criteria")
        ]
    return int(counts[0] // counts[1])


def read_payoff_plans(connection: duck.Connection, version: int) -> pd.DataFrame:
    query = "SELECT * EXCLUDE version FROM payoff_plans WHERE version = ? ORDER BY best_for, item, supplier"
    return connection.execute(query, [version]).df()


def _measures(connection: duck.Connection, version: int | None, names: list[str]) -> pd.DataFrame:
    each = ", ".join(f"max(measure) FILTER (criterion = {duck.literal(it)}) AS m{n}" for n, it in enumerate(names))
    query = f"SELECT supplier, item, {each} FROM measures WHERE version = ? GROUP BY ALL ORDER BY item, supplier"
    rows = connection.execute(query, [version]).df().astype({"supplier": "str", "item": "str"})
    return rows.set_index(["supplier", "item"]).set_axis(names, axis=1).astype(float)


def version_row(connection: duck.Connection, store: Path, version: int | None) -> dict[str, Any]:
    ((latest,),) = connection.execute("SELECT max(version) FROM versions").fetchall()
    if latest is None:
        raise InputError([Fault(str(store), "holds no version yet. Run a study first.")])
    if version is not None and not 1 <= version <= latest:
        raise InputError(
            [Fault(str(store), f"has no version {version}; the latest is {latest}. See 'supplymix history'.")]
        )
    return duck.records(connection, f"SELECT *, {_APPROVED} FROM versions WHERE version = ?", version or latest)[0]


def list_versions(store: Path) -> list[dict[str, Any]]:
    fields = f"version, study, created, method, status, score, spend, currency, {_APPROVED}"
    return _listing(store, f"SELECT {fields} FROM versions ORDER BY version")


def list_runs(store: Path) -> list[dict[str, Any]]:
    fields = "run, finished, study, version, reused, runs.source, runs.flow_run_id"
    return _listing(store, f"SELECT {fields} FROM runs JOIN versions USING (version) ORDER BY run")


def _listing(store: Path, query: str) -> list[dict[str, Any]]:
    if not store.exists():
        return []
    with open_store(store) as connection:
        return duck.records(connection, query)


def baseline_of(store: Path, result: Result) -> int | None:
    """What a result is measured against: the study's approved version, else the one that was its last before."""
    with open_store(store) as connection:
        query = """
            SELECT coalesce(
                (SELECT version FROM approved_versions WHERE study = $study),
                (SELECT max(version) FROM versions WHERE study = $study AND version <= $last)
            )
        """
        given = {"study": result.study, "last": (result.version or 0) - (not result.reused)}
        ((version,),) = connection.execute(query, given).fetchall()
    return None if version is None else int(version)


@dataclass(frozen=True, eq=False)
class StoredInputs:
    settings: str
    tables: dict[str, pd.DataFrame]
    files: dict[str, str]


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


def read_analyses(connection: duck.Connection, version: int) -> dict[str, dict[str, Any]]:
    """The newest of each kind."""
    rows = connection.execute("SELECT kind, document FROM analyses WHERE version = ? ORDER BY analysis", [version])
    return {kind: json.loads(document) for kind, document in dict(rows.fetchall()).items()}
