"""The result of an evaluation, fresh or read from the store."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables

# Offers. Above this, a tracked run leaves its page and the list of changed inputs to `report` and `diff`.
LARGE_STUDY = 5_000


@dataclass(frozen=True)
class Approval:
    by: str
    at: datetime
    note: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Current(tables.Guarded):
    """The same demand, split as it is today. `items` have a current supplier; `paid` is at the prices then paid."""

    items: int
    score: float
    spend: float | None
    paid: float | None
    criteria: pd.DataFrame
    allocation: pd.DataFrame

    schemas: ClassVar[dict[str, pa.DataFrameSchema]] = {
        "criteria": tables.CURRENT_CRITERIA,
        "allocation": tables.ALLOCATION,
    }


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
    rules: pd.DataFrame
    rule_groups: pd.DataFrame
    overbought: pd.DataFrame
    timed_out: bool = False
    bounds_gap: float = 0.0
    current: Current | None = None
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
        "rules": tables.RULES,
        "rule_groups": tables.RULE_GROUPS,
        "overbought": tables.OVERBOUGHT,
    }

    @property
    def saving(self) -> float | None:
        """What today's split costs more than the plan, at the same prices."""
        if self.current is None or self.current.spend is None or self.spend is None:
            return None
        return round(self.current.spend - self.spend, 6) + 0.0
