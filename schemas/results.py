"""The result of an evaluation, fresh or read from the store."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, ClassVar, Literal

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables
from supplymix.schemas.study import Study

# Offers. Above this, a tracked run leaves its page and the list of changed inputs to `report` and `diff`.
LARGE_STUDY = 5_000


@dataclass(frozen=True)
class Approval:
    by: str
    at: datetime
    note: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class CurrentSplit(tables.Guarded):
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
    """An award and the figures behind it. docs/reference/python.md describes each field."""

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
    current: CurrentSplit | None = None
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


@dataclass(frozen=True, eq=False)
class Comparison:
    study: Study
    results: list[Result]

    @property
    def notes(self) -> list[str]:
        """Where two of the methods are one by construction."""
        names, notes = {result.method for result in self.results}, []
        if all(criterion.target is None for criterion in self.study.criteria.values()):
            if {"weighted-goal", "weighted-sum"} <= names and not self.study.method.two_sided:
                notes.append("With no targets set, weighted-goal equals weighted-sum.")
            if {"normalized-goal", "weighted-max-min"} <= names:
                notes.append("With no targets set, normalized-goal equals weighted-max-min until every target is met.")
        return notes


@dataclass(frozen=True)
class PlanViolation:
    kind: str
    message: str
    supplier: str | None = None
    item: str | None = None
    criterion: str | None = None
    rule: str | None = None
    limit: float | None = None
    found: float | None = None


@dataclass(frozen=True, eq=False)
class PlanScore:
    """`better` is no worse on any criterion and better on one. `dominated` is None if the search could not tell."""

    result: Result
    violations: list[PlanViolation]
    dominated: bool | None
    better: Result | None


SIDES = ("before", "after")
CRITERION_FIGURES = ("weight", "value", "lower", "upper", "satisfaction")


def _both(name: str, *, nullable: bool) -> dict[str, pa.Column]:
    return {f"{name}_{side}": pa.Column(float, nullable=nullable) for side in SIDES}


CHANGED_LINES = pa.DataFrameSchema(
    {"supplier": pa.Column(str), "item": pa.Column(str)}
    | _both("quantity", nullable=False)
    | _both("spend", nullable=True),
    unique=["supplier", "item"],
    strict=True,
    name="changed lines",
)

CHANGED_CRITERIA = pa.DataFrameSchema(
    {"name": pa.Column(str, unique=True), "bounds_moved": pa.Column(bool)}
    | {name: column for figure in CRITERION_FIGURES for name, column in _both(figure, nullable=True).items()},
    strict=True,
    name="criteria side by side",
)


@dataclass(frozen=True)
class InputChange:
    """A cell or a setting that changed, or, with no `column`, a whole row that came or went."""

    table: str
    change: Literal["added", "removed", "changed"]
    key: dict[str, str]
    column: str | None
    before: Any
    after: Any


@dataclass(frozen=True, eq=False)
class VersionDiff(tables.Guarded):
    """`lines` holds the order lines whose quantity or spend differs, the largest move first.

    `edits` is None if the inputs were not compared.
    """

    before: Result
    after: Result
    lines: pd.DataFrame
    criteria: pd.DataFrame
    moved_share: float
    edits: tuple[InputChange, ...] | None
    warnings: tuple[str, ...]

    schemas: ClassVar[dict[str, pa.DataFrameSchema]] = {"lines": CHANGED_LINES, "criteria": CHANGED_CRITERIA}
