"""The award without one supplier: what the others can cover, and at what extra spend."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.errors import InfeasibleError, SupplymixError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.study import Study
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.evaluate.rule_status import rule_tables
from supplymix.tasks.evaluate.valuation import levels_of, priced, score_of, total_spend
from supplymix.tasks.model.goals import goals_of
from supplymix.tasks.model.program import Program
from supplymix.tasks.prepare.orderable import orderable
from supplymix.tasks.solve.award import best_in_time
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.highs import minimise


@dataclass(frozen=True)
class Loss:
    """`extra_spend` is against what the award pays for the quantities that are still covered."""

    supplier: str
    extra_spend: float | None = None
    uncovered: dict[str, float] = field(default_factory=dict)
    note: str | None = None
    score: float | None = None


def lose_supplier(case: StoredCase, supplier: str) -> Loss:
    offers, award = case.market.offers, case.result.allocation
    market = replace(
        case.market, offers=offers.assign(capacity=offers["capacity"].mask(offers["supplier"] == supplier, 0.0))
    )
    bought = award.groupby("item")["quantity"].sum()
    wanted = (
        bought.index.to_series().map(case.result.overbought.set_index("item")["demand"]).fillna(bought).astype(float)
    )
    covered = _coverable(case.study, market, wanted)
    part = _parts_lost(award, supplier, bought * (1 - covered / wanted))
    uncovered = {str(item): float(it) for item, it in (wanted - covered)[covered < wanted * (1 - 1e-9)].items()}
    demand = market.demand["item"].map(covered[list(uncovered)]).fillna(market.demand["quantity"]).astype(float)
    market = replace(market, demand=market.demand.assign(quantity=demand))

    # What can no longer be bought leaves the bounds too, so that the rest is traded off as before.
    payoff = case.yardstick(shift=-case.values_of(part))
    budget, reason = case.budget.started(), ""
    for study in (case.study, _lenient(case.study)):
        try:
            problem = build_problem(study, market, case.result.weights, budget, explain=study is not case.study)
            answer = best_in_time(problem, goals_of(problem, payoff.bounds), study.method)
        except SupplymixError as error:
            reason = str(error)
            if isinstance(error, InfeasibleError):
                continue
            break
        quantities = answer.ordered[: len(offers)]
        spend, before = total_spend(priced(problem, problem.plan(quantities))), math.fsum(award["spend"] * (1 - part))
        rules, _ = rule_tables(problem, quantities, quantities)
        hard = [it.name for it in case.study.rules if not it.soft and rules.set_index("name")["bent"][it.name]]
        notes = [f"It breaks {quoted(hard)}." if hard else "It misses a min_satisfaction."] * (study is not case.study)
        if len(raised := problem.overbought.merge(case.result.overbought, "left_anti")):
            notes.append(f"Packs or minimum orders force more of {quoted(raised['item'], 3)} than the demand.")
        notes += ["The search stopped early."] * answer.timed_out
        score = score_of(problem, levels_of(problem, payoff, problem.plan(quantities)))
        extra = None if spend is None or math.isnan(before) else round(spend - before, 6) + 0.0
        return Loss(supplier, extra, uncovered, " ".join(notes) or None, score)
    return Loss(supplier, None, uncovered, reason.split("\n")[0])


def _parts_lost(award: pd.DataFrame, supplier: str, short: "pd.Series[float]") -> np.ndarray:
    """Of each order line. What cannot be covered comes off the lost supplier's line first, and then off the others."""
    is_lost, missing = award["supplier"] == supplier, award["item"].map(short).astype(float)
    own, others = (award["quantity"].where(it, 0).groupby(award["item"]).transform("sum") for it in (is_lost, ~is_lost))
    return np.asarray((missing / own).where(is_lost, (missing - own) / others).clip(0, 1), dtype=float)


def _lenient(study: Study) -> Study:
    """A buyer who has lost a supplier would rather bend a rule than go without."""
    criteria = {name: it.model_copy(update={"min_satisfaction": 0}) for name, it in study.criteria.items()}
    rules = tuple(it.model_copy(update={"soft": True}) for it in study.rules)
    return study.model_copy(update={"criteria": criteria, "rules": rules})


def _coverable(study: Study, market: Market, wanted: "pd.Series[float]") -> "pd.Series[float]":
    """The most of each item that the offers' and the suppliers' capacities allow, in the greatest total."""
    terms, _ = orderable(study, replace(market, demand=market.demand.assign(quantity=0.0)))
    offers, most = market.offers, terms["capacity"].clip(upper=terms["item"].map(wanted).fillna(0)).to_numpy()
    if offers["total_capacity"].notna().any():
        (items, names), (suppliers, _) = pd.factorize(offers["item"]), pd.factorize(offers["supplier"])
        totals = offers["total_capacity"].groupby(suppliers).first().fillna(np.inf).to_numpy()
        upper = np.concatenate(
            [wanted.reindex(names).fillna(0), np.floor(totals) if study.quantities == "whole" else totals]
        )
        cells = np.concatenate([items, len(names) + suppliers]), np.tile(np.arange(len(offers)), 2)
        matrix, ones = sparse.csc_array((np.ones(2 * len(offers)), cells)), np.ones(len(offers))
        found = minimise(Program(matrix, 0 * upper.clip(max=1), upper, 0 * ones, most, ones, ones < 0), [-ones])
        assert found is not None, "buying nothing is always possible"
        most = found.round(6)
    return pd.Series(most).groupby(offers["item"]).sum().reindex(wanted.index).clip(upper=wanted)
