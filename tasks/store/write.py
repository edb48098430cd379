"""The store stage: inputs, workings and award become one version, in one transaction."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version as release_of
from pathlib import Path

import pandas as pd

from supplymix.schemas.handoffs import Payoff, Snapshot
from supplymix.schemas.result import Result
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import HEADLINE


def save_version(store: Path, snapshot: Snapshot, payoff: Payoff, result: Result, flow_run_id: str | None) -> Result:
    workings = _workings(payoff, result)
    with open_store(store, write=True) as connection:
        duck.attach(connection, snapshot.path, "snapshot")
        connection.begin()
        ((version,),) = connection.execute("SELECT coalesce(max(version), 0) + 1 FROM versions").fetchall()
        created = datetime.now(UTC).replace(microsecond=0)
        row = {field: getattr(result, field) for field in HEADLINE} | {
            "version": version,
            "created": created.replace(tzinfo=None),
            "source": snapshot.source,
            "settings": snapshot.settings,
            "content_hash": snapshot.content_hash,
            "package_version": release_of("supplymix"),
            "solver_version": f"HiGHS {release_of('highspy')}",
            "flow_run_id": flow_run_id,
        }
        duck.insert(connection, "versions", row)
        _copy_inputs(connection, snapshot, version)
        for name, table in workings.items():
            connection.register("incoming", table)
            connection.execute(f"INSERT INTO {name} BY NAME SELECT ? AS version, * FROM incoming", [version])
        connection.commit()
    return replace(result, version=version, created=created)


def _copy_inputs(connection: duck.Connection, snapshot: Snapshot, version: int) -> None:
    for name, file in snapshot.files.items():
        columns = columns_of(connection, name)
        duck.insert(
            connection, "input_tables", {"version": version, "name": name, "file": file, "columns": json.dumps(columns)}
        )
        cells = ", ".join(f"{duck.literal(column)}, {duck.identifier(column)}" for column in columns)
        connection.execute(
            f"INSERT INTO input_rows SELECT ?, ?, json_object({cells}) FROM snapshot.{name}", [version, name]
        )


def _workings(payoff: Payoff, result: Result) -> dict[str, pd.DataFrame]:
    return {
        "measures": _long(result.measures, ["supplier", "item", "criterion", "measure"]),
        "weights": result.weights.reset_index(),
        "payoff_plans": pd.concat(plan.assign(best_for=name) for name, plan in payoff.plans.items()),
        "payoff": _long(result.payoff, ["criterion", "best_for", "value"]),
        "criteria": result.criteria.assign(ordinal=range(len(result.criteria))),
        "allocation": result.allocation,
    }


def _long(wide: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return wide.stack().reset_index().set_axis(names, axis=1)
