"""What one stage hands to the next. All of it pickles; none of it holds a Pyomo model, a solver or a connection."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from supplymix.schemas import tables
from supplymix.schemas.keys import BASE_KEYS, KeyColumns, site_keys
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.sources import Window
from supplymix.schemas.study import Method, Study
from supplymix.schemas.tables import Guarded, Schemas

# A study's input tables by name, as the snapshot and the store hold them.
InputTables = Mapping[str, pd.DataFrame]

# HiGHS releases the interpreter while it solves, so threads do run side by side. Each holds a copy of the model.
THREADS = min(8, max(2, os.cpu_count() or 2))


@dataclass(frozen=True)
class DeliveryTally:
    """The window of history, and how many delivery lines were read and used. `left_out` counts the rest by reason."""

    start: date | None
    end: date | None
    lines: int
    used: int
    left_out: dict[str, int]


@dataclass(frozen=True)
class Receipts:
    """The delivery lines that count, in a Parquet file that lasts as long as the snapshot.

    Its columns are `supplier`, `item`, `day`, `due`, `quantity`, `value` (of the goods, in the study's currency),
    `freight`, `rate_change` (the factor by which the line's currency has risen since), `rejected`, `is_late` and
    `is_return`. What the lines do not tell is NULL, and a return has positive figures. Lines of offers that the study
    leaves out are there too, and so are lines with no price, which only the watch reads.
    Unless `is_dated`, the days mean nothing.

    `sites` are the columns of `demand_by` that the lines have, which the file names as `keys` does. Where offers do not
    all name them, `records` says whose record the lines of each supplier, item and site are part of.
    """

    path: Path
    window: Window
    is_dated: bool
    sites: tuple[str, ...] = ()
    records: pd.DataFrame | None = field(default=None, compare=False)

    @property
    def keys(self) -> KeyColumns:
        """The columns of the file that say who delivered what, and where."""
        return site_keys(self.sites)


@dataclass(frozen=True, eq=False)
class HistoryPrices(Guarded):
    """The offers that have priced deliveries: the `cost` of a unit that the study takes from those, and any `quote`.

    The cost includes transport if `with_freight`, and so does the quote, which is in the study's currency. Further keys
    have the history's names.
    """

    offers: pd.DataFrame
    with_freight: bool

    schemas: ClassVar[Schemas] = {"offers": tables.HISTORY_PRICES}


@dataclass(frozen=True, eq=False)
class ComputedTables(Guarded):
    """A study's tables with all money in its currency, and each formula as a column of the offers.

    `offers` has those for items in demand, in the market's order, and `slopes` and `quotes` have the same rows.
    `slopes` has a column for each formula that follows the price breaks. Only a study with rates has `quotes`.
    """

    offers: pd.DataFrame
    demand: pd.DataFrame
    suppliers: pd.DataFrame | None
    breaks: pd.DataFrame
    slopes: pd.DataFrame
    quotes: pd.DataFrame | None

    schemas: ClassVar[Schemas] = {
        "offers": tables.COMPUTED_OFFERS,
        "demand": tables.COMPUTED_DEMAND,
        "suppliers": tables.COMPUTED_SUPPLIERS,
        "breaks": tables.BREAKS,
        "slopes": tables.SLOPES,
        "quotes": tables.QUOTES,
    }


@dataclass(frozen=True, eq=False)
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
    receipts: Receipts | None = None
    history_prices: HistoryPrices | None = None
    undated_tables: tuple[str, ...] = ()  # the files of offers, demand and terms that stand beside the deliveries
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # not part of the version
    # The file and line of each `criteria.NAME.KEY`, for the faults that show only once the bounds are known.
    criteria_locations: dict[str, tuple[str, int | None]] = field(default_factory=dict)
    computed: ComputedTables | None = None  # set by the stage that applies rates and formulas


@dataclass(frozen=True, eq=False)
class Market(Guarded):
    """What is needed and what is on offer.

    `offers` is sorted by item and then supplier. An offer's position there is its number throughout the model, and
    `measures` and `attributes` have the same rows. `attributes` holds, as text, the columns that rules, charges and
    discounts name; those in `item_columns` describe the item rather than the offer.

    With `demand_by`, an "item" here and in the model is a row of demand, and an "offer" is a possible order line.
    Where a written offer serves several rows, `offer_numbers` says which lines come from the same one, and
    `current_parts` has each line's part of the offer's current quantity, where the deliveries tell it.

    Where formulas follow the price breaks, `slopes` has a column for each criterion that measures one, and
    `transport_slopes` is there if the transport cost is one. Only a study with exchange rates has `quotes`.
    """

    offers: pd.DataFrame
    demand: pd.DataFrame
    measures: pd.DataFrame
    breaks: pd.DataFrame
    attributes: pd.DataFrame
    item_columns: frozenset[str]
    warnings: tuple[str, ...]
    keys: KeyColumns = BASE_KEYS
    slopes: pd.DataFrame | None = None
    transport_slopes: Vector | None = None
    quotes: pd.DataFrame | None = None
    offer_numbers: Indices | None = None
    current_parts: Vector | None = None

    schemas: ClassVar[Schemas] = {
        "offers": tables.OFFERS,
        "demand": tables.DEMAND,
        "measures": tables.MEASURES,
        "breaks": tables.BREAKS,
        "attributes": tables.ATTRIBUTES,
        "slopes": tables.SLOPES,
        "quotes": tables.QUOTES,
    }

    @cached_property
    def item_index(self) -> Indices:
        """For each offer, the number of its item: 0 for the first item's offers, 1 for the next, and so on."""
        index: Any = self.measures.index
        is_first = np.diff(index.codes[1 : 1 + len(self.keys.demand)], prepend=-1).any(axis=0)
        return np.asarray(np.cumsum(is_first) - 1)

    @cached_property
    def item_offsets(self) -> Indices:
        """For each item, the position of its first offer."""
        return np.flatnonzero(np.diff(self.item_index, prepend=-1))

    @cached_property
    def supplier_index(self) -> Indices:
        """For each offer, the number of its supplier."""
        return pd.factorize(self.offers["supplier"])[0]

    @cached_property
    def offer_index(self) -> Indices:
        """For each line, the number of the written offer that it comes from."""
        return np.arange(len(self.offers)) if self.offer_numbers is None else self.offer_numbers

    @cached_property
    def is_spread(self) -> Mask:
        """For each line, whether its offer serves other rows of demand too."""
        return np.asarray(np.bincount(self.offer_index)[self.offer_index] > 1)

    def offer_totals(self, by_line: Vector) -> Vector:
        """Return, for each line, the sum over all the lines of its offer."""
        if self.offer_numbers is None:
            return by_line
        return np.asarray(np.bincount(self.offer_numbers, by_line)[self.offer_numbers], dtype=float)

    def once_per_item(self, by_offer: Vector) -> Vector:
        """Keep the figure at each item's first offer and make the others 0, so that a sum counts each item once."""
        once = np.zeros(len(by_offer))
        once[self.item_offsets] = by_offer[self.item_offsets]
        return once

    def positions(self, plan: pd.DataFrame) -> Indices:
        """Return the position of the offer behind each of a plan's lines."""
        index: Any = self.measures.index
        codes = [level.get_indexer(plan[level.name]) for level in index.levels]
        found = index.get_indexer(pd.MultiIndex(index.levels, codes, verify_integrity=False))
        assert (found >= 0).all(), "every line has an offer"
        return np.asarray(found)

    def quantities(self, plan: pd.DataFrame) -> Vector:
        """Return what a plan orders of each offer. This is the inverse of `plan`."""
        return np.bincount(self.positions(plan), plan["quantity"], len(self.offers)).astype(float)

    def surplus(self, plan: pd.DataFrame) -> Vector | None:
        """Return how much of each offer's quantity in a plan goes beyond the demand, if the plan says."""
        if tables.SURPLUS not in plan:
            return None
        return np.bincount(self.positions(plan), plan[tables.SURPLUS], len(self.offers)).astype(float)

    def plan(self, quantities: Vector, surplus: Vector | None = None) -> pd.DataFrame:
        """Return a table with a line for each offer whose quantity is above 0."""
        won = np.flatnonzero(quantities > 0)
        lines = self.offers[self.keys.offer].take(won).reset_index(drop=True)
        return lines.assign(quantity=quantities[won], **({} if surplus is None else {tables.SURPLUS: surplus[won]}))

    def current_split(self, item_demand: Vector) -> Vector:
        """Return each offer's part of its item's demand at today's shares; NaN for an item that nobody supplies now."""
        current = self.offers["current_quantity"].fillna(0)
        if self.offer_numbers is not None:  # an offer's figure is shared among the rows that it serves, by their demand
            served = self.offer_totals(item_demand)
            parts = np.divide(item_demand, served, out=np.ones(len(served)), where=served > 0)
            told = parts if self.current_parts is None else self.current_parts
            current = current * np.where(np.isnan(told), parts, told)
        total = current.groupby(self.item_index).transform("sum")
        return np.asarray(current * (item_demand / total.where(total > 0)), dtype=float)


@dataclass(frozen=True, eq=False)
class OrderTerms(Guarded):
    """What can be ordered of each of the market's offers, and the items of which more than the demand must be bought.

    The `demand` in `offers` is what will be bought, so it includes that excess. Under `surplus` none is settled here.
    """

    offers: pd.DataFrame
    overbought: pd.DataFrame
    warnings: tuple[str, ...]

    schemas: ClassVar[Schemas] = {"offers": tables.ORDERABLE, "overbought": tables.OVERBOUGHT}


@dataclass(frozen=True, eq=False)
class BestPlan(Guarded):
    """The optimum of one criterion alone: as a table, and as the values `x` of the model's columns.

    `gap` is how much better the criterion's value might be, and `is_proven` says that this is within the tolerance.
    """

    plan: pd.DataFrame
    x: Vector
    gap: float
    is_proven: bool
    timed_out: bool

    schemas: ClassVar[Schemas] = {"plan": tables.PLAN}


@dataclass(frozen=True, eq=False)
class OrderedOptimum:
    """The optimum of one sum of money as it can be ordered, `x`, and the `search` that it was rounded from.

    `gap` is how much less the sum might be, and `is_proven` says that this is within the tolerance.
    """

    search: BestPlan
    x: Vector
    gap: float
    is_proven: bool
    timed_out: bool


@dataclass(frozen=True, eq=False)
class Payoff(Guarded):
    """Each criterion's best plan (the paper's Table 7), the values in them (Table 8) and the bounds (Table 9).

    `searches` has the same plans as they were found, and `best_possible` a value of each criterion that no plan beats.
    Both hold only for the problem that they were found on. `gap` is the most by which a bound is unproven, as a
    fraction of its criterion's range.
    """

    plans: dict[str, pd.DataFrame]
    matrix: pd.DataFrame
    bounds: pd.DataFrame
    warnings: tuple[str, ...]
    searches: Mapping[str, BestPlan] = field(default_factory=dict)
    best_possible: Mapping[str, float] = field(default_factory=dict)
    gap: float = 0.0
    is_proven: bool = True
    timed_out: bool = False

    schemas: ClassVar[Schemas] = {"matrix": tables.PAYOFF, "bounds": tables.BOUNDS}

    @classmethod
    def of_no_criteria(cls) -> "Payoff":
        """Return the pay-off of a study in which nothing is graded."""
        index = pd.Index([], dtype="str", name="criterion")
        return cls(
            {},
            pd.DataFrame(index=index, columns=index.rename(None)),
            tables.typed(pd.DataFrame(index=index), tables.BOUNDS),
            (),
        )

    @property
    def plans_in_one(self) -> pd.DataFrame:
        """All the plans in one table, with the criterion in the column `best_for`."""
        if not self.plans:
            return tables.typed(pd.DataFrame(), tables.PLAN).assign(best_for="")
        return pd.concat(plan.assign(best_for=name) for name, plan in self.plans.items())


@dataclass(frozen=True)
class SolveBudget:
    """How much work a solve may take: until `deadline`, a `time.time()`, and `max_nodes` in the exact search.

    `per_task` is the seconds that one task of a fan-out may take from when it starts. `approximate` says that the plan
    is one of hundreds, so that a large one need not be the very best in its last few units. `gap` is the relative gap
    at which the user wants a search to end.
    """

    deadline: float = math.inf
    max_nodes: float = math.inf
    per_task: float = math.inf
    approximate: bool = False
    gap: float = 0.0

    @classmethod
    def from_now(cls, seconds: float | None, gap: float | None = None) -> "SolveBudget":
        """Return a budget that ends after so many seconds, or never."""
        return cls(math.inf if seconds is None else time.time() + seconds, gap=gap or 0.0)

    @property
    def has_passed(self) -> bool:
        """Whether the deadline is over."""
        return time.time() > self.deadline

    def share(self, fraction: float) -> "SolveBudget":
        """Return a budget with that fraction of the time that is left."""
        return replace(self, deadline=min(self.deadline, time.time() + fraction * (self.deadline - time.time())))

    def split_among(self, tasks: int) -> "SolveBudget":
        """Divide the time that is left among a fan-out's tasks, which take turns in THREADS threads."""
        return replace(self, per_task=(self.deadline - time.time()) / max(1, math.ceil(tasks / THREADS)))

    def start_task(self) -> "SolveBudget":
        """Return the budget of one task of a fan-out, which starts now."""
        return replace(self, deadline=min(self.deadline, time.time() + self.per_task), per_task=math.inf)


@dataclass(frozen=True, eq=False)
class Solution(Guarded):
    """A method's plan, the same before rounding, and the plan with no aspirations if that differs.

    A plan that was made elsewhere has no `method`. `stopped_early` says that the plan is not proven the best, and
    `timed_out` that the clock or a loosened gap stopped a search. `best_possible` has the bounds that it proved.
    `cheapest` is the plan that its premium is measured from, if that was sought.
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
    best_possible: Mapping[str, float] = field(default_factory=dict)
    cheapest: OrderedOptimum | None = None

    schemas: ClassVar[Schemas] = dict.fromkeys(("plan", "unrounded", "without_aspirations"), tables.PLAN)


@dataclass(frozen=True)
class Amendments:
    """What a what-if changes without editing a cell, so that measures and the rules' groups stay as they were.

    `without_rules` may name `total_capacity` and `max_premium`. `demand` gives some rows another quantity, by their
    keys.
    """

    without_rules: tuple[str, ...] = ()
    without_suppliers: tuple[str, ...] = ()
    demand: Mapping[tuple[str, ...], float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Preview:
    """A study as it was understood, before anything is solved. `unread` lists each file's unused columns."""

    study: Study
    market: Market
    weights: pd.DataFrame
    unread: dict[str, list[str]]
    tally: DeliveryTally | None
    warnings: tuple[str, ...]
