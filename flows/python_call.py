"""The evaluation as one Python call."""

import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.flows.pipeline import Runner, run_study
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.results import Result
from supplymix.schemas.study import method_named
from supplymix.tasks.ingest.locate import Source


def evaluate(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    offers: pd.DataFrame | None = None,
    demand: pd.DataFrame | None = None,
    suppliers: pd.DataFrame | None = None,
    priorities: pd.DataFrame | None = None,
    deliveries: pd.DataFrame | None = None,
    price_breaks: pd.DataFrame | None = None,
    store: str | os.PathLike[str] | None = None,
    method: str | None = None,
    time_limit: float | None = None,
    as_of: date | str | None = None,
    rule_costs: bool = False,
) -> Result:
    """Evaluate a study and return its award, with the workings, as data frames.

    `study` is a study's folder, YAML file or workbook, or a mapping with the keys of study.yaml. A data frame stands in
    for the table of its name. The result is kept as a version only if `store` names a file. Prefect is not used.
    `method` replaces the study's, and `time_limit` is in seconds. `as_of` ends a rolling window of deliveries.
    `rule_costs` also solves without each rule in turn.

    Raises `InputError` with every fault in the input, or `InfeasibleError` if no plan exists.
    """
    if not isinstance(study, str | os.PathLike | Mapping):
        raise TypeError("study must be a path or a mapping of settings. Pass tables by name, as in offers=frame.")
    given = {
        "offers": offers,
        "demand": demand,
        "suppliers": suppliers,
        "priorities": priorities,
        "deliveries": deliveries,
    }
    given["price_breaks"] = price_breaks
    frames = {name: frame for name, frame in given.items() if frame is not None}
    for name, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}")
    source = Source(
        study if isinstance(study, Mapping) else Path(study).expanduser(),
        frames,
        method_named(method, "method"),
        quiet_for=0,
        as_of=_day(as_of),
    )
    return run_study(
        Runner(),
        source,
        None if store is None else Path(store).expanduser(),
        time_limit=time_limit,
        rule_costs=rule_costs,
    )


def _day(given: date | str | None) -> date | None:
    try:
        return None if given is None else date.fromisoformat(str(given)[:10])
    except ValueError:
        raise InputError([Fault("as_of", f"found '{given}'. Write a date such as 2024-12-31.")]) from None
