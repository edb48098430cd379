"""What the stress runs say together: which awards hold, which flip, and over what range."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.tables import to_records
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.analysis.supplier_loss import Loss
from supplymix.tasks.analysis.weight_sensitivity import Awarded
from supplymix.tasks.model.problem import Problem

STEADY = 0.05  # of an item's demand


def stress_document(
    case: StoredCase, problem: Problem, seed: int, draws: list[Awarded], experts: dict[str, Awarded], losses: list[Loss]
) -> dict[str, Any]:
    result, base = case.result, problem.quantities(case.result.allocation)
    offers = problem.market.offers[["supplier", "item"]]
    demand = np.where(problem.item_demand > 0, problem.item_demand, 1)

    def quantities(awarded: Awarded) -> np.ndarray:
        return np.bincount(awarded.offers, awarded.quantities, len(base))

    least, most, wins = base.copy(), base.copy(), np.zeros(len(base))
    for it in map(quantities, draws):
        least, most, wins = np.minimum(least, it), np.maximum(most, it), wins + (it > 0)
    flips, steady = (least == 0) & (most > 0), most - least <= STEADY * demand
    awards = offers.assign(
        quantity=base,
        quantity_min=least,
        quantity_max=most,
        won=wins / max(1, len(draws)),
        state=np.where(flips, "flips", np.where(steady, "holds", "shifts")),
        at_stake=(most - least) * problem.market.offers["unit_spend"].fillna(1),
    )[most > 0].sort_values("at_stake", ascending=False, kind="stable")

    def without(expert: str, awarded: Awarded) -> dict[str, Any]:
        other = quantities(awarded)
        flipped = offers.assign(quantity_before=base, quantity_after=other)[(base > 0) != (other > 0)]
        moved = float(np.maximum(0, other - base).sum() / (base.sum() or 1))
        return {"expert": expert, "spend": awarded.spend, "moved_share": moved, "flips": to_records(flipped)}

    spends = pd.Series([it.spend for it in draws], dtype=float)
    proven = all(it.proven for it in [*draws, *experts.values()])
    return {
        "study": result.study,
        "version": result.version,
        "currency": result.currency,
        "spend": result.spend,
        "status": "optimal" if proven else "time_limit",
        "draws": len(draws),
        "seed": seed,
        "aspirations_bind": bool(result.criteria["aspiration_binds"].any()),
        "drawn_from": "stated weights" if result.weights["p"].isna().all() else "experts",
        **to_records(pd.DataFrame({"spend_min": [spends.min()], "spend_max": [spends.max()]}))[0],
        "awards": to_records(awards.drop(columns="at_stake")),
        "experts": [without(*it) for it in experts.items()],
        "suppliers": [
            asdict(it) | {"uncovered": [{"item": item, "quantity": short} for item, short in it.uncovered.items()]}
            for it in losses
        ],
    }
