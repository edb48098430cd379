"""Say which rows of demand the bundles keep from being met, and which bundles stand in each other's way."""

from collections.abc import Iterator

import numpy as np

from supplymix.schemas.keys import SUPPLIER, describe_demand
from supplymix.schemas.numeric import Mask, round_significant
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.problem import Problem

_MOST_NAMED = 5


def describe_unmet_rows(problem: Problem, fullest: CostedPlan) -> Iterator[str]:
    """Yield sentences on the rows that the plan which covers most leaves short, each with the bundles that offer it."""
    market, bundles = problem.market, problem.terms.offers["bundle_number"].to_numpy()
    rows, demand = market.item_index, problem.item_demand[market.item_offsets]
    keys = market.offers[market.keys.demand].to_numpy()[market.item_offsets].tolist()
    short = demand - np.bincount(rows, fullest.met)
    unmet, is_won = np.flatnonzero(short > 1e-9 * demand), (bundles >= 0) & (fullest.quantities > 0)

    def named(lines: Mask) -> str:
        own = market.offers[[problem.study.bundles, SUPPLIER]][lines].drop_duplicates().to_numpy()
        return f"the bundle{'s' * (len(own) > 1)} " + listed((f"'{name}' of {supplier}" for name, supplier in own), 3)

    for row in unmet[:_MOST_NAMED].tolist():
        part = "all" if short[row] >= demand[row] else f"{amount(round_significant(short[row], 10))} of the"
        sentence = f"A plan that covers most leaves out {part} {amount(demand[row])} of {describe_demand(keys[row])}"
        if not (is_offering := (rows == row) & (bundles >= 0)).any():
            yield f"{sentence}."
            continue
        yield f"{sentence}, which is offered in {named(is_offering)}."
        is_lost = np.isin(bundles, bundles[is_offering & ~is_won])
        if (is_in_the_way := is_won & np.isin(rows, rows[is_lost])).any() and not problem.study.surplus:
            shared = listed((describe_demand(keys[other]) for other in np.unique(rows[is_in_the_way])), 3)
            yield f"That plan takes {named(is_in_the_way)}, and {named(is_lost)} would bring {shared} again."
    if len(unmet) > _MOST_NAMED:
        yield f"It also falls short in {counted(len(unmet) - _MOST_NAMED, 'more row')} of the demand."
