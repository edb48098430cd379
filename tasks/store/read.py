"""Reads from the store: versions, their inputs and analyses, and the lists of versions and runs."""

import json
from dataclasses import dataclass
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.inputs import table_key
from supplymix.schemas.keys import BASE_KEYS, KeyColumns
from supplymix.schemas.results import LARGE_STUDY, TENDER_TABLES, Approval, Cheapest, CurrentSplit, Evidence, Result
from supplymix.schemas.study import Study
from supplymix.tasks import duck
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.further_keys import KEYS_COLUMN, in_key_order, keys_from_json, unpack_keys
from supplymix.tasks.store.watches import read_watch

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
    "relative_gap",
    "surplus_would_save",
)
# The fields of a Result that storing it fills in, which are columns of `versions` too.
PROVENANCE = ("content_hash", "package_version", "solver_version", "flow_run_id")
# The fields of a CurrentSplit that are columns of `current_split`.
CURRENT = ("items", "score", "spend", "paid")
# The fields of a Cheapest that are columns of `cheapest`.
CHEAPEST = ("spend", "premium", "status", "best_possible")
# The fields of an Evidence that are columns of `evidence`.
EVIDENCE = ("prices", "saving_low", "saving_high", "like_for_like_saving")

_APPROVED = "version IN (SELECT version FROM approved_versions) AS approved"
_UNCOVERED_ROWS = "(SELECT count(*) FROM uncovered WHERE uncovered.version = versions.version) AS uncovered_rows"
_OFFER_ORDER = ", ".join(BASE_KEYS.offer_order)


@dataclass(frozen=True, eq=False)
class StoredInputs:
    """A version's inputs: its settings as JSON, its tables by name, and the file that each table came from."""

    settings: str
    tables: dict[str, pd.DataFrame]
    files: dict[str, str]


@dataclass(frozen=True)
class _Layout:
    """Which columns a version's tables have beyond those of every study."""

    keys: KeyColumns
    has_surplus: bool

    @classmethod
    def of(cls, row: dict[str, Any]) -> "_Layout":
        """Return the layout of the version that has this row in `versions`."""
        keys = KeyColumns(tuple(row["demand_by"] or ()), tuple(row["labels"] or ()))
        return cls(keys, bool(json.loads(row["settings"]).get("surplus")))

    def table(self, rows: pd.DataFrame, schema: pa.DataFrameSchema) -> pd.DataFrame:
        """Return stored rows as a table of the schema, without the optional columns that the version did not fill."""
        unfilled = [
            name
            for name in (tables.SURPLUS, "reason")
            if name in rows and not (rows[name].count() if len(rows) else self.has_surplus)
        ]
        rows = rows.drop(columns=unfilled)
        return unpack_keys(rows, schema, self.keys) if KEYS_COLUMN in rows else tables.typed(rows, schema)

    def sorted_table(self, rows: pd.DataFrame, schema: pa.DataFrameSchema) -> pd.DataFrame:
        """Return the same in the order of its keys."""
        return in_key_order(self.table(rows, schema), self.keys)


# One version


def load_version(store: Path, version: int | None = None) -> Result:
    """Open the store and read a version, or the latest, without its measures. That is enough to show it."""
    with open_store(store) as connection:
        return read_version(connection, store, version, measures=False)


def load_version_and_study(store: Path, version: int | None) -> tuple[Result, Study]:
    """Read a version as `load_version` does, and the settings that it was made with."""
    with open_store(store) as connection:
        study = Study.model_validate_json(version_row(connection, store, version)["settings"])
        return read_version(connection, store, version, measures=False), study


