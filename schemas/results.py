"""What the operations return: an award, the methods side by side, a scored plan, and the difference of two versions."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, ClassVar, Literal

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables
from supplymix.schemas.keys import BASE_KEYS, KeyColumns
from supplymix.schemas.study import TOTAL_VALUE, Study
from supplymix.schemas.watch import Watch

# Offers. Above this, a tracked run leaves its page and the list of changed inputs to `report` and `diff`.
LARGE_STUDY = 5_000
# The tables of a Result that have rows only in a tender.
TENDER_TABLES = ("uncovered", "bundles", "discounts", "charges")


@dataclass(frozen=True)
class Approval:
    """Who approved a version, when and why."""

    by: str
    at: datetime
    note: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class CurrentSplit(tables.Guarded):
    """The same demand, split as it is today. `items` have a current supplier; `paid` is at the prices then paid."""

    items: int
    score: float | None
    spend: float | None
    paid: float | None
    criteria: pd.DataFrame
    allocation: pd.DataFrame

    schemas: ClassVar[tables.Schemas] = {
        "criteria": tables.CURRENT_CRITERIA,
        "allocation": tables.ALLOCATION,
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Cheapest(tables.Guarded):
    """The cheapest valid plan, and the award's `premium` over it as a fraction, which is None if that plan is free.

    As is proven, no valid plan spends less than `best_possible`.
    """

    spend: float
    premium: float | None
    status: str
    best_possible: float
    criteria: pd.DataFrame
    allocation: pd.DataFrame

    schemas: ClassVar[tables.Schemas] = {"criteria": tables.CHEAPEST_CRITERIA, "allocation": tables.ALLOCATION}


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence(tables.Guarded):
    """How far the deliveries bear out an award.

    `prices` says how they gave prices, and is None if all are quotes. The saving's range is in money, and the
    like-for-like saving is a fraction of today's spend. Each is None where it does not apply or cannot be told.
    """

    prices: str | None
    saving_low: float | None
    saving_high: float | None
    like_for_like_saving: float | None
    close_calls: pd.DataFrame
    idle_awards: pd.DataFrame

    schemas: ClassVar[tables.Schemas] = {"close_calls": tables.CLOSE_CALLS, "idle_awards": tables.IDLE_AWARDS}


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
    score: float | None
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
    keys: KeyColumns = BASE_KEYS
    uncovered: pd.DataFrame = field(default_factory=lambda: tables.no_rows(tables.UNCOVERED))
    bundles: pd.DataFrame = field(default_factory=lambda: tables.no_rows(tables.BUNDLES))
    discounts: pd.DataFrame = field(default_factory=lambda: tables.no_rows(tables.DISCOUNTS))
    charges: pd.DataFrame = field(default_factory=lambda: tables.no_rows(tables.CHARGES))
    surplus_would_save: float | None = None
    timed_out: bool = False
    bounds_gap: float = 0.0
    relative_gap: float | None = None
    current: CurrentSplit | None = None
    cheapest: Cheapest | None = None
    evidence: Evidence | None = None
    watch: Watch | None = None
    version: int | None = None
    created: datetime | None = None
    reused: bool = False
    content_hash: str | None = None
    package_version: str | None = None
    solver_version: str | None = None
    flow_run_id: str | None = None
    approved: bool = False
    approvals: tuple[Approval, ...] = ()

    schemas: ClassVar[tables.Schemas] = {
        "allocation": tables.AWARD,
        "criteria": tables.CRITERIA,
        "weights": tables.WEIGHTS,
        "measures": tables.MEASURES,
        "payoff": tables.PAYOFF,
        "rules": tables.RULES,
        "rule_groups": tables.RULE_GROUPS,
        "overbought": tables.OVERBOUGHT,
        "uncovered": tables.UNCOVERED,
        "bundles": tables.BUNDLES,
        "discounts": tables.DISCOUNTS,
        "charges": tables.CHARGES,
    }

    @property
    def saving(self) -> float | None:
        """What today's split costs more than the plan, at the same prices."""
        if self.current is None or self.current.spend is None or self.spend is None:
            return None
        return round(self.current.spend - self.spend, 6) + 0.0

    @property
    def total_value(self) -> float | None:
        """The spend plus the worth of the other criteria, if that is what the plan was chosen by."""
        return self.objective if self.method == TOTAL_VALUE else None

    @property
    def has_rule_costs(self) -> bool:
        """Whether the study was also solved without any of its rules."""
        return bool(self.rules[["score_without", "total_value_without"]].notna().any(axis=None))


