"""Adds to the store: versions, runs, approvals and analyses. No row is ever changed or deleted."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version as release_of
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Payoff, Snapshot
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.results import TENDER_TABLES, Evidence, Result
from supplymix.schemas.tables import ALLOCATION, PLAN
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of
from supplymix.tasks.store.access import next_number, open_store
from supplymix.tasks.store.further_keys import KEYS_COLUMN, keys_as_json, pack_keys
from supplymix.tasks.store.read import CHEAPEST, CURRENT, EVIDENCE, HEADLINE, PROVENANCE, read_version, version_row


def reuse_version(store: Path, snapshot: Snapshot, flow_run_id: str | None, rule_costs: bool) -> Result | None:
    """Return the study's last version and log this run, if the same release made it from the same content.

    Return None if the study has to be solved. With `rule_costs`, a version counts only if it has the rules' costs.
    """
    if not store.exists():
        return None
    with open_store(store, write=True) as connection:
        if (version := _reusable_version(connection, snapshot, rule_costs)) is None:
            return None
        result = _read_reused(connection, store, snapshot, version)
        _log_run(connection, snapshot, result, flow_run_id)
    return result


def save_version(
    store: Path, snapshot: Snapshot, payoff: Payoff, result: Result, flow_run_id: str | None, force: bool
) -> Result:
    """Store a result as a new version, in one transaction, and return it with its number and provenance.

    Unless `force` is set, an equal version that another run has stored meanwhile is returned instead.
    """
    tables = _result_tables(payoff, result)
    with open_store(store, write=True) as connection:
        duck.attach(connection, snapshot.path, "snapshot")
        connection.begin()
        # Another run may have stored the same content while this one was solving.
        if not force and (version := _reusable_version(connection, snapshot, result.has_rule_costs)) is not None:
            result = _read_reused(connection, store, snapshot, version)
        else:
            result = _insert_version(connection, snapshot, result, flow_run_id)
            for name, table in tables.items():
                connection.register("incoming", table)
                # The measures are by far the largest table. In any order, DuckDB can write them on every core.
                connection.execute(f"SET preserve_insertion_order = {not name.endswith('measures')}")
                # A category would become a JSON string, and not the object that its text spells.
                cells = f"* REPLACE ({KEYS_COLUMN}::VARCHAR AS {KEYS_COLUMN})" if KEYS_COLUMN in table else "*"
                insert = f"INSERT INTO {name} BY NAME SELECT ? AS version, {cells} FROM incoming"
                connection.execute(insert, [result.version])
        _log_run(connection, snapshot, result, flow_run_id)
        connection.commit()
    return result


def approve_version(store: Path, version: int, by: str, note: str | None) -> Result:
    """Record an approval and return the version. A study's newest approval names its approved plan."""
    with open_store(store) as connection:
        version_row(connection, store, version)
    with open_store(store, write=True) as connection:
        row = {"version": version, "approved_by": by, "approved_at": _now(), "note": note}
        duck.insert(connection, "approvals", row | {"approval": next_number(connection, "approvals", "approval")})
        return read_version(connection, store, version, measures=False)


def save_analysis(store: Path, kind: str, document: dict[str, Any]) -> None:
    """Keep the JSON that an analysis such as `stress` printed with its version, for the report to show."""
    with open_store(store, write=True) as connection:
        number = next_number(connection, "analyses", "analysis")
        row = {"analysis": number, "version": document["version"], "kind": kind, "created": datetime.now(UTC)}
        duck.insert(connection, "analyses", row | {"document": json.dumps(document, allow_nan=False)})


def _reusable_version(connection: duck.Connection, snapshot: Snapshot, rule_costs: bool) -> int | None:
    """Return the number of the study's last version, if solving this snapshot again would add nothing to it.

    Only the last counts: a study that goes back to older data gets a new version, so that its latest is current.
    """
    query = "FROM versions WHERE study = ? ORDER BY version DESC LIMIT 1"
    for last in duck.records(connection, query, snapshot.study.name):
        if last["timed_out"] or (last["status"] == "time_limit" and last["nodes"] is not None):
            return None  # more time may find a better plan
        uncosted = (
            "SELECT count(*) FROM rules WHERE version = ? AND coalesce(score_without, total_value_without) IS NULL"
        )
        if rule_costs and duck.value(connection, uncosted, last["version"]):
            return None
        if (last["content_hash"], last["package_version"]) == (snapshot.content_hash, release_of("supplymix")):
            return int(last["version"])
    return None


def _read_reused(connection: duck.Connection, store: Path, snapshot: Snapshot, version: int) -> Result:
    """Read a version for reuse. Its warnings about the input files are replaced by this run's, which may differ."""
    stored = read_version(connection, store, version)
    input_warnings = version_row(connection, store, version)["input_warnings"] or 0
    solve_warnings = stored.warnings[input_warnings:]
    return replace(stored, reused=True, warnings=list(dict.fromkeys([*snapshot.warnings, *solve_warnings])))


