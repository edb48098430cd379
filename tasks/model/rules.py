"""Each rule as groups of offers. The suppliers' total capacities are one more rule."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector
from supplymix.schemas.rules import Group, Rule
from supplymix.schemas.study import Study
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.attributes import matching

CAPACITY_RULE = Rule.model_construct(name=TOTAL_CAPACITY, limit="quantity", per=("supplier",))


def groups_of(study: Study, market: Market, demand: Vector) -> list[Group]:
    """`demand` has, for each offer, what is bought of its item."""
    capacities = market.offers[TOTAL_CAPACITY].dropna()
    groups = [
        Group(CAPACITY_RULE, str(supplier), own.index.to_numpy(), 0.0, None, float(own.iloc[0]))
        for supplier, own in capacities.groupby(market.offers["supplier"])
    ]
    return groups + [group for rule in study.rules for group in _groups(rule, market, demand)]


def current_quantities(market: Market, demand: Vector) -> Vector:
    """Each offer's part of the demand, split as it is today; NaN for an item with no current supplier."""
    now = market.offers["current_quantity"].fillna(0)
    total = now.groupby(market.offers["item"]).transform("sum")
    return np.asarray(now * (demand / total.where(total > 0)), dtype=float)


def _groups(rule: Rule, market: Market, demand: Vector) -> Iterator[Group]:
    """A group of items stands even if the filter leaves it no offer, as a min must hold for it all the same."""
    cells, everyone = market.attributes, np.ones(len(demand), dtype=bool)
    in_view, chosen = everyone.copy(), everyone.copy()
    for column, values in rule.where.items():
        narrowed = in_view if column in market.item_columns else chosen
        narrowed &= matching(cells[column], values).to_numpy()
    if rule.limit == "change":
        in_view &= ~np.isnan(current_quantities(market, demand))
    chosen &= in_view

    of_item = [it for it in rule.per if it in market.item_columns]
    views = _numbered(cells, of_item)
    once = demand * (in_view & ~market.offers["item"].duplicated().to_numpy())
    demand_in_view = np.bincount(views, once)
    present = np.flatnonzero(in_view if len(of_item) == len(rule.per) else chosen)
    shown = cells[list(rule.per)].replace("", "(empty)").to_numpy()
    for positions in pd.Series(present).groupby(_numbered(cells, list(rule.per))[present]).indices.values():
        offers = present[positions]
        viewed = float(demand_in_view[views[offers[0]]])
        if viewed or rule.limit in ("quantity", "spend", "total"):
            yield Group(rule, ", ".join(shown[offers[0]]), offers[chosen[offers]], viewed, rule.min, rule.max)


def _numbered(cells: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """A number for each combination of values. Only names of suppliers and items are told apart by case."""
    keys = [
        cells[it] if it in ("supplier", "item") else cells[it].map({cell: folded(cell) for cell in cells[it].unique()})
        for it in columns
    ]
    return cells.groupby(keys).ngroup().to_numpy() if keys else np.zeros(len(cells), dtype=int)
