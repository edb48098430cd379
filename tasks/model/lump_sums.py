"""Money that is paid once for a group of order lines: the fixed costs of offers and of suppliers, and charges."""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from typing_extensions import override

from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import FIXED, SUPPLIER_FIXED
from supplymix.schemas.numeric import Indices, Mask, Vector, round_all_significant
from supplymix.schemas.study import Study
from supplymix.schemas.tenders import Charge
from supplymix.tasks.model.builder import ModelBuilder
from supplymix.tasks.model.cost_component import CostComponent, CostExpression
from supplymix.tasks.model.groups import figures, group_labels, group_numbers, passing
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.price_breaks import PriceBreaks
from supplymix.tasks.model.thresholds import just_below, reaches, units_to_reach


class LumpSum(CostComponent):
    """Paid once for each group that gets any order, and shared among its lines by quantity."""

    @property
    @abstractmethod
    def groups(self) -> Indices:
        """The number of each line's group."""

    @property
    @abstractmethod
    def stated_amounts(self) -> Vector:
        """For each line, what its group pays; NaN where the line does not say."""

    @cached_property
    def amounts(self) -> Vector:
        """What each line's group pays."""
        stated = self.stated_amounts
        return np.nan_to_num(stated if np.isnan(stated).all() else self.of_group(stated))

    @cached_property
    def _sizes(self) -> Indices:
        return np.bincount(self.groups)

    @property
    @override
    def is_shared(self) -> bool:
        return True

    def of_group(self, stated: Vector) -> Vector:
        """Return each line's figure as its group has it: the greatest of those that are not empty."""
        return pd.Series(stated).groupby(self.groups).transform("max").to_numpy()

    def group_totals(self, by_line: Vector) -> Vector:
        """Return, for each line, the sum over its group."""
        return np.asarray(np.bincount(self.groups, by_line)[self.groups], dtype=float)

    @override
    def applies(self) -> bool:
        return bool(self.amounts.any())

    @override
    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Express the cost as Σ amount × is_paid."""

        def expression(offers: Indices, weights: Vector) -> Expression:
            charged = builder.by_group(offers[(self.amounts[offers] > 0) & self.counts_in(offers)], self.groups)
            return sum(float(weights[own[0]] * self.amounts[own[0]]) * self._is_paid(builder, own) for own in charged)

        return expression

    def _is_paid(self, builder: ModelBuilder, lines: list[int]) -> Expression:
        """Return what is 1 if the group of these lines pays, and else 0."""
        return builder.selected(lines)

    @override
    def line_costs(self, quantities: Vector) -> Vector:
        total = self.group_totals(quantities)
        return np.asarray(self.amounts * np.divide(quantities, total, out=np.zeros(len(total)), where=total > 0))

    @override
    def counts_in(self, offers: Indices) -> Mask:
        """Count a group's cost only where all of its lines are among these."""
        groups, inverse, counts = np.unique(self.groups[offers], return_inverse=True, return_counts=True)
        return np.asarray((counts == self._sizes[groups])[inverse])

    @override
    def greatest_lump_sum(self) -> float:
        return float(self.amounts[np.unique(self.groups, return_index=True)[1]].sum())


class OfferFixedCost(LumpSum):
    """Paid once for each offer that gets an order."""

    @property
    @override
    def groups(self) -> Indices:
        return self.market.offer_index

    @property
    @override
    def stated_amounts(self) -> Vector:
        return self.market.offers[FIXED].to_numpy()

    @property
    @override
    def is_shared(self) -> bool:
        return self.market.offer_numbers is not None


class SupplierFixedCost(LumpSum):
    """Paid once for each supplier that gets any order."""

    @property
    @override
    def groups(self) -> Indices:
        return self.market.supplier_index

    @property
    @override
    def stated_amounts(self) -> Vector:
        return self.market.offers[SUPPLIER_FIXED].to_numpy()


class GroupCharge(LumpSum):
    """One of the study's charges, which a group does not pay if its goods reach `waived_from`."""

    def __init__(self, study: Study, market: Market, charge: Charge) -> None:
        super().__init__(study, market)
        self.charge, self._breaks = charge, PriceBreaks(study, market)
        self._in_scope = passing(market, charge.where)
        # The lines that are out of scope form group 0, which pays nothing.
        self._groups = np.where(self._in_scope, 1 + group_numbers(market, charge.per), 0)
        self.thresholds = self.of_group(np.where(self._in_scope, figures(market, charge.waived_from), np.nan))

    @classmethod
    @override
    def all_in(cls, study: Study, market: Market) -> list[Self]:
        return [component for charge in study.charges if (component := cls(study, market, charge)).applies()]

    @property
    @override
    def groups(self) -> Indices:
        return self._groups

    @property
    @override
    def stated_amounts(self) -> Vector:
        return np.where(self._in_scope, figures(self.market, self.charge.amount), np.nan)

    @override
    def _is_paid(self, builder: ModelBuilder, lines: list[int]) -> Expression:
        if np.isnan(self.thresholds[lines[0]]):
            return builder.selected(lines)
        return builder.once((self, lines[0]), lambda: self._add_waiver(builder, lines))

    def _add_waiver(self, builder: ModelBuilder, lines: list[int]) -> Expression:
        """Return selected − waived, where a group is waived exactly if its goods reach the threshold.

        threshold × waived ≤ goods ≤ just below the threshold × (selected − waived) + the most × waived
        """
        threshold, most = float(self.thresholds[lines[0]]), builder.max_quantity[lines]
        if not threshold:
            return 0
        selected, most_goods = builder.selected(lines), float(self._breaks.price_range[1][lines] @ most)
        if not reaches(most_goods, threshold):
            return selected
        whole_group = np.flatnonzero(self.groups == self.groups[lines[0]]) if self._breaks.sharing_lines else None
        goods = self._breaks.goods_expression(builder, lines if whole_group is None else whole_group.tolist())
        waived = builder.add_variable("waived", 1, lines, integer=True)
        builder.add_constraint("waived_if_selected", waived <= selected)
        builder.add_constraint("waiver_reached", goods >= min(threshold, most_goods) * waived)
        builder.add_constraint("waiver_due", goods <= just_below(threshold) * (selected - waived) + most_goods * waived)
        return selected - waived

    def group_goods(self, quantities: Vector) -> Vector:
        """Return, for each line, what its group's goods cost in a plan."""
        return self.group_totals(self._breaks.goods(quantities))

    @override
    def line_costs(self, quantities: Vector) -> Vector:
        is_waived = self.charge.waived_from is not None and reaches(self.group_goods(quantities), self.thresholds)
        return np.where(is_waived, 0.0, super().line_costs(quantities))

    @override
    def useful_quantities(self) -> Vector:
        return units_to_reach(self.thresholds, self._breaks.price_range[0]) * (self.amounts > 0)

    def table(self, quantities: Vector) -> pd.DataFrame:
        """Return the rows of CHARGES: one for each group that has an amount and gets an order in the plan."""
        ordered = np.flatnonzero((quantities > 0) & (self.amounts > 0))
        first = ordered[np.unique(self.groups[ordered], return_index=True)[1]]
        goods, labels = self.group_goods(quantities)[first], group_labels(self.market, self.charge.per)[first]
        return pd.DataFrame(
            {
                "name": self.charge.name,
                "group": [", ".join(label) or None for label in labels],
                "amount": self.amounts[first],
                "paid": np.where(reaches(goods, self.thresholds[first]), 0.0, self.amounts[first]),
                "goods": round_all_significant(goods, 14),
                "waived_from": self.thresholds[first],
            }
        )
