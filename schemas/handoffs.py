"""What one stage hands to the next. All of it pickles; none of it holds a model or a connection."""

import math
import os
import time
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.study import Method, Study
from supplymix.schemas.tables import Guarded

Schemas = dict[str, pa.DataFrameSchema]

# HiGHS releases the interpreter while it solves, so threads do run side by side. Each holds a copy of the model.
THREADS = min(8, max(2, os.cpu_count() or 2))


@dataclass(frozen=True)
class DeliveryTally:
    """The window, and what became of the delivery lines. `left_out` counts them by reason."""

    start: date | None
    end: date | None
    lines: int
    used: int
    left_out: dict[str, int]


@dataclass(frozen=True)
class Snapshot:
    """A study's validated tables, frozen in a DuckDB file for the length of a run."""

    path: Path
    study: Study
    settings: str  # `study` as the JSON that is hashed and stored
    source: str
    files: dict[str, str]
    content_hash: str
    warnings: tuple[str, ...]
    tally: DeliveryTally | None = None
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # not part of the version
    # The file and line of each `criteria.NAME.KEY`, for the faults that show only once the bounds are known.
    criteria_locations: dict[str, tuple[str, int | None]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Market(Guarded):
    """What is needed and what is on offer. `measures` has the rows of `offers`, in the same order.

    So has `attributes`: the columns that rules name, as text. Of those, `item_columns` describe the item.
    """

    offers: pd.DataFrame
    demand: pd.DataFrame
    measures: pd.DataFrame
    breaks: pd.DataFrame
    attributes: pd.DataFrame
    item_columns: frozenset[str]
    warnings: tuple[str, ...]

    schemas: ClassVar[Schemas] = {
        "offers": tables.OFFERS,
        "demand": tables.DEMAND,
        "measures": tables.MEASURES,
        "breaks": tables.BREAKS,
    }

    @cached_property
    def items(self) -> np.ndarray:
        """A rising number for each offer's item: the offers are in order of item, then supplier."""
        return np.asarray(np.cumsum(np.diff(self.measures.index.codes[1], prepend=-1) != 0) - 1)  # type: ignore[attr-defined]

    @cached_property
    def starts(self) -> np.ndarray:
        """The position of each item's first offer."""
        return np.flatnonzero(np.diff(self.items, prepend=-1))

    def positions(self, plan: pd.DataFrame) -> np.ndarray:
        """Of a plan's lines among the offers."""
        index: Any = self.measures.index
        codes = [level.get_indexer(plan[level.name]) for level in index.levels]
        found = index.get_indexer(pd.MultiIndex(index.levels, codes, verify_integrity=False))
        assert (found >= 0).all(), "every line has an offer"
        return np.asarray(found)


@dataclass(frozen=True, eq=False)
class BestPlan(Guarded):
    """A criterion's best plan, also as the columns of the feasible set, and by how much another might be better."""

    plan: pd.DataFrame
    columns: np.ndarray
    gap: float
    timed_out: bool

    schemas: ClassVar[Schemas] = {"plan": tables.PLAN}


@dataclass(frozen=True, eq=False)
class Payoff(Guarded):
    """Each criterion's best plan (Table 7), the values in them (Table 8) and the bounds (Table 9)."""

    plans: dict[str, pd.DataFrame]
    matrix: pd.DataFrame
    bounds: pd.DataFrame
    warnings: tuple[str, ...]
    starts: tuple[np.ndarray, ...] = ()
    gap: float = 0.0  # the most by which a bound is unproven, as a part of its criterion's range
    timed_out: bool = False

    schemas: ClassVar[Schemas] = {"matrix": tables.PAYOFF, "bounds": tables.BOUNDS}

    @property
    def plans_in_one(self) -> pd.DataFrame:
        return pd.concat(plan.assign(best_for=name) for name, plan in self.plans.items())


@dataclass(frozen=True)
class SolveBudget:
    """When to give up: a time as `time.time()` tells it, and a number of nodes for the exact search.

    `each` is the seconds that one task of a fan-out may take from when it starts. `is_rough` says that the plan
    is one of hundreds, so that a large one need not be the very best in its last few units.
    """

    deadline: float = math.inf
    nodes: float = math.inf
    each: float = math.inf
    is_rough: bool = False

    @classmethod
    def from_now(cls, seconds: float | None) -> "SolveBudget":
        return cls(math.inf if seconds is None else time.time() + seconds)

    @property
    def has_passed(self) -> bool:
        return time.time() > self.deadline

    def share(self, part: float) -> "SolveBudget":
        """That part of the time that is left."""
        return replace(self, deadline=min(self.deadline, time.time() + part * (self.deadline - time.time())))

    def among(self, tasks: int) -> "SolveBudget":
        """For a fan-out, whose tasks take turns in THREADS threads."""
        return replace(self, each=(self.deadline - time.time()) / max(1, math.ceil(tasks / THREADS)))

    def started(self) -> "SolveBudget":
        return replace(self, deadline=min(self.deadline, time.time() + self.each), each=math.inf)


@dataclass(frozen=True, eq=False)
class Solution(Guarded):
    """A plan, the same before rounding, and the plan with no aspirations if that differs.

    A plan that was made elsewhere has no `method`.
    """

    plan: pd.DataFrame
    unrounded: pd.DataFrame
    without_aspirations: pd.DataFrame | None = None
    method: Method | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float = 0.0
    stopped_early: bool = False
    timed_out: bool = False
    nodes: int | None = None

    schemas: ClassVar[Schemas] = dict.fromkeys(("plan", "unrounded", "without_aspirations"), tables.PLAN)


@dataclass(frozen=True, eq=False)
class Preview:
    """A study as it was understood, before anything is solved."""

    study: Study
    market: Market
    weights: pd.DataFrame
    unread: dict[str, list[str]]
    tally: DeliveryTally | None
    warnings: tuple[str, ...]
