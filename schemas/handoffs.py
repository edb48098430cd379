"""What one stage hands to the next. All of it pickles; none of it holds a model or a connection."""

import math
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas import tables
from supplymix.schemas.study import Method, Study
from supplymix.schemas.tables import Guarded

Schemas = dict[str, pa.DataFrameSchema]


@dataclass(frozen=True)
class Tally:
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
    tally: Tally | None = None


@dataclass(frozen=True, eq=False)
class Market(Guarded):
    """What is needed and what is on offer. `measures` has the rows of `offers`, in the same order."""

    offers: pd.DataFrame
    demand: pd.DataFrame
    measures: pd.DataFrame
    warnings: tuple[str, ...]

    schemas: ClassVar[Schemas] = {"offers": tables.OFFERS, "demand": tables.DEMAND, "measures": tables.MEASURES}


@dataclass(frozen=True, eq=False)
class Payoff(Guarded):
    """Each criterion's best plan (Table 7), the values in them (Table 8) and the bounds (Table 9)."""

    plans: dict[str, pd.DataFrame]
    matrix: pd.DataFrame
    bounds: pd.DataFrame
    warnings: tuple[str, ...]

    schemas: ClassVar[Schemas] = {"matrix": tables.PAYOFF, "bounds": tables.BOUNDS}

    @property
    def plans_in_one(self) -> pd.DataFrame:
        return pd.concat(plan.assign(best_for=name) for name, plan in self.plans.items())


@dataclass(frozen=True)
class Limits:
    """When the exact search gives up: a time as `time.time()` tells it, or a number of nodes."""

    deadline: float = math.inf
    nodes: float = math.inf

    @classmethod
    def from_now(cls, seconds: float | None) -> "Limits":
        return cls(math.inf if seconds is None else time.time() + seconds)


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
    nodes: int | None = None

    schemas: ClassVar[Schemas] = dict.fromkeys(("plan", "unrounded", "without_aspirations"), tables.PLAN)


@dataclass(frozen=True, eq=False)
class Preview:
    """A study as it was understood, before anything is solved."""

    study: Study
    market: Market
    weights: pd.DataFrame
    unread: dict[str, list[str]]
    tally: Tally | None
    warnings: tuple[str, ...]
