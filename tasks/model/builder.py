"""The model's variables, and the constraints of demand and of each offer's order terms.

Costs and rules build on these. A switch is made only when something asks for it, so a study with no order terms, fixed
costs or counts stays an LP, and a supplier's fixed cost needs one binary however many offers the supplier has. Every
big-M is the most that the offer can be given.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.context import Watchdog
from supplymix.tasks.model.linear_model import Expression, LinearModel
from supplymix.tasks.model.program import Program
from supplymix.tasks.model.switches import Switches
from supplymix.tasks.prepare.orderable import max_quantities

# In continuous quantities, as a fraction of the item's demand: the least order that counts as one, and how far below a
# price break its lower tier ends.
EPSILON = 1e-6

# The sections of the model's rows, in order.
DEMAND, ORDER_TERMS, RULES = "demand", "order_terms", "rules"


@dataclass(frozen=True, eq=False)
class _Switch:
    variable: Expression
    column: int
    offers: frozenset[int]


class ModelBuilder:
    """Builds the feasible set in Pyomo, starting from a quantity for each offer: 0 ≤ quantity ≤ max_quantity.

    Offers are known by their position in the market, and every array here has an entry for each. `terms` is an
    ORDERABLE table. `is_separable` says that no row but demand will be added, which allows a gentler scaling.
    Building ends with OutOfTimeError soon after `deadline`.

    An order turns its switches on, but a switch may be on with no order, unless something would gain by that, such
    as a minimum on the spend: see `forbid_idle_switches`.
    """

    def __init__(
        self, market: Market, terms: pd.DataFrame, *, whole: bool, is_separable: bool, deadline: float = math.inf
    ) -> None:
        self.market, self.whole, self._is_separable = market, whole, is_separable
        self._watchdog = Watchdog(deadline)
        self.demand, self.min_order, self.pack_size = (
            terms[column].to_numpy() for column in ("demand", "min_order", "pack_size")
        )
        self.max_quantity = max_quantities(terms)
        least = np.maximum(self.min_order, 1.0 if whole else EPSILON * self.demand)
        self.smallest_order: Vector = np.minimum(least, self.max_quantity)

        self.model = LinearModel((DEMAND, ORDER_TERMS, RULES))
        self.quantity = self.model.add_variables("quantity", [(0, most) for most in self.max_quantity.tolist()])
        self._scales: list[float] = column_scales(self.demand, is_separable=is_separable).tolist()
        self._item_index: list[int] = market.item_index.tolist()
        self._switches: dict[tuple[int, ...], _Switch] = {}
        self._switches_of: dict[int, list[_Switch]] = {}
        self._binary_quantities: set[int] = set()
        self._exact_variables: set[int] = set()

    def add_variable(
        self, name: str, upper: float | None, offers: Iterable[int] = (), *, integer: bool = False, size: float = 1.0
    ) -> Expression:
        """Add an auxiliary variable from 0 to `upper` that concerns these offers. `size` is its usual magnitude."""
        scale = 1.0 if integer else float(column_scales(np.array([size]), is_separable=self._is_separable)[0])
        items = {self._item_index[offer] for offer in offers}
        self._scales.append(scale)
        self._item_index.append(items.pop() if len(items) == 1 else -1)
        return self.model.add_variable(name, 0, None if upper is None else float(upper), integer=integer)

    def add_constraint(self, name: str, relation: Expression, section: str = ORDER_TERMS) -> None:
        """Add a relation to the family of constraints of that name."""
        self._watchdog.check()
        self.model.add_constraint(name, relation, section)

    def total_quantity(self, offers: Iterable[int]) -> Expression:
        """Return Σ quantity over the offers."""
        return self.model.sum_of([self.quantity[offer] for offer in offers])

    def is_all_or_nothing(self, offer: int) -> bool:
        """Return whether the offer can be given one quantity only, as under single sourcing."""
        return bool(self.smallest_order[offer] == self.max_quantity[offer])

    def ordered(self, offer: int, *, integer: bool = True) -> Expression:
        """Return the binary that is 1 if the offer gets an order: min_order × ordered ≤ quantity ≤ max × ordered.

        An all-or-nothing offer's quantity is its own binary. Without `integer`, the variable is left continuous unless
        something else needs it whole, which is enough where it costs nothing and only bounds other binaries.
        """
        most = float(self.max_quantity[offer])
        if not most:
            return 0
        if self.is_all_or_nothing(offer):
            self._binary_quantities.add(offer)
            return self.quantity[offer] / most
        is_new = (offer,) not in self._switches
        ordered = self._switch("ordered", [offer])
        if is_new and self.min_order[offer]:
            self.add_constraint("min_order", self.quantity[offer] >= float(self.min_order[offer]) * ordered)
        if integer or self.min_order[offer]:
            self.model.make_integer(ordered)
        return ordered

    def selected(self, offers: Sequence[int]) -> Expression:
        """Return the binary that is 1 if any of the offers, which are one supplier's, gets an order."""
        if len(offers) == 1:
            return self.ordered(offers[0])
        self.model.make_integer(selected := self._switch("selected", offers))
        return selected

    def switch_over(self, offers: Indices) -> Expression | None:
        """Return the narrowest switch made so far that any order among these offers turns on, if there is one."""
        can_win = offers[self.max_quantity[offers] > 0].tolist()
        candidates = self._switches_of.get(can_win[0], []) if can_win else []
        covering = [switch for switch in candidates if switch.offers.issuperset(can_win)]
        return min(covering, key=lambda switch: len(switch.offers)).variable if covering else None

    def forbid_idle_switches(self, terms: Iterable[tuple[Expression, float]]) -> None:
        """Require an order behind each switch that lowers an expression with these terms, which is wanted low."""
        self._exact_variables.update(id(variable) for variable, coefficient in terms if coefficient < 0)

    def _switch(self, name: str, offers: Sequence[int]) -> Expression:
        """Return the switch of these offers, which starts as a continuous variable. `compile` ties it to them."""
        if (key := tuple(offers)) not in self._switches:
            column = len(self._scales)
            self._switches[key] = switch = _Switch(self.add_variable(name, 1, offers), column, frozenset(offers))
            for offer in offers:
                self._switches_of.setdefault(offer, []).append(switch)
        return self._switches[key].variable

    def by_supplier(self, offers: Indices) -> list[list[int]]:
        """Group the offers by supplier, leaving out those that can be given nothing."""
        grouped: dict[int, list[int]] = {}
        for offer in offers[self.max_quantity[offers] > 0].tolist():
            grouped.setdefault(self.market.supplier_index[offer], []).append(offer)
        return list(grouped.values())

    def greedy_fill(self, offers: Indices) -> Vector:
        """Return each offer's quantity if, in the given order, each takes all it can of what its item still needs."""
        left: dict[int, float] = {}
        given = []
        for offer in offers.tolist():
            item = self._item_index[offer]
            given.append(min(self.max_quantity[offer], left.setdefault(item, self.demand[offer])))
            left[item] -= given[-1]
        return np.array(given)

    @cached_property
    def current_split(self) -> Vector:
        """Each offer's part of the demand at today's shares."""
        return self.market.current_split(self.demand)

    @cached_property
    def offers_by_item(self) -> list[Indices]:
        """The offers of each item."""
        offsets = self.market.item_offsets
        return np.split(np.arange(len(self.demand)), offsets[1:]) if len(offsets) else []

    def compile(self, objectives: Sequence[Expression]) -> tuple[Program, list[Vector]]:
        """Return the model as a programme, and each objective as a vector of costs."""
        self._watchdog.check()
        program, costs = self.model.compile(objectives)
        scale, integer, binary = np.array(self._scales), program.integer.copy(), sorted(self._binary_quantities)
        scale[binary], integer[binary] = self.max_quantity[binary], True
        items, count = np.array(self._item_index, dtype=int), len(self.quantity)
        program = replace(program, scale=scale, integer=integer, item_index=items, offer_count=count)
        if not self._switches:
            return program, costs
        switches = self._describe_switches()
        exact = [switch.column for switch in self._switches.values() if id(switch.variable) in self._exact_variables]
        links = sparse.vstack([switches.upper_links(len(scale)), switches.lower_links(len(scale), np.array(exact))])
        return replace(program, switches=switches).with_rows(sparse.csr_array(links)), costs

    def _describe_switches(self) -> Switches:
        indicator, upper = np.arange(len(self.quantity)), self.max_quantity.copy()
        for offers, switch in self._switches.items():
            if len(offers) == 1:
                indicator[offers[0]], upper[offers[0]] = switch.column, 1.0
        columns = np.repeat([switch.column for switch in self._switches.values()], list(map(len, self._switches)))
        covered = np.fromiter(chain.from_iterable(self._switches), dtype=np.intp)
        return Switches(columns, covered, indicator, upper, self.max_quantity, self.smallest_order, self.min_order > 0)