@dataclass(frozen=True, eq=False)
class Comparison:
    """A study's result under several methods, all on the same weights and bounds."""

    study: Study
    results: list[Result]

    @property
    def notes(self) -> list[str]:
        """Sentences on the methods that are the same by construction in this study."""
        names, notes = {result.method for result in self.results}, []
        if all(result.score is None for result in self.results):
            notes.append("The other methods need weights, which the study does not give.")
        if all(criterion.target is None for criterion in self.study.criteria.values()):
            if {"weighted-goal", "weighted-sum"} <= names and not self.study.method.two_sided:
                notes.append("With no targets set, weighted-goal equals weighted-sum.")
            if {"normalized-goal", "weighted-max-min"} <= names:
                notes.append("With no targets set, normalized-goal equals weighted-max-min until every target is met.")
        return notes


@dataclass(frozen=True)
class ClaimedCriterion:
    """A criterion's figures as they are reported. One of weight 0 has NaN for all but its value."""

    value: float
    lower: float = math.nan
    upper: float = math.nan
    satisfaction: float = math.nan


@dataclass(frozen=True, eq=False)
class PlanClaim:
    """A plan and what is reported of it, for the independent check to confirm.

    `soft_violations` counts, by soft rule, the limits that the plan passes; None makes no claim about them.
    `cheapest` is the plan that the premium is measured from. Under `surplus`, the allocation's own column says what is
    bought beyond the demand. Of `uncovered`, `discounts` and `charges`, None makes no claim.
    """

    allocation: pd.DataFrame
    spend: float | None
    overbought: pd.DataFrame
    measures: pd.DataFrame
    criteria: Mapping[str, ClaimedCriterion]
    soft_violations: Mapping[str, int] | None
    total_value: float | None = None
    cheapest: Cheapest | None = None
    uncovered: pd.DataFrame | None = None
    discounts: pd.DataFrame | None = None
    charges: pd.DataFrame | None = None

    @classmethod
    def of(cls, result: Result) -> "PlanClaim":
        """Return what a result claims."""
        criteria = {
            row["name"]: ClaimedCriterion(row["value"], row["lower"], row["upper"], row["satisfaction"])
            for row in result.criteria.to_dict("records")
        }
        violations = Counter(result.rule_groups["rule"][result.rule_groups["bent"]])
        return cls(
            result.allocation,
            result.spend,
            result.overbought,
            result.measures,
            criteria,
            violations,
            result.total_value,
            result.cheapest,
            result.uncovered,
            result.discounts,
            result.charges,
        )

    def of_cheapest(self) -> "PlanClaim | None":
        """Return what is claimed of the cheapest plan, which has no grades."""
        if not (cheapest := self.cheapest):
            return None
        values = zip(cheapest.criteria["name"], cheapest.criteria["value"], strict=True)
        criteria = {name: ClaimedCriterion(value) for name, value in values}
        return PlanClaim(cheapest.allocation, cheapest.spend, self.overbought, self.measures, criteria, None)


@dataclass(frozen=True)
class PlanViolation:
    """One thing that the independent check found wrong with a plan. docs/reference/json.md lists the kinds."""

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
    """A plan that was made elsewhere, graded and checked.

    `better` is no worse on any criterion and better on one. `dominated` is None if the search could not tell.
    `least_total_value` is that of the study's own award, if it goes by that. A plan that `covers_too_little` leaves
    more uncovered than it has to, so its figures are not set against those of valid plans.
    """

    result: Result
    violations: list[PlanViolation]
    dominated: bool | None
    better: Result | None
    least_total_value: float | None = None
    covers_too_little: bool = False


SIDES = ("before", "after")
CRITERION_FIGURES = ("weight", "value", "lower", "upper", "satisfaction")


def _before_and_after(name: str, *, nullable: bool) -> dict[str, pa.Column]:
    return {f"{name}_{side}": pa.Column(float, nullable=nullable) for side in SIDES}


CHANGED_LINES = pa.DataFrameSchema(
    tables.OFFER_KEY_COLUMNS
    | _before_and_after("quantity", nullable=False)
    | _before_and_after("spend", nullable=True),
    unique=BASE_KEYS.offer,
    strict=True,
    name="changed lines",
)

CHANGED_CRITERIA = pa.DataFrameSchema(
    {"name": pa.Column(str, unique=True), "bounds_moved": pa.Column(bool)}
    | {
        name: column
        for figure in CRITERION_FIGURES
        for name, column in _before_and_after(figure, nullable=True).items()
    },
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
    """What differs between two results.

    `lines` holds the order lines whose quantity or spend differs, the largest move first. `edits` is None if the inputs
    were not compared.
    """

    before: Result
    after: Result
    lines: pd.DataFrame
    criteria: pd.DataFrame
    moved_share: float
    edits: tuple[InputChange, ...] | None
    warnings: tuple[str, ...]

    schemas: ClassVar[tables.Schemas] = {"lines": CHANGED_LINES, "criteria": CHANGED_CRITERIA}