def _insert_version(connection: duck.Connection, snapshot: Snapshot, result: Result, flow_run_id: str | None) -> Result:
    """Insert a new version's own row, the plans beside it and the inputs, and return it with its provenance."""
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
    if result.keys.extra:
        row |= {"demand_by": list(result.keys.demand_by), "labels": list(result.keys.labels)}
    duck.insert(connection, "versions", row)
    if result.current:
        current = {field: getattr(result.current, field) for field in CURRENT}
        duck.insert(connection, "current_split", {"version": version} | current)
    if result.cheapest:
        cheapest = {field: getattr(result.cheapest, field) for field in CHEAPEST}
        duck.insert(connection, "cheapest", {"version": version} | cheapest)
    if result.evidence:
        evidence = {field: getattr(result.evidence, field) for field in EVIDENCE}
        duck.insert(connection, "evidence", {"version": version} | evidence)
    copy_inputs(connection, snapshot, version)
    return result


def _log_run(connection: duck.Connection, snapshot: Snapshot, result: Result, flow_run_id: str | None) -> None:
    row = {"run": next_number(connection, "runs", "run"), "version": result.version, "finished": _now()}
    duck.insert(
        connection, "runs", row | {"reused": result.reused, "source": snapshot.source, "flow_run_id": flow_run_id}
    )


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _result_tables(payoff: Payoff, result: Result) -> dict[str, pd.DataFrame]:
    """Return a result's tables as they are stored, by the name of the store's table."""
    tables = {}
    if current := result.current:
        tables = {"current_criteria": current.criteria, "current_allocation": pack_keys(current.allocation, ALLOCATION)}
    if cheapest := result.cheapest:
        tables |= {
            "cheapest_criteria": cheapest.criteria,
            "cheapest_allocation": pack_keys(cheapest.allocation, ALLOCATION),
        }
    if evidence := result.evidence:
        tables |= {name: pack_keys(getattr(evidence, name), schema) for name, schema in Evidence.schemas.items()}
    for name in TENDER_TABLES:
        if len(table := getattr(result, name)):
            tables[name] = pack_keys(table, Result.schemas[name]).assign(ordinal=range(len(table)))
    if payoff.plans:
        plans = (pack_keys(plan, PLAN).assign(best_for=name) for name, plan in payoff.plans.items())
        tables["payoff_plans"] = pd.concat(plans)
    return (
        tables
        | _measures_table(result)
        | {
            "weights": result.weights.reset_index(),
            "payoff": _to_long(result.payoff, ["criterion", "best_for", "value"]),
            "criteria": result.criteria.assign(ordinal=range(len(result.criteria))),
            "allocation": pack_keys(result.allocation, ALLOCATION),
            "rules": result.rules.assign(ordinal=range(len(result.rules))),
            "rule_groups": result.rule_groups.assign(ordinal=range(len(result.rule_groups))),
            "overbought": pack_keys(result.overbought, Result.schemas["overbought"]),
        }
    )


def _measures_table(result: Result) -> dict[str, pd.DataFrame]:
    """Return the measures with one to a row, under the name of the table that holds them."""
    measures = result.measures
    if not result.keys.extra:
        return {"measures": _to_long(measures, [*BASE_KEYS.offer, "criterion", "measure"])}
    if not len(measures):
        return {}
    cells = measures.index.to_frame(index=False)
    keys = pd.Series(keys_as_json(cells[result.keys.extra]), dtype="str")
    index = pd.MultiIndex.from_arrays([*(cells[column] for column in BASE_KEYS.offer), keys])
    names = [*BASE_KEYS.offer, KEYS_COLUMN, "criterion", "measure"]
    return {"line_measures": _to_long(measures.set_axis(index), names)}


def _to_long(wide: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Turn a table into a row for each cell: its index, its column and its value, under `names`.

    The labels are categories, which DuckDB takes in far more quickly than text.
    """
    index = wide.index if isinstance(wide.index, pd.MultiIndex) else pd.MultiIndex.from_arrays([wide.index])
    rows, width = wide.shape
    codes: list[np.ndarray] = [
        *(np.repeat(level_codes, width) for level_codes in index.codes),
        np.tile(np.arange(width, dtype=np.int32), rows),
    ]
    keys = list(map(pd.Categorical.from_codes, codes, [*index.levels, wide.columns]))
    return pd.DataFrame(dict(zip(names, [*keys, wide.to_numpy().ravel()], strict=True)), copy=False)


def copy_inputs(connection: duck.Connection, snapshot: Snapshot, version: int) -> None:
    """Copy the input tables from the snapshot, which `connection` has attached, into the store.

    A row is stored as one JSON record, since studies differ in their columns.
    """
    for name, file in snapshot.files.items():
        columns = columns_of(connection, name)
        row = {"version": version, "name": name, "file": file, "columns": json.dumps(columns)}
        duck.insert(connection, "input_tables", row)
        cells = ", ".join(f"{duck.literal(column)}, {duck.identifier(column)}" for column in columns)
        connection.execute(
            f"INSERT INTO input_rows SELECT ?, ?, json_object({cells}) FROM snapshot.{name}", [version, name]
        )
