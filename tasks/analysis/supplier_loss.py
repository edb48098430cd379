"""The award without one supplier: what the others can cover, and at what extra spend."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.errors import InfeasibleError, SupplymixError
from supplymix.schemas.handoffs import Amendments, Market, Payoff, SolveBudget
from supplymix.schemas.inputs import CAPACITY, TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.study import Study
from supplymix.schemas.tables import SURPLUS, to_records
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.covering import fullest_plan, is_greater, met_by_row, row_demands, shortfall_of
from supplymix.tasks.analysis.resolve import Resolved, StoredCase, Variant, resolve, stored_payoff, without_floors
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.prepare.orderable import orderable
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.lexicographic import minimise_lp


@dataclass(frozen=True)
class SupplierLoss:
    """What losing a supplier does. `extra_spend` is against what the award pays for the quantities still covered.

    `uncovered` has the keys of each row of demand that loses units which the award covers, and their `quantity`.
    """

    supplier: str
    extra_spend: float | None = None
    uncovered: list[dict[str, Any]] = field(default_factory=list)
    note: str | None = None
    score: float | None = None


def lose_supplier(case: StoredCase, supplier: str) -> SupplierLoss:
    """Solve without the supplier, for as much of the demand as the others can cover."""
    offers = case.market.offers
    offers = offers.assign(**{CAPACITY: offers[CAPACITY].mask(offers["supplier"] == supplier, 0.0)})
    lose = _lose_from_tender if case.study.is_tender else _lose_from_price_list
    return lose(case, supplier, offers, case.budget.start_task())


def _lose_from_price_list(case: StoredCase, supplier: str, offers: pd.DataFrame, budget: SolveBudget) -> SupplierLoss:
    """Cut each item's demand to what the others' capacities allow, and solve for that."""
    award, demand = case.result.allocation, case.market.demand
    bought = award.groupby("item")["quantity"].sum()
    asked = case.result.overbought.set_index("item")["demand"]
    wanted = bought.index.to_series().map(asked).fillna(bought).astype(float)
    covered = _coverable(case.study, replace(case.market, offers=offers, demand=demand.assign(quantity=0.0)), wanted)
    is_short = covered < wanted * (1 - 1e-9)
    uncovered = [{"item": str(item), "quantity": float(units)} for item, units in (wanted - covered)[is_short].items()]

    # What can no longer be bought leaves the bounds too, so that the rest is traded off as before.
    dropped = _fractions_dropped(award, supplier, award["item"], award["item"].map(bought * (1 - covered / wanted)))
    payoff = stored_payoff(case.result, shift=-case.award_values(dropped))
    reduced = {str(item): float(quantity) for item, quantity in covered[is_short].items()}
    demand = demand.assign(quantity=demand["item"].map(reduced).fillna(demand["quantity"]).astype(float))
    variant = replace(
        case.as_variant(),
        market=replace(case.market, offers=offers, demand=demand),
        payoff=payoff,
        amendments=Amendments(without_suppliers=(supplier,), demand={(item,): left for item, left in reduced.items()}),
    )
    try:
        try:
            resolved, is_softened = resolve(variant, budget), False
        except InfeasibleError:
            resolved, is_softened = resolve(replace(variant, study=_softened(case.study)), budget, explain=True), True
    except SupplymixError as error:
        return SupplierLoss(supplier, None, uncovered, str(error).split("\n")[0])

    spend, spend_before = resolved.claim.spend, math.fsum(award["spend"] * (1 - dropped))
    extra = None if spend is None or math.isnan(spend_before) else round(spend - spend_before, 6) + 0.0
    return SupplierLoss(
        supplier, extra, uncovered, " ".join(_notes(case, resolved, is_softened)) or None, resolved.score
    )


def _lose_from_tender(case: StoredCase, supplier: str, offers: pd.DataFrame, budget: SolveBudget) -> SupplierLoss:
    """Let the model's own `shortfall` find what can be covered, which bundles and shared capacities bear on."""
    market, award = case.market, case.result.allocation
    variant = replace(
        case.as_variant(),
        market=replace(market, offers=offers),
        payoff=partial(_bounds_for_coverage, case, supplier),
        amendments=Amendments(without_suppliers=(supplier,)),
    )
    try:
        resolved, is_softened = _cover_most(variant, budget)
    except SupplymixError as error:
        return SupplierLoss(supplier, note=str(error).split("\n")[0])

    plan, notes = resolved.claim.allocation, list(_notes(case, resolved, is_softened))
    short = _covered(case, award) - _covered(case, plan)
    short[np.abs(short) <= 1e-9 * row_demands(case.study, market)] = 0
    rows = market.offers[market.keys.demand].take(market.item_offsets)
    uncovered = to_records(rows.assign(quantity=round_all_significant(short, 12))[short > 0])
    if (short < 0).any():
        notes.append(f"It covers more of {quoted(rows['item'][short < 0].unique(), 3)} than the award.")
    before = math.fsum(award["spend"] * (1 - _fractions_beyond(case, award, plan, supplier)))
    extra = math.fsum(plan["spend"] * (1 - _fractions_beyond(case, plan, award, supplier))) - before
    extra_spend = None if math.isnan(extra) else round(extra, 6) + 0.0
    score = resolved.score if len(plan) else None
    return SupplierLoss(supplier, extra_spend, uncovered, " ".join(notes) or None, score)


