"""Adds to the store: versions, each in one transaction, runs and approvals. No row is ever changed or deleted."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version as release_of
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Payoff, Snapshot
from supplymix.schemas.results import Result
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of
from supplymix.tasks.store.access import next_number, open_store
from supplymix.tasks.store.read import CURRENT, HEADLINE, PROVENANCE, read_version, version_row


def reuse_version(store: Path, snapshot: Snapshot, flow_run_id: str | None, rule_costs: bool) -> Result | None:
    """The study's last version, with this run logged, if the same release made it from the same content."""
    if not store.exists():
        return None
    with open_store(store, write=True) as connection:
        if (version := _unchanged(connection, snapshot, rule_costs)) is None:
            return None
        result = _reused(connection, store, snapshot, version)
        _log_run(connection, snapshot, result, flow_run_id)
    return result


def save_version(
    store: Path, snapshot: Snapshot, payoff: Payoff, result: Result, flow_run_id: str | None, force: bool
) -> Result:
    workings = _workings(payoff, result)
    with open_store(store, write=True) as connection:
        duck.attach(connection, snapshot.path, "snapshot")
        connection.begin()
        # Another run may have stored the same content while this one was solving.
        rule_costs = bool(result.rules["score_without"].notna().any())
        if not force and (version := _unchanged(connection, snapshot, rule_costs)) is not None:
            result = _reused(connection, store, snapshot, version)
        else:
            result = _insert_version(connection, snapshot, result, flow_run_id)
            for name, table in workings.items():
                connection.register("incoming", table)
                connection.execute(f"SET preserve_insertion_order = {name != 'measures'}")  # so as to use every core
                connection.execute(f"INSERT INTO {name} BY NAME SELECT ? AS version, * FROM incoming", [result.version])
        _log_run(connection, snapshot, result, flow_run_id)
        connection.commit()
    return result


def approve_version(store: Path, version: int, by: str, note: str | None) -> Result:
    """Approvals are only ever added. A study's newest one names its approved plan."""
    with open_store(store) as connection:
        version_row(connection, store, version)
    with open_store(store, write=True) as connection:
        row = {"version": version, "approved_by": by, "approved_at": _now(), "note": note}
        duck.insert(connection, "approvals", row | {"approval": next_number(connection, "approvals", "approval")})
        return read_version(connection, store, version, measures=False)


def _unchanged(connection: duck.Connection, snapshot: Snapshot, rule_costs: bool) -> int | None:
    """Only the last version counts: a study that goes back to older data gets a new one, so the latest is current."""
    query = "FROM versions WHERE study = ? ORDER BY version DESC LIMIT 1"
    for last in duck.records(connection, query, snapshot.study.name):
        if last["timed_out"] or (last["status"] == "time_limit" and last["nodes"] is not None):
            return None  # more time may find a better plan
        uncosted = "SELECT count(*) FROM rules WHERE version = ? AND score_without IS NULL"
        if rule_costs and duck.value(connection, uncosted, last["version"]):
            return None
        if (last["content_hash"], last["package_version"]) == (snapshot.content_hash, release_of("supplymix")):
            return int(last["version"])
    return None


def _reused(connection: duck.Connection, store: Path, snapshot: Snapshot, version: int) -> Result:
    stored = read_version(connection, store, version)
    lasting = stored.warnings[version_row(connection, store, version)["input_warnings"] or 0 :]
    return replace(stored, reused=True, warnings=list(dict.fromkeys([*snapshot.warnings, *lasting])))


def _insert_version(connection: duck.Connection, snapshot: Snapshot, result: Result, flow_run_id: str | None) -> Result:
    version = next_number(connection, "versions", "version")
    result = replace(
        result,
        version=version,
        created=_now(),
        content_hash=snapshot.content_hash,
        package_version=release_of("supplymix"),
        solver_version=f"HiGHS {release_of('highspy')}",
        flow_run_id=flow_run_id,
    )
    row = {field: getattr(result, field) for field in (*HEADLINE, *PROVENANCE, "version", "created")}
    row |= {"source": snapshot.source, "settings": snapshot.settings, "input_warnings": len(snapshot.warnings)}
    duck.insert(connection, "versions", row)
    if result.current:
        duck.insert(
            connection, "current_split", {"version": version} | {it: getattr(result.current, it) for it in CURRENT}
        )
    copy_inputs(connection, snapshot, version)
    return result


def _log_run(connection: duck.Connection, snapshot: Snapshot, result: Result, flow_run_id: str | None) -> None:
    row = {"run": next_number(connection, "runs", "run"), "version": result.version, "finished": _now()}
    duck.insert(
        connection, "runs", row | {"reused": result.reused, "source": snapshot.source, "flow_run_id": flow_run_id}
    )


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _workings(payoff: Payoff, result: Result) -> dict[str, pd.DataFrame]:
    current = result.current
    return ({"current_criteria": current.criteria, "current_allocation": current.allocation} if current else {}) | {
        "measures": _long(result.measures, ["supplier", "item", "criterion", "measure"]),
        "weights": result.weights.reset_index(),
        "payoff_plans": payoff.plans_in_one,
        "payoff": _long(result.payoff, ["criterion", "best_for", "value"]),
        "criteria": result.criteria.assign(ordinal=range(len(result.criteria))),
        "allocation": result.allocation,
        "rules": result.rules.assign(ordinal=range(len(result.rules))),
        "rule_groups": result.rule_groups.assign(ordinal=range(len(result.rule_groups))),
        "overbought": result.overbought,
    }


def _long(wide: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """With the names as categories, which DuckDB takes in far more quickly than text."""
    index = wide.index if isinstance(wide.index, pd.MultiIndex) else pd.MultiIndex.from_arrays([wide.index])
    rows, width = wide.shape
    codes: list[np.ndarray] = [
        *(np.repeat(it, width) for it in index.codes),
        np.tile(np.arange(width, dtype=np.int32), rows),
    ]
    keys = [pd.Categorical.from_codes(it, of) for it, of in zip(codes, [*index.levels, wide.columns], strict=True)]
    return pd.DataFrame(dict(zip(names, [*keys, wide.to_numpy().ravel()], strict=True)), copy=False)


def save_analysis(store: Path, kind: str, document: dict[str, Any]) -> None:
    with open_store(store, write=True) as connection:
        number = next_number(connection, "analyses", "analysis")
        row = {"analysis": number, "version": document["version"], "kind": kind, "created": datetime.now(UTC)}
        duck.insert(connection, "analyses", row | {"document": json.dumps(document, allow_nan=False)})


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
