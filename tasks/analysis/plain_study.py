"""A study that is an LP, written as features of its offers, so that a new price changes one item's rows of a table."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.model.costs import CostModel
from supplymix.tasks.model.feasible_set import has_shared_capacities
from supplymix.tasks.model.limits import LIMIT_KINDS, Average, Change, Count, Quantity, RuleGroup, Share, Spend, Total
from supplymix.tasks.model.rules import round_inward, rule_groups
from supplymix.tasks.prepare.orderable import max_quantities, orderable
from supplymix.tasks.solve.batch.changes import UNBOUNDED, Offers
from supplymix.tasks.solve.rounding import is_tiny

# Every changed LP has a dense basis of the linking rows, and each stage of a run keeps a dense table of features.
MOST_LINKING_ROWS, _MOST_FEATURE_CELLS = 300, 60_000_000
# A measure this far above the usual one, such as a stand-in price, leaves too few digits for the others.
_MOST_SPREAD = 1e7


def is_linear(case: StoredCase) -> bool:
    """Return whether the study is an LP but for whole units: no order terms, bundles, further costs or counts."""
    study, market = case.study, case.market
    has_switches = any(
        isinstance(LIMIT_KINDS[rule.limit], Count) or (rule.min and (rule.if_any or rule.limit == Change.name))
        for rule in study.rules
    )
    if has_switches or CostModel(study, market).components:
        return False
    terms, _ = orderable(study, market)
    return not (terms[["min_order", "offer_min_order"]].any(axis=None) or (terms["bundle_number"] >= 0).any())


@dataclass(frozen=True, eq=False)
class _RuleRow:
    """lower ≤ Σ (value − shift) × quantity ≤ upper over some offers. The value is a column of the values, or 1."""

    offers: Indices
    column: int | None
    shift: float
    lower: float
    upper: float


class PlainStudy:
    """The features of an offer are its values, then `unpriced`, `rank` and `zero`, then its entry in each rule's row.

    Each is divided by its unit, which brings any plan's total within ±1. A soft rule counts as a hard one here.
    """

    @classmethod
    def of(cls, case: StoredCase, values: Vector) -> Self | None:
        """Return the study with these `Repricing.values`, or None if it is no LP of this form or is too large."""
        study, market = case.study, case.market
        if study.surplus or study.shortfall or not is_linear(case):
            return None
        terms, _ = orderable(study, market)
        if has_shared_capacities(terms, market):
            return None
        # Ties then go by the suppliers' names, which do not put one supplier's offers for a row in any order.
        if study.ignores_losing_offers and market.offers.duplicated([SUPPLIER, *market.keys.demand]).any():
            return None
        demand = terms["demand"].to_numpy()
        groups = rule_groups(study, market, demand)
        if not all(type(group.kind) in (Quantity, Share, Spend, Total, Average) for group in groups):
            return None
        if any(len(own := column[column > 0]) and own.max() > _MOST_SPREAD * np.median(own) for column in values.T):
            return None
        # A bound that the demand implies would make every basis degenerate.
        most = max_quantities(terms)
        lower, upper, rows = np.zeros(len(most)), np.where(most < demand, most, 2 * demand), []
        for row in (row for group in groups for row in _rows_of(case, group)):
            if row.column is None and len(row.offers) == 1 and not any(rule.soft for rule in study.rules):
                lower[row.offers] = np.maximum(lower[row.offers], row.lower)
                upper[row.offers] = np.minimum(upper[row.offers], row.upper)
            elif row.column is None and row.upper == 0:
                upper[row.offers] = 0
            elif row.column is not None or row.lower > 0 or row.upper < most[row.offers].sum():
                rows.append(row)
        stages = 2 + np.count_nonzero(case.result.weights["weight"])
        if len(rows) > MOST_LINKING_ROWS or stages * len(most) * (len(rows) + values.shape[1]) > _MOST_FEATURE_CELLS:
            return None
        is_separable = not groups and study.max_premium is None
        return cls(
            case,
            values,
            Offers(market.item_index, demand[market.item_offsets], lower, upper, values),
            rows,
            is_separable,
        )

    def __init__(
        self, case: StoredCase, values: Vector, offers: Offers, rows: list[_RuleRow], is_separable: bool
    ) -> None:
        count, items = values.shape[1], offers.item_index
        self.is_separable, self.is_tiny = is_separable, is_tiny(case.study, case.market)
        self.spend, self.unpriced, self.rank, self.zero = range(count - 1, count + 3)
        self.rules = count + 3 + np.arange(len(rows))
        unpriced, rank = (
            case.market.offers["unit_spend"].isna().to_numpy(),
            np.arange(len(items)) - offers.offsets[items],
        )
        self._fixed = np.column_stack([unpriced, rank, np.zeros(len(items)), np.zeros((len(items), len(rows)))])
        for place, row in zip(self.rules - count, rows, strict=True):
            self._fixed[row.offers, place] = 1
        self._valued = [(place, row) for place, row in zip(self.rules, rows, strict=True) if row.column is not None]

        self.units = np.ones(count + self._fixed.shape[1])
        features = self.features(values, np.arange(len(items)))
        most = offers.demand @ np.maximum.reduceat(np.abs(features), offers.offsets)
        self.units = np.where(most > 0, most, 1.0)
        self.offers = Offers(items, offers.demand, offers.lower, offers.upper, features / self.units)
        limits = np.array([[row.lower, row.upper] for row in rows]).reshape(-1, 2).T / self.units[self.rules]
        self.rule_lower, self.rule_upper = np.clip(limits, -UNBOUNDED, UNBOUNDED)

    def features(self, values: Vector, offers: Indices) -> Vector:
        """Return the features that these offers have with these values."""
        features = np.concatenate([values, self._fixed[offers]], axis=-1)
        for place, row in self._valued:
            features[..., place] *= values[..., row.column] - row.shift
        return np.asarray(features / self.units)


def _rows_of(case: StoredCase, group: RuleGroup) -> list[_RuleRow]:
    """Return a rule's group as linear rows, as `add_rules` has it in the model."""
    kind, study = group.kind, case.study
    lower, upper = group.min or -np.inf, np.inf if group.max is None else group.max
    if kind.counts_units:
        lower, upper = (limit * (group.demand if kind.is_fraction else 1) for limit in (lower, upper))
        if study.quantities == "whole" and not group.rule.soft:
            lower = round_inward(lower, "min") if group.min else lower
            upper = upper if group.max is None else round_inward(upper, "max")
        return [_RuleRow(group.offers, None, 0, lower, upper)]
    column = list(study.criteria).index(group.rule.of) if group.rule.of else len(study.criteria)
    if not isinstance(kind, Average):
        return [_RuleRow(group.offers, column, 0, lower, upper)]
    ends = ((lower, 0, np.inf), (upper, -np.inf, 0))
    return [_RuleRow(group.offers, column, *end) for end in ends if np.isfinite(end[0])]