def add_demand(builder: ModelBuilder) -> None:
    """Meet each item's demand: Σ quantity over its offers = demand.

    It is an equation because "at least" would reward buying too much under any criterion that is maximised.
    """
    for offers in builder.offers_by_item:
        demand = float(builder.demand[offers[0]])
        builder.add_constraint("demand", builder.total_quantity(offers.tolist()) == demand, DEMAND)


def add_pack_sizes(builder: ModelBuilder) -> None:
    """Order whole packs: quantity = pack_size × packs, with packs an integer."""
    for offer in np.flatnonzero((builder.pack_size > 0) & (builder.max_quantity > 0)).tolist():
        if builder.is_all_or_nothing(offer):
            builder.ordered(offer)
            continue
        pack_size = float(builder.pack_size[offer])
        packs = builder.add_variable("packs", round(builder.max_quantity[offer] / pack_size), [offer], integer=True)
        builder.add_constraint("whole_packs", builder.quantity[offer] == pack_size * packs)


def add_minimum_orders(builder: ModelBuilder) -> None:
    """Order nothing or at least the minimum: min_order × ordered ≤ quantity. A minimum of one pack needs no switch."""
    for offer in np.flatnonzero((builder.min_order > builder.pack_size) & (builder.max_quantity > 0)).tolist():
        builder.ordered(offer)


