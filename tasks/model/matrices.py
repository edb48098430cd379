"""The feasible set's matrices, written down directly where it is only demand and capacities.

`feasible_set.py` defines them; a test holds these equal to what Pyomo compiles.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.rules import Group
from supplymix.tasks.model.builder import unit_for
from supplymix.tasks.model.costs import Prices
from supplymix.tasks.model.limits import whole_limit
from supplymix.tasks.model.program import Program
from supplymix.tasks.model.rules import CAPACITY_RULE


def has_only_capacities(terms: pd.DataFrame, prices: Prices, groups: Sequence[Group]) -> bool:
    return prices.are_plain and not terms["least"].any() and all(it.rule.name == CAPACITY_RULE.name for it in groups)


def capacities_program(terms: pd.DataFrame, prices: Prices, groups: Sequence[Group]) -> Program:
    item, demand, count = prices.market.items, terms["demand"].to_numpy(), len(terms)
    needed = demand[prices.market.starts]
    totals = [it.max or 0.0 for it in groups]
    if prices.study.quantities == "whole":
        totals = [whole_limit(it, 1) for it in totals]
    rows = np.concatenate([item, *(np.full(len(it.offers), len(needed) + n) for n, it in enumerate(groups))])
    columns = np.concatenate([np.arange(count), *(it.offers for it in groups)])
    return Program(
        matrix=sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(len(needed) + len(groups), count)),
        row_lower=np.append(needed, np.full(len(groups), -np.inf)),
        row_upper=np.append(needed, totals),
        lower=np.zeros(count),
        upper=terms["most"].to_numpy(),
        unit=unit_for(demand, is_plain=not groups),
        integer=np.zeros(count, dtype=bool),
        item=item,
        demand_rows=len(needed),
    )
