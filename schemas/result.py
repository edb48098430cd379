"""The result of an evaluation, fresh or read from the store."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables


@dataclass(frozen=True)
class Approval:
    by: str
    at: datetime
    note: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(tables.Guarded):
    """An award and the figures behind it. docs/python.md describes each field."""

    study: str
    currency: str | None
    method: str
    quantities: str
    status: str
    gap: float
    objective: float | None
    bound: float | None
    nodes: int | None
    score: float
    spend: float | None
    score_without_aspirations: float | None
    spend_without_aspirations: float | None
    warnings: list[str]
    allocation: pd.DataFrame
    criteria: pd.DataFrame
    weights: pd.DataFrame
    measures: pd.DataFrame
    payoff: pd.DataFrame
    version: int | None = None
    created: datetime | None = None
    reused: bool = False
    content_hash: str | None = None
    package_version: str | None = None
    solver_version: str | None = None
    flow_run_id: str | None = None
    approved: bool = False
    approvals: tuple[Approval, ...] = ()

    schemas: ClassVar[dict[str, pa.DataFrameSchema]] = {
        "allocation": tables.ALLOCATION,
        "criteria": tables.CRITERIA,
        "weights": tables.WEIGHTS,
        "measures": tables.MEASURES,
        "payoff": tables.PAYOFF,
    }
