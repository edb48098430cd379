"""What orders really cost: list price and transport, less the price breaks, plus fixed costs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.numeric import Vector
from supplymix.schemas.study import SPEND, Study


@dataclass(frozen=True, eq=False)
class Valuation:
    """A criterion's value, or the spend, for each offer.

    That is `per_unit` × quantity, plus `per_price` × what the breaks change, plus fixed costs if `with_fixed`.
    """

    per_unit: Vector
    per_price: Vector
    with_fixed: bool


@dataclass(frozen=True, eq=False)
class Prices:
    """Every vector has an entry for each offer of the market."""

    study: Study
    market: Market

    @cached_property
    def tiers(self) -> pd.DataFrame:
        """In a tier from `start`, an order of q costs `base` + `step` × q more than at the list price."""
        offers = self.market.offers[["supplier", "item", PRICE]].rename_axis("offer").reset_index()
        tiers = offers.merge(self.market.breaks, on=["supplier", "item"], suffixes=("_listed", ""))
        tiers = tiers.sort_values(["offer", "min_quantity"], ignore_index=True)
        step, start = tiers[PRICE] - tiers[f"{PRICE}_listed"], tiers["min_quantity"]
        before = step.groupby(tiers["offer"]).shift(fill_value=0.0)
        base = ((before - step) * start).groupby(tiers["offer"]).cumsum() * (self.study.price_breaks == "incremental")
        return pd.DataFrame({"offer": tiers["offer"], "start": start, "step": step, "base": base})

    @cached_property
    def fixed(self) -> Vector:
        return self.market.offers["fixed_cost"].fillna(0).to_numpy()

    @cached_property
    def supplier_fixed(self) -> Vector:
        return self.market.offers["supplier_fixed_cost"].fillna(0).to_numpy()

    @cached_property
    def suppliers(self) -> NDArray[np.intp]:
        """A number for each offer's supplier."""
        return pd.factorize(self.market.offers["supplier"])[0]

    @cached_property
    def are_plain(self) -> bool:
        return not (len(self.market.breaks) or self.fixed.any() or self.supplier_fixed.any())

    def valuation(self, criterion: str | None) -> Valuation:
        """None is the spend."""
        offers = self.market.offers
        if criterion is None:
            return Valuation(offers["unit_spend"].to_numpy(), np.ones(len(offers)), True)
        declared, measure = self.study.criteria[criterion], self.market.measures[criterion].to_numpy()
        listed = {SPEND: offers["unit_spend"], PRICE: offers[PRICE]}.get(declared.columns[0])
        per_price = np.full(len(offers), float(listed is not None))
        if listed is not None and not declared.value:
            per_price = (measure / listed.where(listed > 0)).fillna(0).to_numpy()
        return Valuation(measure, per_price, declared.value == SPEND)

    def breaks_change(self, quantities: Vector) -> Vector:
        if not len(self.market.breaks):
            return np.zeros(len(quantities))
        tiers = self.tiers.assign(quantity=quantities[self.tiers["offer"]])
        reached = tiers[tiers["quantity"] >= tiers["start"] * (1 - 1e-11)].drop_duplicates("offer", keep="last")
        change = np.zeros(len(quantities))
        change[reached["offer"]] = reached["base"] + reached["step"] * reached["quantity"]
        return change

    def extras(self, valuation: Valuation, quantities: Vector) -> Vector:
        """What each line adds to `per_unit` × quantity, but for its supplier's fixed cost."""
        fixed = self.fixed * (quantities > 0) * valuation.with_fixed
        return np.asarray(valuation.per_price * self.breaks_change(quantities) + fixed)

    def supplier_costs(self, quantities: Vector) -> Vector:
        """Each awarded supplier's fixed cost, spread over its lines by quantity."""
        total = np.bincount(self.suppliers, quantities)[self.suppliers]
        return np.asarray(self.supplier_fixed * np.divide(quantities, total, out=np.zeros(len(total)), where=total > 0))

    def wholly_in(self, offers: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which of these offers have all of their supplier's among them. Only then does its fixed cost count there."""
        own = self.suppliers[offers]
        return np.asarray(np.bincount(own)[own] == self._offer_counts[own])

    @cached_property
    def _offer_counts(self) -> NDArray[np.intp]:
        return np.bincount(self.suppliers)