def read_version(connection: duck.Connection, store: Path, version: int | None, *, measures: bool = True) -> Result:
    """Read a version, or the latest.

    The measures are most of a version's size. With `measures=False` they are not read, and that table has no rows.
    """
    row = version_row(connection, store, version)
    version, layout = int(row["version"]), _Layout.of(row)
    rows_of = partial(_read_rows, connection, version)
    criteria = tables.typed(rows_of("criteria", "ordinal"), tables.CRITERIA)
    names, graded = criteria["name"].tolist(), pd.Index(criteria["name"][criteria["weight"] > 0])
    payoff = rows_of("payoff", "criterion").pivot(index="criterion", columns="best_for", values="value")
    lines = rows_of("allocation", _OFFER_ORDER)
    of_tender: dict[str, Any] = {
        name: layout.table(rows_of(name, "ordinal"), Result.schemas[name]) for name in TENDER_TABLES
    }
    return Result(
        **{field: row[field] for field in (*HEADLINE, *PROVENANCE, "version", "created", "approved")},
        **of_tender,
        keys=layout.keys,
        allocation=layout.sorted_table(
            lines, tables.AWARD if lines[tables.SUPPLIER_CURRENCY].count() else tables.ALLOCATION
        ),
        criteria=criteria,
        weights=tables.typed(rows_of("weights", "criterion").set_index("criterion").loc[names], tables.WEIGHTS),
        measures=_read_measures(connection, version, names, layout.keys)
        if measures
        else _no_measures(names, layout.keys),
        payoff=payoff.reindex(index=graded, columns=graded).rename_axis(index="criterion", columns=None).astype(float),
        rules=tables.typed(rows_of("rules", "ordinal"), tables.RULES),
        rule_groups=tables.typed(rows_of("rule_groups", "ordinal"), tables.RULE_GROUPS),
        overbought=layout.sorted_table(rows_of("overbought", ", ".join(BASE_KEYS.demand)), tables.OVERBOUGHT),
        current=_read_current_split(connection, version, names, layout),
        cheapest=_read_cheapest(connection, version, names, layout),
        evidence=_read_evidence(connection, version, layout),
        watch=read_watch(connection, version),
        approvals=_read_approvals(connection, version),
    )


def version_row(connection: duck.Connection, store: Path, version: int | None) -> dict[str, Any]:
    """Return a version's row of `versions`, or the latest's, with `approved`. Raise InputError if there is none."""
    latest = duck.value(connection, "SELECT max(version) FROM versions")
    if latest is None:
        raise InputError([Fault(str(store), "holds no version yet. Run a study first.")])
    if version is not None and not 1 <= version <= latest:
        raise InputError(
            [Fault(str(store), f"has no version {version}; the latest is {latest}. See 'supplymix history'.")]
        )
    return duck.records(connection, f"SELECT *, {_APPROVED} FROM versions WHERE version = ?", version or latest)[0]


def _read_rows(connection: duck.Connection, version: int, table: str, order: str) -> pd.DataFrame:
    return connection.execute(f"FROM {table} WHERE version = ? ORDER BY {order}", [version]).df()


def _read_measures(connection: duck.Connection, version: int, criteria: list[str], keys: KeyColumns) -> pd.DataFrame:
    """Read the measures, which are stored one to a row, into a column for each criterion."""
    columns = ", ".join(
        f"max(measure) FILTER (criterion = {duck.literal(name)}) AS m{position}"
        for position, name in enumerate(criteria)
    )
    table, key = ("line_measures", f"{_OFFER_ORDER}, {KEYS_COLUMN}") if keys.extra else ("measures", _OFFER_ORDER)
    query = f"SELECT {key}, {columns} FROM {table} WHERE version = ? GROUP BY ALL ORDER BY {_OFFER_ORDER}"
    rows = connection.execute(query, [version]).df()
    offers, values = rows[BASE_KEYS.offer].astype("str"), rows.iloc[:, -len(criteria) :]
    if keys.extra:
        offers = offers.join(keys_from_json(rows[KEYS_COLUMN], keys.extra)).sort_values(keys.offer_order)
        values = values.loc[offers.index]
    return values.set_axis(pd.MultiIndex.from_frame(offers)).set_axis(criteria, axis=1).astype(float)


def _no_measures(criteria: list[str], keys: KeyColumns) -> pd.DataFrame:
    offers = pd.MultiIndex.from_frame(pd.DataFrame(columns=keys.offer, dtype="str"))
    return pd.DataFrame(index=offers, columns=criteria, dtype=float)


