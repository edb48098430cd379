"""The plans that may be chosen, as a Pyomo model. Every pay-off problem and method works over this one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.inputs import TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector
from supplymix.schemas.rules import Group
from supplymix.tasks.model.builder import Orders
from supplymix.tasks.model.costs import Prices
from supplymix.tasks.model.limits import Bend, RuleRows
from supplymix.tasks.model.linear_model import compile_model
from supplymix.tasks.model.matrices import capacities_program, has_only_capacities
from supplymix.tasks.model.program import Program

MOST_OFFERS = 1_000_000  # Pyomo holds an object for every variable and term


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The first columns of `program` are the offers.

    `bending` has the costs that say how far the soft rules bend. `extras` has what breaks and fixed costs add to each
    criterion, and under None to the spend.
    """

    program: Program
    bending: list[Vector]
    extras: dict[str | None, Vector]


def feasible_set(
    terms: pd.DataFrame, prices: Prices, groups: Sequence[Group], mending: str | None = None
) -> FeasibleSet:
    """`mending` names a hard rule to let bend, so as to find the least change to it that gives a plan."""
    is_structured = prices.study.solver == "auto"
    if is_structured and not mending and has_only_capacities(terms, prices, groups):
        return FeasibleSet(capacities_program(terms, prices, groups), [], {})
    if len(terms) > MOST_OFFERS:
        message = (
            f"has {len(terms):,} offers. With rules, terms of ordering or 'solver: general', the limit is "
            f"{MOST_OFFERS:,}. Split the items among several studies."
        )
        raise InputError([Fault(prices.study.name, message)])
    model = pyo.ConcreteModel()
    orders = Orders(model, terms, prices, is_plain=prices.are_plain and not groups and not terms["least"].any())
    _meets_demand(model, terms)
    rows = RuleRows(orders)
    bends = [bend for it in groups for bend in rows.hold(it, soft=it.rule.soft or it.rule.name == mending)]
    bending = [sum(bend.amount / bend.scale for bend in bends)] if bends else []
    if mending:
        bending = _least_change(orders, bends, has_one_limit=mending != TOTAL_CAPACITY)

    valued = [] if prices.are_plain else [None, *prices.study.criteria]
    aims = [*bending, *(orders.extras(prices.valuation(name), np.arange(len(terms))) for name in valued)]
    model.aims = pyo.Objective(range(len(aims)), rule=lambda _, n: aims[n])
    variables = [*orders.quantity, *model.helper.values()]
    program, costs = compile_model(model, variables)
    program = replace(program, unit=np.array(orders.units), item=np.array(orders.owners, dtype=int))
    # With no integers there are no terms of ordering, so demand comes first. A soft rule, once held to its least
    # bend, leaves too little room for a mix of plans to be exact.
    if is_structured and not program.integer.any() and not bending:
        program = replace(program, demand_rows=len(model.meets_demand))
    return FeasibleSet(program, costs[: len(bending)], dict(zip(valued, costs[len(bending) :], strict=True)))


def _meets_demand(model: Any, offers: pd.DataFrame) -> None:
    """Exactly: "at least" would reward over-buying under any max goal."""
    offers_of = {item: list(map(int, rows)) for item, rows in offers.groupby("item", sort=False).indices.items()}
    demand = offers["demand"].tolist()
    model.meets_demand = pyo.Constraint(
        list(offers_of),
        rule=lambda _, item: sum(model.quantity[n] for n in offers_of[item]) == demand[offers_of[item][0]],
    )


def _least_change(orders: Orders, bends: list[Bend], *, has_one_limit: bool) -> list[Any]:
    """Where all groups share a limit, that must move as far as the worst of them needs."""
    if not has_one_limit or len(bends) == 1:
        return [sum(bend.amount for bend in bends) / max(bend.scale for bend in bends)]
    scale, worst = bends[0].scale, orders.variable(None, size=bends[0].scale)
    orders.model.worst_bend = pyo.Constraint(range(len(bends)), rule=lambda _, n: bends[n].amount <= worst)
    return [worst / scale, sum(bend.amount for bend in bends) / scale]
