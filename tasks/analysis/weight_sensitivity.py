"""The award under other weights, drawn from the experts' fuzzy numbers or with one expert left out; and what moves."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Indices, Vector
from supplymix.schemas.scenarios import Preference, Scenario
from supplymix.schemas.study import SPEND, TOTAL_VALUE, Study
from supplymix.schemas.tables import to_records
from supplymix.tasks.analysis.resolve import StoredCase, Variant, resolve, reweighted, without_floors
from supplymix.tasks.analysis.supplier_loss import SupplierLoss
from supplymix.tasks.analysis.withdrawal import Withdrawal
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.weights import aggregate, alpha_cut, centroid, terms_by_expert
from supplymix.tasks.verify.check import PlanCheckError

SPREAD = 0.2  # of a weight or worth that is stated as a number, and so has no fuzzy number to draw from
STEADY = 0.05  # of an item's demand: an order line that moves less holds

# A crisp weight for each criterion that it changes, before they are scaled to sum to 1; or else a worth.
CrispWeights = dict[str, float]


@dataclass(frozen=True, eq=False)
class WeightTrial:
    """What the solves share. `batches` has, for each task, the sets of weights that it solves for."""

    base: Variant
    budget: SolveBudget
    batches: dict[str, list[CrispWeights]]


@dataclass(frozen=True, eq=False)
class WeightedAward:
    """The award under one set of weights. `offers` are the positions of those that won."""

    offers: Indices
    quantities: Vector
    spend: float | None
    is_proven: bool

    def by_offer(self, count: int) -> Vector:
        """Return a quantity for each of the market's `count` offers."""
        return np.bincount(self.offers, self.quantities, count).astype(float)


def draw_weights(weights: pd.DataFrame, count: int, seed: int) -> list[CrispWeights]:
    """Draw sets of weights, with each cut trapezoid as a density. Its mean is the centroid, which the study uses."""
    from scipy.stats import trapezoid  # half a second to import

    quantiles = np.random.default_rng(seed).random((count, len(weights)))
    columns = {}
    for (name, row), quantile in zip(weights.iterrows(), quantiles.T, strict=True):
        p, q, r, s = (row[f"cut_{corner}"] for corner in "pqrs")
        if np.isnan(p):
            columns[name] = row["crisp"] * (1 + SPREAD * (2 * quantile - 1))
        elif s > p:
            top = np.clip([(q - p) / (s - p), (r - p) / (s - p)], 0, 1)
            columns[name] = trapezoid.ppf(quantile, *top, loc=p, scale=s - p)
        else:
            columns[name] = np.full(count, p)
    return [{str(name): float(column[draw]) for name, column in columns.items()} for draw in range(count)]


def draw_worths(study: Study, count: int, seed: int) -> list[CrispWeights]:
    """Draw sets of worths, which are to `total-value` what weights are to the other methods."""
    worths = {
        name: criterion.worth
        for name, criterion in study.criteria.items()
        if criterion.worth and criterion.value != SPEND
    }
    factors = 1 + SPREAD * (2 * np.random.default_rng(seed).random((count, len(worths))) - 1)
    return [dict(zip(worths, (row * list(worths.values())).tolist(), strict=True)) for row in factors]


def weights_without_each_expert(case: StoredCase) -> dict[str, CrispWeights]:
    """Return, by expert, the weights that the others give. A criterion that only that expert rated keeps its weight."""
    study = case.study
    terms = terms_by_expert(case.inputs.tables.get("priorities"), list(study.criteria))
    weights = {}
    for expert in terms.columns if len(terms.columns) > 1 else ():
        others = {str(name): row.dropna() for name, row in terms.drop(columns=expert).iterrows()}
        weights[expert] = {
            name: centroid(alpha_cut(aggregate([study.scale[word].trapezoid for word in words]), study.alpha))
            for name, words in others.items()
            if len(words)
        }
    return weights


def solve_weights(trial: WeightTrial, batch: str) -> list[WeightedAward | None]:
    """Solve on the stored bounds under each set of weights in the named batch; None for a plan that fails the check."""
    base, budget, check = trial.base, trial.budget.start_task(), trial.base.new_check()
    awards: list[WeightedAward | None] = []
    for done, crisp in enumerate(trial.batches[batch]):
        variant = (_with_worths if base.study.method.name == TOTAL_VALUE else _with_weights)(base, crisp)
        own_budget = budget.share(1 / (len(trial.batches[batch]) - done))
        try:
            resolved = resolve(variant, own_budget, check=check if variant.study is base.study else None)
        except PlanCheckError:
            awards.append(None)
            continue
        won = np.flatnonzero(resolved.quantities)
        awards.append(WeightedAward(won, resolved.quantities[won], resolved.claim.spend, not resolved.timed_out))
    return awards


