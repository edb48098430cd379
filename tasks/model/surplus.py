"""How much of each offer it could pay to buy under `surplus`, which bounds its quantity in the model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.costs import CostModel
from supplymix.tasks.model.limits import RuleGroup
from supplymix.tasks.prepare.orderable import to_packs


def useful_quantities(terms: pd.DataFrame, costs: CostModel, groups: Sequence[RuleGroup]) -> Vector:
    """Return the quantity beyond which each offer can gain nothing; 0 where it has no reason to pass the demand.

    A larger order could be cut back to this, or to the demand, and still meet every minimum and reach every tier.
    """
    _refuse_max_goals_on_money(costs)
    useful = terms[["min_order", "offer_min_order"]].max(axis=1).to_numpy(copy=True)
    for component in costs.components:
        useful = np.maximum(useful, component.useful_quantities())
    for group in groups:
        if group.min:
            useful[group.offers] = np.maximum(useful[group.offers], group.kind.units_to_reach(costs, group, group.min))
    rounded = np.ceil(useful * (1 - 1e-14)) if costs.study.quantities == "whole" else useful
    ceilings = to_packs(terms["demand"].clip(lower=rounded), terms["pack_size"], up=True)
    return np.where(useful > 0, ceilings, 0.0)


def _refuse_max_goals_on_money(costs: CostModel) -> None:
    """Raise InputError for a max goal that follows the costs, which needed and spare units pay together."""
    message = (
        "is a max goal that follows the price breaks, discounts or fixed costs. With 'surplus: true', it would have "
        "to leave out what the spare units cost, which cannot be told. State it as a min goal on the cost."
    )
    if faults := [
        Fault("study.yaml", message, column=f"criteria.{name}.goal")
        for name, criterion in costs.study.criteria.items()
        if criterion.goal == "max" and any(weights.any() for _, weights in costs.valuation(name).components)
    ]:
        raise InputError(faults)