def add_pack_remainder_cuts(builder: ModelBuilder) -> None:
    """Where an item's packs alone cannot add up to its demand, require an unpacked offer to win: Σ ordered ≥ 1.

    This is a valid inequality, which branching is slow to find for itself. It is made where the pack sizes are whole
    numbers and every unpacked offer has a minimum order, and so a switch.
    """
    for item in np.unique(builder.market.item_index[builder.pack_size > 0]).tolist():
        offers = builder.offers_by_item[item]
        offers = offers[builder.max_quantity[offers] > 0]
        is_packed = builder.pack_size[offers] > 0
        packs, loose = builder.pack_size[offers[is_packed]], offers[~is_packed]
        if len(packs) and len(loose) and not (packs % 1).any() and (builder.min_order[loose] > 0).all():
            divisor = math.gcd(*packs.astype(int).tolist())
            if 1e-6 < builder.demand[offers[0]] % divisor < divisor - 1e-6:
                builder.add_constraint("pack_remainder", sum(builder.ordered(offer) for offer in loose.tolist()) >= 1)


def column_scales(sizes: Vector, *, is_separable: bool) -> Vector:
    """Return powers of two that bring columns of these sizes into a range that suits HiGHS's absolute tolerances.

    That is from 1 to about a million, or to about a thousand if rows mix items, or quantities with switches.
    """
    sizes, largest = np.where(sizes > 0, sizes, 1.0), 1e6 if is_separable else 1e3
    return np.asarray(np.exp2(np.round(np.log2(sizes / np.clip(sizes, 1, largest)))))