def _with_weights(base: Variant, crisp: CrispWeights) -> Variant:
    variant = replace(base, search_weights=(weights := reweighted(base.weights, crisp)))
    # With no weight there is no grade, and so no floor to check.
    dropped = weights.index[(weights["weight"] == 0) & (base.weights["weight"] > 0)].tolist()
    return replace(variant, study=without_floors(base.study, dropped)) if dropped else variant


def _with_worths(base: Variant, worths: CrispWeights) -> Variant:
    assert base.problem
    study = base.study.with_scenario(
        Scenario(criteria={name: Preference(worth=worth) for name, worth in worths.items()})
    )
    return replace(base, study=study, problem=replace(base.problem, study=study))


def stress_document(
    case: StoredCase,
    problem: Problem,
    seed: int,
    draws: list[WeightedAward],
    experts: dict[str, WeightedAward],
    losses: list[SupplierLoss],
    withdrawals: list[Withdrawal],
) -> dict[str, Any]:
    """Return the JSON of `stress`, which is also what the store keeps."""
    result, base = case.result, problem.market.quantities(case.result.allocation)
    spends = pd.Series([award.spend for award in draws], dtype=float)
    is_proven = all(award.is_proven for award in [*draws, *experts.values()])
    weights_from = "stated weights" if result.weights["p"].isna().all() else "experts"
    verdicts = {withdrawal.changes_award for withdrawal in withdrawals}
    return {
        "study": result.study,
        "version": result.version,
        "currency": result.currency,
        "keys": result.keys.as_json(),
        "uncovered": to_records(result.uncovered),
        "coverage_varies": _coverage_varies(problem, base, [*draws, *experts.values()]),
        "spend": result.spend,
        "status": "optimal" if is_proven else "time_limit",
        "draws": len(draws),
        "seed": seed,
        "aspirations_bind": bool(result.criteria["aspiration_binds"].any()),
        "drawn_from": "stated worths" if result.total_value is not None else weights_from,
        **to_records(pd.DataFrame({"spend_min": [spends.min()], "spend_max": [spends.max()]}))[0],
        "awards": to_records(_quantity_ranges(problem, base, draws)),
        "experts": [_without_expert(problem, base, expert, award) for expert, award in experts.items()],
        "suppliers": [asdict(loss) for loss in losses],
        "depends_on_losers": True if True in verdicts else None if None in verdicts else False,
        "losers": [asdict(withdrawal) for withdrawal in withdrawals],
    }


def _coverage_varies(problem: Problem, base: Vector, awards: list[WeightedAward]) -> bool:
    """Tell whether any of the awards leaves other units uncovered than the version's."""
    if not problem.study.shortfall or not len(base):
        return False
    market, demand = problem.market, problem.item_demand[problem.market.item_offsets]

    def covered(quantities: Vector) -> Vector:
        return np.minimum(np.bincount(market.item_index, quantities), demand)

    return not all(np.allclose(covered(award.by_offer(len(base))), covered(base), 1e-8, 0) for award in awards)


def _quantity_ranges(problem: Problem, base: Vector, draws: list[WeightedAward]) -> pd.DataFrame:
    """Return each offer that ever wins, with the range of its quantity; those with most money at stake first."""
    offers = problem.market.offers
    least, most, wins = base.copy(), base.copy(), np.zeros(len(base))
    for award in draws:
        quantities = award.by_offer(len(base))
        least, most, wins = np.minimum(least, quantities), np.maximum(most, quantities), wins + (quantities > 0)
    flips = (least == 0) & (most > 0)
    holds = most - least <= STEADY * np.where(problem.item_demand > 0, problem.item_demand, 1)
    ranges = offers[problem.market.keys.offer].assign(
        quantity=base,
        quantity_min=least,
        quantity_max=most,
        won=wins / max(1, len(draws)),
        state=np.where(flips, "flips", np.where(holds, "holds", "shifts")),
        at_stake=(most - least) * offers["unit_spend"].fillna(1),
    )
    return ranges[most > 0].sort_values("at_stake", ascending=False, kind="stable").drop(columns="at_stake")


def _without_expert(problem: Problem, base: Vector, expert: str, award: WeightedAward) -> dict[str, Any]:
    other = award.by_offer(len(base))
    lines = problem.market.offers[problem.market.keys.offer].assign(quantity_before=base, quantity_after=other)
    moved = float(np.maximum(0, other - base).sum() / (base.sum() or 1))
    flips = to_records(lines[(base > 0) != (other > 0)])
    return {"expert": expert, "spend": award.spend, "moved_share": moved, "flips": flips}
