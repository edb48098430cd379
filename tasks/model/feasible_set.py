"""The plans that may be chosen: demand, order terms, costs and rules in one model, compiled to matrices.

Every pay-off problem and every method works over this one set. docs/research/model.md states it in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.builder import RULES, ModelBuilder, column_scales
from supplymix.tasks.model.costs import CostExpressions, CostModel
from supplymix.tasks.model.limits import RuleGroup
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.order_terms import (
    add_bundles,
    add_demand,
    add_minimum_orders,
    add_offer_capacities,
    add_pack_remainder_cuts,
    add_pack_sizes,
    add_short_or_spare,
    shared_capacities,
)
from supplymix.tasks.model.program import ColumnBlocks, Program
from supplymix.tasks.model.rules import (
    CAPACITY_RULE,
    Violation,
    add_capacity_cover,
    add_rules,
    has_own_limits,
    round_inward,
    with_single_sourcing,
)
from supplymix.tasks.model.surplus import useful_quantities
from supplymix.tasks.prepare.orderable import demand_of_lines, max_quantities

MAX_OFFERS = 1_000_000  # Pyomo holds an object for every variable and term


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The compiled model, and vectors of costs over its columns.

    `violation_costs` measure how far the soft rules are violated, to be minimised in order; there are none without soft
    rules. `component_costs` has what the cost components add to each criterion, and under None to the spend.
    """

    program: Program
    columns: ColumnBlocks
    violation_costs: list[Vector]
    component_costs: dict[str | None, Vector]


def build_feasible_set(
    terms: pd.DataFrame,
    costs: CostModel,
    groups: Sequence[RuleGroup],
    relaxed_rule: str | None = None,
    deadline: float = math.inf,
) -> FeasibleSet:
    """Build and compile the model for an ORDERABLE table of terms.

    `relaxed_rule` names a hard rule to treat as soft, so as to find the least change to it that gives a plan.
    """
    study, may_decompose = costs.study, costs.study.solver == "auto"
    is_exact = not (study.surplus or study.shortfall)  # the orders add up to the demand
    has_plain_orders = is_exact and not costs.components and not terms[["min_order", "offer_min_order"]].any(axis=None)
    has_only_capacities = has_plain_orders and all(group.rule.name == CAPACITY_RULE.name for group in groups)
    if may_decompose and has_only_capacities and not relaxed_rule:
        return FeasibleSet(_transportation_program(terms, costs, groups), ColumnBlocks(len(terms)), [], {})
    if len(terms) > MAX_OFFERS:
        message = (
            f"has {len(terms):,} offers. With rules, terms of ordering or 'solver: general', the limit is "
            f"{MAX_OFFERS:,}. Split the items among several studies."
        )
        raise InputError([Fault(study.name, message)])

    soft_rules = {group.rule.name for group in groups if group.rule.soft or group.rule.name == relaxed_rule}
    hard_groups = [group for group in groups if group.rule.name not in soft_rules]
    builder = ModelBuilder(
        costs.market,
        with_single_sourcing(terms, study, costs.market, hard_groups),
        whole=study.quantities == "whole",
        is_separable=has_plain_orders and not groups and not has_shared_capacities(terms, costs.market),
        deadline=deadline,
        useful=useful_quantities(terms, costs, groups) if study.surplus else None,
        asked=demand_of_lines(study, costs.market) if study.shortfall else None,
    )
    add_demand(builder)
    if any(group.rule.name != CAPACITY_RULE.name for group in hard_groups):
        add_short_or_spare(builder)
    add_bundles(builder)
    add_pack_sizes(builder)
    add_minimum_orders(builder)
    if is_exact:
        add_pack_remainder_cuts(builder)
    expressions = CostExpressions(costs, builder)
    valued = [None, *study.criteria] if costs.components else []
    component_costs = [expressions.of_components(name, np.arange(len(terms))) for name in valued]
    for name, criterion in study.criteria.items() if costs.components else ():
        if criterion.goal == "max" or study.method.two_sided:
            builder.forbid_idle_switches(builder.model.terms(-component_costs[valued.index(name)]))
    violations = add_rules(builder, expressions, groups, soft_rules)
    add_offer_capacities(builder)
    if not study.shortfall:
        add_capacity_cover(builder, hard_groups)

    if relaxed_rule:
        penalties = _least_relaxation(
            builder,
            violations,
            has_one_limit=not any(has_own_limits(group.rule) for group in groups if group.rule.name == relaxed_rule),
        )
    else:
        penalties = [sum(violation.amount / violation.scale for violation in violations)] if violations else []
    program, vectors = builder.compile([*penalties, *component_costs])
    # A soft rule, once held to its least violation, leaves too little room for a mix of plans to be exact.
    if may_decompose and is_exact and not program.integer.any() and not penalties:
        program = replace(program, demand_rows=len(costs.market.item_offsets))
    return FeasibleSet(
        program, builder.columns, vectors[: len(penalties)], dict(zip(valued, vectors[len(penalties) :], strict=True))
    )


def has_shared_capacities(terms: pd.DataFrame, market: Market) -> bool:
    """Tell whether the capacity of any offer ties several rows of demand together."""
    if market.offer_numbers is None:
        return False
    return bool((shared_capacities(terms, market.offer_index, max_quantities(terms)) >= 0).any())


def _least_relaxation(builder: ModelBuilder, violations: list[Violation], *, has_one_limit: bool) -> list[Expression]:
    """Return the objectives of a feasibility relaxation of one rule, to be minimised in order.

    Where all groups share one limit, it must move as far as the worst of them needs: violation ≤ worst_violation.
    """
    if not has_one_limit or len(violations) == 1:
        return [sum(violation.amount for violation in violations) / max(violation.scale for violation in violations)]
    scale = violations[0].scale
    worst = builder.add_variable("worst_violation", None, size=scale)
    for violation in violations:
        builder.add_constraint("within_worst", violation.amount <= worst, RULES)
    return [worst / scale, sum(violation.amount for violation in violations) / scale]


def _transportation_program(terms: pd.DataFrame, costs: CostModel, groups: Sequence[RuleGroup]) -> Program:
    """Write the matrices directly for a model of only demand and capacities, which is far quicker than Pyomo.

    A test holds them equal to what Pyomo compiles.
    """
    market, demand, count = costs.market, terms["demand"].to_numpy(), len(terms)
    needed = demand[market.item_offsets]
    capacities = [group.max or 0.0 for group in groups]
    if costs.study.quantities == "whole":
        capacities = [round_inward(capacity, "max") for capacity in capacities]
    most = max_quantities(terms)
    shared = shared_capacities(terms, market.offer_index, most)
    sharing = np.flatnonzero(shared >= 0)
    of_offers = terms["offer_capacity"].to_numpy()[sharing[np.unique(shared[sharing], return_index=True)[1]]]
    first = len(needed) + len(of_offers)
    capacity_rows = (np.full(len(group.offers), first + n) for n, group in enumerate(groups))
    rows = np.concatenate([market.item_index, len(needed) + shared[sharing], *capacity_rows])
    columns = np.concatenate([np.arange(count), sharing, *(group.offers for group in groups)])
    return Program(
        matrix=sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(first + len(groups), count)),
        row_lower=np.append(needed, np.full(len(of_offers) + len(groups), -np.inf)),
        row_upper=np.concatenate([needed, of_offers, capacities]),
        lower=np.zeros(count),
        upper=most,
        scale=column_scales(demand, is_separable=not groups and not len(sharing)),
        integer=np.zeros(count, dtype=bool),
        item_index=market.item_index,
        demand_rows=len(needed),
        offer_count=count,
    )
