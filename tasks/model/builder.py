"""The model's variables: quantities, the switches that orders turn on, and surplus and uncovered demand.

Order terms, costs and rules build on these. A switch is made only when something asks for it, so a study with no order
terms, fixed costs or counts stays an LP, and a supplier's fixed cost needs one binary however many offers the supplier
has. Every big-M is the most that the offer can be given.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.context import Watchdog
from supplymix.tasks.model.linear_model import Expression, LinearModel
from supplymix.tasks.model.multiples import Multiples
from supplymix.tasks.model.program import ColumnBlocks, Program
from supplymix.tasks.model.switches import Switches
from supplymix.tasks.prepare.orderable import max_quantities

# In continuous quantities, as a fraction of the item's demand: the least order that counts as one, and how far below a
# price break its lower tier ends.
EPSILON = 1e-6

# The sections of the model's rows, in order.
DEMAND, ORDER_TERMS, RULES = "demand", "order_terms", "rules"

Made = TypeVar("Made")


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

    Under `surplus`, `useful` is the most that it could pay to buy of each offer, or 0 if it may have no surplus.
    Under `shortfall`, `asked` is the demand that may go uncovered, which is without what packs add to it.

    An order turns its switches on, but a switch may be on with no order, unless something would gain by that, such
    as a minimum on the spend: see `forbid_idle_switches`.
    """

    def __init__(
        self,
        market: Market,
        terms: pd.DataFrame,
        *,
        whole: bool,
        is_separable: bool,
        deadline: float = math.inf,
        useful: Vector | None = None,
        asked: Vector | None = None,
    ) -> None:
        self.terms, self.ones = terms, np.ones(len(terms))
        self.market, self.whole, self._is_separable = market, whole, is_separable
        self._watchdog = Watchdog(deadline)
        self.demand, self.min_order, self.pack_size = (
            terms[column].to_numpy() for column in ("demand", "min_order", "pack_size")
        )
        self.max_quantity = max_quantities(terms, None if useful is None else np.maximum(useful, self.demand))
        self.has_surplus = (self.max_quantity > 0) & (useful is not None and useful > 0)
        self.size: Vector = np.where(self.demand > 0, self.demand, self.max_quantity)  # an order's usual magnitude
        self.smallest_unit: Vector = self.ones if whole else EPSILON * self.size
        self.smallest_order: Vector = np.minimum(np.maximum(self.min_order, self.smallest_unit), self.max_quantity)

        self.model = LinearModel((DEMAND, ORDER_TERMS, RULES))
        self.quantity = self.model.add_variables("quantity", [(0, most) for most in self.max_quantity.tolist()])
        self._scales: list[float] = column_scales(self.size, is_separable=is_separable).tolist()
        self._item_index: list[int] = market.item_index.tolist()
        self._switches: dict[tuple[int, ...], _Switch] = {}
        self._switches_of: dict[int, list[_Switch]] = {}
        self._binary_quantities: set[int] = set()
        self._exact_variables: set[int] = set()
        self._choices: dict[int, tuple[Expression, int]] = {}
        self._direct_rows: list[sparse.coo_array] = []
        self._made: dict[Hashable, Any] = {}
        self.surplus = [] if useful is None else self._add_surplus()
        self.asked = self.demand if asked is None else asked
        self.uncovered = [] if asked is None else self._add_uncovered()

    def _add_surplus(self) -> list[Expression]:
        """Return, for each offer, the part of its quantity that goes beyond the demand."""
        self._scales, self._item_index = 2 * self._scales, 2 * self._item_index
        return self.model.add_variables(
            "surplus", [(0, most) for most in (self.max_quantity * self.has_surplus).tolist()]
        )

    def _add_uncovered(self) -> list[Expression]:
        """Return the part of each item's demand that is not met, which is at least what its offers cannot supply."""
        first, items = self.market.item_offsets, self.market.item_index
        least = np.maximum(0, self.asked[first] - np.bincount(items, self.max_quantity))
        self._scales += [self._scales[offer] for offer in first.tolist()]
        self._item_index += range(len(first))
        return self.model.add_variables("uncovered", list(zip(least.tolist(), self.asked[first].tolist(), strict=True)))

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Return what `make` adds to the model, which is called only the first time that this key is asked for."""
        if key not in self._made:
            self._made[key] = make()
        made: Made = self._made[key]
        return made

    def add_variable(
        self, name: str, upper: float | None, offers: Iterable[int] = (), *, integer: bool = False, size: float = 1.0
    ) -> Expression:
        """Add an auxiliary variable from 0 to `upper` that concerns these offers. `size` is its usual magnitude."""
        scale = 1.0 if integer else float(column_scales(np.array([size]), is_separable=self._is_separable)[0])
        items = {self._item_index[offer] for offer in offers}
        self._scales.append(scale)
        self._item_index.append(items.pop() if len(items) == 1 else -1)
        return self.model.add_variable(name, 0, None if upper is None else float(upper), integer=integer)

    def divide_quantities(self, offers: Indices, count: int) -> tuple[list[Expression], list[list[Expression]]]:
        """Add so many binaries, and for each a part of every offer's quantity. Return the binaries and their parts.

        The units that meet demand and the surplus are divided apart, so that the first keep the demand as their big-M.
        """
        first, may_be_spare = len(self._scales), self.has_surplus[offers]
        chosen = [self.add_variable("chosen", 1, integer=True) for _ in range(count)]
        columns, spare = first + np.arange(count), offers[may_be_spare]
        met = sparse.eye_array(len(self.quantity), first, format="csr")[offers]
        if not len(spare):
            return chosen, self._divide(met, self.max_quantity[offers], offers, columns)
        surplus = sparse.eye_array(len(self.quantity), first, k=len(self.quantity), format="csr")
        most = np.minimum(self.max_quantity, self.demand)[offers]
        parts = self._divide(met - surplus[offers], most, offers, columns)
        for own, of_spare in zip(
            parts, self._divide(surplus[spare], self.max_quantity[spare], spare, columns), strict=True
        ):
            for position, part in zip(np.flatnonzero(may_be_spare).tolist(), of_spare, strict=True):
                own[position] += part
        return chosen, parts

    def _divide(
        self, wholes: sparse.csr_array, most: Vector, offers: Indices, chosen: Indices
    ) -> list[list[Expression]]:
        """Return, for each of the binaries in these columns, a part of each amount that a row of `wholes` gives.

        `part_if_chosen`: part ≤ most × chosen
        `parts_within_order`: Σ part ≤ the amount

        There can be very many of these rows, so they are written straight into the matrix, as the switches' are.
        """
        first, count, size = len(self._scales), len(chosen), len(offers)
        parts = self.model.add_variables(f"part_{first}", [(0, upper) for upper in most.tolist()] * count)
        self._scales += [self._scales[offer] for offer in offers.tolist()] * count
        self._item_index += self.market.item_index[offers].tolist() * count
        own, shape = sparse.eye_array(count * size), (count * size, first)
        of_binaries = sparse.coo_array((np.tile(most, count), (np.arange(count * size), chosen.repeat(size))), shape)
        wholes.resize((size, first))
        sums = sparse.hstack([sparse.eye_array(size)] * count)
        self._direct_rows.append(sparse.block_array([[-of_binaries, own], [-wholes, sums]], format="coo"))
        self._watchdog.check()
        return [parts[position * size : (position + 1) * size] for position in range(count)]

    def add_constraint(self, name: str, relation: Expression, section: str = ORDER_TERMS) -> None:
        """Add a relation to the family of constraints of that name."""
        self._watchdog.check()
        self.model.add_constraint(name, relation, section)

    def total_quantity(self, offers: Iterable[int]) -> Expression:
        """Return Σ quantity over the offers."""
        return self.model.sum_of([self.quantity[offer] for offer in offers])

    def met(self, offer: int) -> Expression:
        """Return the part of an offer's quantity that meets demand."""
        return self.quantity[offer] - self.surplus[offer] if self.has_surplus[offer] else self.quantity[offer]

    def total_met(self, offers: Iterable[int]) -> Expression:
        """Return Σ (quantity − surplus) over the offers."""
        if not self.surplus:
            return self.total_quantity(offers)
        spare = [self.surplus[offer] for offer in offers if self.has_surplus[offer]]
        return self.total_quantity(offers) - self.model.sum_of(spare)

    def total_range(self, lines: list[int]) -> tuple[float, float]:
        """Return the least and the most that the lines of one offer can be given together, if it gets any order."""
        least, most = (self._offer_terms[name][lines[0]] for name in ("offer_min_order", "offer_capacity"))
        return float(max(least, self.min_order[lines].min())), float(min(most, self.max_quantity[lines].sum()))

    @cached_property
    def _offer_terms(self) -> dict[str, Vector]:
        return {name: self.terms[name].to_numpy() for name in ("offer_min_order", "offer_capacity")}

    def add_choice(self, name: str, offers: list[int], *, all_or_nothing: list[int]) -> Expression:
        """Add a binary that concerns these offers, and for each of `all_or_nothing`: quantity = max_quantity × it.

        It is held at 0 if one of those can be given nothing. They need no switches of their own.
        """
        column, most = len(self._scales), self.max_quantity[all_or_nothing]
        choice = self.add_variable(name, float(most.all()), offers, integer=True)
        for offer, quantity in zip(all_or_nothing, most.tolist(), strict=True):
            self.add_constraint("all_or_nothing", self.quantity[offer] == quantity * choice)
            self._choices[offer] = choice, column
        return choice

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
        if offer in self._choices:
            return self._choices[offer][0]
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
        """Return the binary that is 1 if any of the offers, all of which can win, gets an order."""
        if len(offers) == 1:
            return self.ordered(offers[0])
        self.model.make_integer(selected := self._switch("selected", offers))
        return selected

    def any_order(self, offers: Iterable[int]) -> Expression:
        """Return `selected` for those of the offers that can win, or 0 if none can."""
        can_win = [offer for offer in offers if self.max_quantity[offer] > 0]
        return self.selected(can_win) if can_win else 0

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

    def by_group(self, offers: Indices, numbers: Indices) -> list[list[int]]:
        """Group the offers by their entries in `numbers`, leaving out those that can be given nothing."""
        grouped: dict[int, list[int]] = {}
        for offer in offers[self.max_quantity[offers] > 0].tolist():
            grouped.setdefault(numbers[offer], []).append(offer)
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

    @property
    def columns(self) -> ColumnBlocks:
        """Where the variables that have been added so far lie."""
        count = len(self.quantity)
        return ColumnBlocks(
            count, len(self._scales) - count, surplus_count=len(self.surplus), uncovered_count=len(self.uncovered)
        )

    def compile(self, objectives: Sequence[Expression]) -> tuple[Program, list[Vector]]:
        """Return the model as a programme, and each objective as a vector of costs."""
        self._watchdog.check()
        program, costs = self.model.compile(objectives)
        scale, integer, binary = np.array(self._scales), program.integer.copy(), sorted(self._binary_quantities)
        scale[binary], integer[binary] = self.max_quantity[binary], True
        items, count = np.array(self._item_index, dtype=int), len(self.quantity)
        program = replace(program, scale=scale, integer=integer, item_index=items, offer_count=count)
        if tied := {offer: column for offer, (_, column) in self._choices.items() if self.max_quantity[offer]}:
            columns, sources = np.array(list(tied.items())).T
            program = replace(program, multiples=Multiples(columns, sources, self.max_quantity[columns]))
        if self._direct_rows:
            for rows in self._direct_rows:
                rows.resize((rows.shape[0], len(scale)))
            program = program.with_rows(sparse.csr_array(sparse.vstack(self._direct_rows)))
        if not self._switches:
            return program, costs
        switches = self._describe_switches()
        exact = [switch.column for switch in self._switches.values() if id(switch.variable) in self._exact_variables]
        links = [switches.upper_links(len(scale)), switches.lower_links(len(scale), np.array(exact))]
        if self.surplus:
            links.append(switches.demand_links(len(scale), self.demand))
        return replace(program, switches=switches).with_rows(sparse.csr_array(sparse.vstack(links))), costs

    def _describe_switches(self) -> Switches:
        indicator, upper = np.arange(len(self.quantity)), self.max_quantity.copy()
        for offers, switch in self._switches.items():
            if len(offers) == 1:
                indicator[offers[0]], upper[offers[0]] = switch.column, 1.0
        columns = np.repeat([switch.column for switch in self._switches.values()], list(map(len, self._switches)))
        covered = np.fromiter(chain.from_iterable(self._switches), dtype=np.intp)
        return Switches(columns, covered, indicator, upper, self.max_quantity, self.smallest_order, self.min_order > 0)


def column_scales(sizes: Vector, *, is_separable: bool) -> Vector:
    """Return powers of two that bring columns of these sizes into a range that suits HiGHS's absolute tolerances.

    That is from 1 to about a million, or to about a thousand if rows mix items, or quantities with switches.
    """
    sizes, largest = np.where(sizes > 0, sizes, 1.0), 1e6 if is_separable else 1e3
    return np.asarray(np.exp2(np.round(np.log2(sizes / np.clip(sizes, 1, largest)))))