def _cover_most(variant: Variant, budget: SolveBudget) -> tuple[Resolved, bool]:
    """Solve for as much of the demand as can be covered, and tell whether the rules and floors had to give way.

    A study with `shortfall` has chosen to put its hard rules first. In any other they give way to cover more.
    """
    with suppress(InfeasibleError):
        return resolve(variant, budget), False
    study, market = variant.study.model_copy(update={"shortfall": True}), variant.market
    if not variant.study.shortfall:
        unruled = study.model_copy(update={"rules": (), "max_premium": None})
        fullest = fullest_plan(build_problem(unruled, market, variant.weights, budget.share(0.3)))
        demand = row_demands(study, market)
        if is_greater(least := shortfall_of(met_by_row(market, fullest), demand), 0):
            with suppress(InfeasibleError):
                resolved = resolve(replace(variant, study=study), budget.share(0.6))
                if not is_greater(shortfall_of(met_by_row(market, resolved.claim.allocation), demand), least):
                    return resolved, False
    return resolve(replace(variant, study=_softened(study)), budget, explain=True), True


def _bounds_for_coverage(case: StoredCase, supplier: str, problem: Problem) -> Payoff:
    """Return the version's bounds, moved by the values of the units that are no longer covered, or newly are."""
    if not problem.study.shortfall:
        return stored_payoff(case.result)
    award, fullest = case.result.allocation, fullest_plan(problem)
    gained = case.listed_values(fullest, _fractions_beyond(case, fullest, award, supplier))
    lost = case.award_values(_fractions_beyond(case, award, fullest, supplier))
    return stored_payoff(case.result, shift=gained - lost)


def _covered(case: StoredCase, plan: pd.DataFrame) -> Vector:
    """Return what a plan covers of each row's demand."""
    return np.minimum(met_by_row(case.market, plan), row_demands(case.study, case.market))


def _fractions_beyond(case: StoredCase, plan: pd.DataFrame, other: pd.DataFrame, supplier: str) -> Vector:
    """Return the fraction of each of a plan's order lines that is for demand which the other plan does not cover."""
    market, covered = case.market, _covered(case, plan)
    parts = np.divide(covered - _covered(case, other), covered, out=np.zeros(len(covered)), where=covered > 0)
    rows = pd.Series(market.item_index[market.positions(plan)], plan.index)
    missing = pd.Series((met_by_row(market, plan) * np.where(parts > 1e-9, parts, 0))[rows], plan.index)
    needed = plan.assign(quantity=plan["quantity"] - plan.get(SURPLUS, 0.0))
    return np.where(parts[rows] == 1, 1.0, np.nan_to_num(_fractions_dropped(needed, supplier, rows, missing)))


def _notes(case: StoredCase, resolved: Resolved, is_softened: bool) -> Iterator[str]:
    if is_softened:
        violated = resolved.claim.soft_violations or {}
        broken = [rule.name for rule in case.study.rules if not rule.soft and violated.get(rule.name)]
        yield f"It breaks {quoted(broken)}." if broken else "It misses a min_satisfaction."
    overbought = resolved.claim.overbought.drop(columns="reason", errors="ignore")
    if len(raised := overbought.merge(case.result.overbought[overbought.columns], "left_anti")):
        cause = "It buys" if case.study.surplus else "Packs or minimum orders force"
        yield f"{cause} more of {quoted(raised['item'].unique(), 3)} than the demand."
    if resolved.timed_out:
        yield "The search stopped early."


def _softened(study: Study) -> Study:
    """Make every rule soft and drop the floors: a buyer who has lost a supplier would rather bend than go without."""
    rules = tuple(rule.model_copy(update={"soft": True}) for rule in study.rules)
    return without_floors(study, list(study.criteria)).model_copy(update={"rules": rules})


def _fractions_dropped(award: pd.DataFrame, supplier: str, rows: pd.Series, missing: "pd.Series[float]") -> Vector:
    """Return the fraction of each order line that goes uncovered: the lost supplier's lines first, then the others.

    `rows` has each line's row of demand, and `missing` the units that this row loses.
    """
    is_lost = award["supplier"] == supplier
    own, others = (award["quantity"].where(lines, 0).groupby(rows).transform("sum") for lines in (is_lost, ~is_lost))
    return np.asarray((missing / own).where(is_lost, (missing - own) / others).clip(0, 1), dtype=float)


def _coverable(study: Study, market: Market, wanted: "pd.Series[float]") -> "pd.Series[float]":
    """Return how much of each item the offers' and the suppliers' capacities allow, as a maximum flow.

    The market must have no demand, so that no shortage is raised.
    """
    terms, _ = orderable(study, market)
    offers = market.offers
    most = terms["capacity"].clip(upper=terms["item"].map(wanted).fillna(0)).to_numpy()
    if offers[TOTAL_CAPACITY].notna().any():
        by_item = wanted.reindex(offers["item"].take(market.item_offsets)).fillna(0)
        by_supplier = offers[TOTAL_CAPACITY].groupby(market.supplier_index).first().fillna(np.inf).to_numpy()
        row_upper = np.concatenate([by_item, np.floor(by_supplier) if study.quantities == "whole" else by_supplier])
        count = len(offers)
        rows = np.concatenate([market.item_index, len(by_item) + market.supplier_index])
        program = Program(
            matrix=sparse.csc_array((np.ones(2 * count), (rows, np.tile(np.arange(count), 2)))),
            row_lower=np.zeros(len(row_upper)),
            row_upper=row_upper,
            lower=np.zeros(count),
            upper=most,
            scale=np.ones(count),
            integer=np.zeros(count, dtype=bool),
        )
        flow = minimise_lp(program, [-np.ones(count)])
        assert flow is not None, "buying nothing is always possible"
        most = flow.round(6)
    return pd.Series(most).groupby(offers["item"]).sum().reindex(wanted.index).clip(upper=wanted)