def _read_current_split(
    connection: duck.Connection, version: int, criteria: list[str], layout: _Layout
) -> CurrentSplit | None:
    if not (rows := duck.records(connection, "FROM current_split WHERE version = ?", version)):
        return None
    values, lines = _read_side_plan(connection, version, "current", criteria, layout)
    figures = {field: rows[0][field] for field in CURRENT}
    return CurrentSplit(**figures, criteria=tables.typed(values, tables.CURRENT_CRITERIA), allocation=lines)


def _read_cheapest(connection: duck.Connection, version: int, criteria: list[str], layout: _Layout) -> Cheapest | None:
    if not (rows := duck.records(connection, "FROM cheapest WHERE version = ?", version)):
        return None
    values, lines = _read_side_plan(connection, version, "cheapest", criteria, layout)
    figures = {field: rows[0][field] for field in CHEAPEST}
    return Cheapest(**figures, criteria=tables.typed(values, tables.CHEAPEST_CRITERIA), allocation=lines)


def _read_evidence(connection: duck.Connection, version: int, layout: _Layout) -> Evidence | None:
    if not (rows := duck.records(connection, "FROM evidence WHERE version = ?", version)):
        return None
    lists: dict[str, Any] = {
        name: layout.table(_read_rows(connection, version, name, f"spend DESC, {_OFFER_ORDER}, rowid"), schema)
        for name, schema in Evidence.schemas.items()
    }
    return Evidence(**{field: rows[0][field] for field in EVIDENCE}, **lists)


