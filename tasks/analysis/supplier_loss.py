"""The award without one supplier: what the others can cover, and at what extra spend."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.errors import InfeasibleError, SupplymixError
from supplymix.schemas.handoffs import Amendments, Market
from supplymix.schemas.inputs import CAPACITY, TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector
from supplymix.schemas.study import Study
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.resolve import Resolved, StoredCase, resolve, stored_payoff, without_floors
from supplymix.tasks.model.program import Program
from supplymix.tasks.prepare.orderable import orderable
from supplymix.tasks.solve.lexicographic import minimise_lp


@dataclass(frozen=True)
class SupplierLoss:
    """What losing a supplier does. `extra_spend` is against what the award pays for the quantities still covered."""

    supplier: str
    extra_spend: float | None = None
    uncovered: dict[str, float] = field(default_factory=dict)
    note: str | None = None
    score: float | None = None


def lose_supplier(case: StoredCase, supplier: str) -> SupplierLoss:
    """Solve without the supplier, for as much of the demand as the others can cover."""
    award, budget = case.result.allocation, case.budget.start_task()
    offers, demand = case.market.offers, case.market.demand
    offers = offers.assign(**{CAPACITY: offers[CAPACITY].mask(offers["supplier"] == supplier, 0.0)})
    bought = award.groupby("item")["quantity"].sum()
    asked = case.result.overbought.set_index("item")["demand"]
    wanted = bought.index.to_series().map(asked).fillna(bought).astype(float)
    covered = _coverable(case.study, replace(case.market, offers=offers, demand=demand.assign(quantity=0.0)), wanted)
    is_short = covered < wanted * (1 - 1e-9)
    uncovered = {str(item): float(quantity) for item, quantity in (wanted - covered)[is_short].items()}

    # What can no longer be bought leaves the bounds too, so that the rest is traded off as before.
    dropped = _fractions_dropped(award, supplier, bought * (1 - covered / wanted))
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


def _notes(case: StoredCase, resolved: Resolved, is_softened: bool) -> Iterator[str]:
    if is_softened:
        violated = resolved.claim.soft_violations or {}
        broken = [rule.name for rule in case.study.rules if not rule.soft and violated.get(rule.name)]
        yield f"It breaks {quoted(broken)}." if broken else "It misses a min_satisfaction."
    if len(raised := resolved.claim.overbought.merge(case.result.overbought, "left_anti")):
        yield f"Packs or minimum orders force more of {quoted(raised['item'], 3)} than the demand."
    if resolved.timed_out:
        yield "The search stopped early."


def _softened(study: Study) -> Study:
    """Make every rule soft and drop the floors: a buyer who has lost a supplier would rather bend than go without."""
    rules = tuple(rule.model_copy(update={"soft": True}) for rule in study.rules)
    return without_floors(study, list(study.criteria)).model_copy(update={"rules": rules})


def _fractions_dropped(award: pd.DataFrame, supplier: str, short: "pd.Series[float]") -> Vector:
    """Return the fraction of each order line that goes uncovered: the lost supplier's line first, then the others."""
    is_lost, missing = award["supplier"] == supplier, award["item"].map(short).astype(float)
    own, others = (
        award["quantity"].where(lines, 0).groupby(award["item"]).transform("sum") for lines in (is_lost, ~is_lost)
    )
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
