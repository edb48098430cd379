"""`supplymix.evaluate`: the `run` operation for a Python caller."""

import os
from collections.abc import Mapping
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.flows import operations
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.results import Result
from supplymix.tasks.solve.methods import method_named


def evaluate(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    offers: pd.DataFrame | None = None,
    demand: pd.DataFrame | None = None,
    suppliers: pd.DataFrame | None = None,
    priorities: pd.DataFrame | None = None,
    deliveries: pd.DataFrame | None = None,
    price_breaks: pd.DataFrame | None = None,
    exchange_rates: pd.DataFrame | None = None,
    discounts: pd.DataFrame | None = None,
    store: str | os.PathLike[str] | None = None,
    method: str | None = None,
    time_limit: float | None = None,
    as_of: date | str | None = None,
    rule_costs: bool = False,
    gap: float | None = None,
) -> Result:
    """Evaluate a study and return its award, with the workings, as data frames.

    `study` is a study's folder, YAML file or workbook, or a mapping with the keys of study.yaml. A data frame stands in
    for the table of its name. The result is kept as a version only if `store` names a file. Prefect is not used.
    `method` replaces the study's, and `time_limit` is in seconds. `as_of` ends a rolling window of deliveries.
    `rule_costs` also solves without each rule in turn. `gap` ends the search once the plan is proven within that
    fraction of the best.

    Raises `InputError` with every fault in the input, or `InfeasibleError` if no plan exists.
    """
    if not isinstance(study, str | os.PathLike | Mapping):
        raise TypeError("study must be a path or a mapping of settings. Pass tables by name, as in offers=frame.")
    frames = _given_frames(
        offers=offers,
        demand=demand,
        suppliers=suppliers,
        priorities=priorities,
        deliveries=deliveries,
        price_breaks=price_breaks,
        exchange_rates=exchange_rates,
        discounts=discounts,
    )
    outcome = operations.run(
        study if isinstance(study, Mapping) else Path(study).expanduser(),
        None if store is None else Path(store).expanduser(),
        frames=frames,
        method=method_named(method, "method"),  # checked here, so that a fault names the argument and not the flag
        time_limit=time_limit,
        as_of=_parse_day(as_of),
        rule_costs=rule_costs,
        gap=_checked_gap(gap),
        wait_for_files=False,
    )
    return outcome.result


def _given_frames(**tables: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """Return the tables that were passed, and refuse any that is not a data frame."""
    frames = {name: frame for name, frame in tables.items() if frame is not None}
    for name, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}")
    return frames


def _checked_gap(gap: float | None) -> float | None:
    if gap is not None and not (isinstance(gap, Real) and 0 <= gap < 1):
        raise InputError([Fault("gap", f"found {gap!r}. Give a fraction below 1, such as 0.005 for half a per cent.")])
    return gap


def _parse_day(given: date | str | None) -> date | None:
    try:
        return None if given is None else date.fromisoformat(str(given)[:10])
    except ValueError:
        raise InputError([Fault("as_of", f"found '{given}'. Write a date such as 2024-12-31.")]) from None