def _read_side_plan(
    connection: duck.Connection, version: int, name: str, criteria: list[str], layout: _Layout
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the criteria, in this order, and the order lines of a plan whose tables start with `name`."""
    values = _read_rows(connection, version, f"{name}_criteria", "name").set_index("name").loc[criteria].reset_index()
    lines = _read_rows(connection, version, f"{name}_allocation", _OFFER_ORDER)
    return values, layout.sorted_table(lines, tables.ALLOCATION)


def _read_approvals(connection: duck.Connection, version: int) -> tuple[Approval, ...]:
    query = "SELECT approved_by, approved_at, note FROM approvals WHERE version = ? ORDER BY approval"
    rows = connection.execute(query, [version]).fetchall()
    return tuple(Approval(by, at.replace(tzinfo=UTC), note) for by, at, note in rows)


def read_payoff_plans(connection: duck.Connection, version: int) -> pd.DataFrame:
    """Read the order lines of the best plan for each criterion alone. The column `best_for` names the criterion."""
    layout = _Layout.of(duck.records(connection, "FROM versions WHERE version = ?", version)[0])
    rows = _read_rows(connection, version, "payoff_plans", f"best_for, {_OFFER_ORDER}")
    plans = layout.table(rows, tables.PLAN).assign(best_for=rows["best_for"].astype("str"))
    return plans.sort_values(["best_for", *layout.keys.offer_order], ignore_index=True) if layout.keys.extra else plans


def read_inputs(connection: duck.Connection, store: Path, version: int, unlike: int | None = None) -> StoredInputs:
    """Read a version's settings and tables, leaving out the rows that the version `unlike` has too.

    A row is stored as one JSON record, since studies differ in their columns.
    """
    settings = version_row(connection, store, version)["settings"]
    tables, files, keys = {}, {}, Study.model_validate_json(settings).key_columns
    for table in duck.records(connection, "FROM input_tables WHERE version = ? ORDER BY name", version):
        name, columns = table["name"], json.loads(table["columns"])
        rows = "SELECT record::VARCHAR AS record FROM input_rows WHERE name = $name AND version = "
        query = f"""
            SELECT unnest(from_json(record, {duck.literal(json.dumps(columns))}))
            FROM ({rows} $version) ANTI JOIN ({rows} $unlike) USING (record)
        """
        frame = connection.execute(query, {"name": name, "version": version, "unlike": unlike}).df()
        types = {column: float if kind == "DOUBLE" else "str" for column, kind in columns.items()}
        frame = frame.set_axis(list(columns), axis=1).astype(types)
        tables[name] = frame.sort_values(table_key(name, keys, columns), ignore_index=True)
        files[name] = table["file"]
    return StoredInputs(settings, tables, files)


def read_analyses(connection: duck.Connection, version: int) -> dict[str, dict[str, Any]]:
    """Read the JSON of a version's newest analysis of each kind.

    A backtest is of the settings, not of one week's data, so that of an earlier version with the same settings counts.
    """
    query = """
        SELECT kind, document FROM analyses JOIN versions USING (version)
        WHERE version = $version OR kind = 'backtest' AND version < $version
            AND settings = (SELECT settings FROM versions WHERE version = $version)
        ORDER BY analysis
    """
    rows = connection.execute(query, {"version": version})
    return {kind: json.loads(document) for kind, document in dict(rows.fetchall()).items()}


def is_large_study(store: Path, version: int) -> bool:
    """Tell whether a version has so many offers that its page and its changed inputs are made only on request."""
    with open_store(store) as connection:
        measures, line_measures, criteria = (
            duck.value(connection, f"SELECT count(*) FROM {table} WHERE version = ?", version)
            for table in ("measures", "line_measures", "criteria")
        )
    return bool((measures + line_measures) // criteria > LARGE_STUDY)


# A study's versions


def baseline_of(store: Path, result: Result) -> int | None:
    """Return the version that a result is compared with: the study's approved one, or else its last before this run.

    A reused version was the last before this run, and so may be its own baseline. A study's first has none.
    """
    version = result.version or 0
    query = """
        SELECT coalesce(
            (SELECT version FROM approved_versions WHERE study = $study),
            (SELECT max(version) FROM versions WHERE study = $study AND version <= $last)
        )
    """
    parameters = {"study": result.study, "last": version if result.reused else version - 1}
    with open_store(store) as connection:
        ((baseline,),) = connection.execute(query, parameters).fetchall()
    return None if baseline is None else int(baseline)


def latest_version_with(store: Path, study: str, settings: str) -> int | None:
    """Return the number of a study's latest version if that has these settings, and else None."""
    query = "SELECT version, settings FROM versions WHERE study = ? ORDER BY version DESC LIMIT 1"
    return next((row["version"] for row in _list_rows(store, query, study) if row["settings"] == settings), None)


def read_approved_version(connection: duck.Connection, store: Path, study: str, other_than: int) -> Result | None:
    """Read a study's approved version without its measures, or return None if it has none but `other_than`."""
    query = "SELECT version FROM approved_versions WHERE study = ? AND version <> ?"
    versions = duck.column(connection, query, study, other_than)
    return read_version(connection, store, versions[0], measures=False) if versions else None


def read_trend(connection: duck.Connection, study: str, up_to: int) -> pd.DataFrame:
    """Read the date, spend and score of each of a study's versions up to this one, and its rows uncovered."""
    fields = f"version, created, spend, score, {_UNCOVERED_ROWS}"
    query = f"SELECT {fields} FROM versions WHERE study = ? AND version <= ? ORDER BY version"
    return connection.execute(query, [study, up_to]).df()


def list_versions(store: Path) -> list[dict[str, Any]]:
    """Return the main figures of every version, the oldest first. A missing store has none."""
    fields = f"version, study, created, method, status, score, spend, currency, {_APPROVED}, {_UNCOVERED_ROWS}"
    return _list_rows(store, f"SELECT {fields} FROM versions ORDER BY version")


def list_runs(store: Path) -> list[dict[str, Any]]:
    """Return every run with the version that it made or reused, the oldest first. A missing store has none."""
    fields = "run, finished, study, version, reused, runs.source, runs.flow_run_id"
    return _list_rows(store, f"SELECT {fields} FROM runs JOIN versions USING (version) ORDER BY run")


def _list_rows(store: Path, query: str, *parameters: object) -> list[dict[str, Any]]:
    if not store.exists():
        return []
    with open_store(store) as connection:
        return duck.records(connection, query, *parameters)
