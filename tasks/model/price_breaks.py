"""Prices that change with the quantity of an offer, and what the goods cost under them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from typing_extensions import override

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.model.builder import EPSILON, ModelBuilder
from supplymix.tasks.model.cost_component import CostComponent, CostExpression
from supplymix.tasks.model.groups import positions_by_group
from supplymix.tasks.model.linear_model import Expression


@dataclass(frozen=True)
class _Tier:
    """The totals that an offer may have in a tier, with a step for each of its lines."""

    start: float
    end: float
    steps: list[float]
    base: float


class PriceBreaks(CostComponent):
    """Prices that change with the quantity. In a tier, an order of q costs base + step × q more than at list price.

    An offer's total decides its tier. Its lines share the base by quantity, which is not linear, so a sum in the model
    must take all or none of the lines that share one.
    """

    changes_unit_price = True

    @override
    def applies(self) -> bool:
        return len(self.market.breaks) > 0

    @cached_property
    def _tiers(self) -> pd.DataFrame:
        """Each tier's line, start, step and base. All-units breaks have no base."""
        key = self.market.keys.offer
        offers = self.market.offers[[*key, PRICE]].rename_axis("line").reset_index()
        tiers = offers.merge(self.market.breaks, on=key, suffixes=("_listed", ""))
        tiers = tiers.sort_values(["line", "min_quantity"], ignore_index=True)
        lines, step, start = tiers.pop("line"), tiers[PRICE] - tiers[f"{PRICE}_listed"], tiers["min_quantity"]
        base = pd.Series(0.0, tiers.index)
        if self.study.price_breaks == "incremental":
            base = ((step.groupby(lines).shift(fill_value=0.0) - step) * start).groupby(lines).cumsum()
        return pd.DataFrame({"line": lines, "start": start, "step": step, "base": base})

    @cached_property
    def list_prices(self) -> Vector:
        """Each line's price below its first break, with 0 for none."""
        return self.market.offers[PRICE].fillna(0).to_numpy()

    @cached_property
    def price_range(self) -> tuple[Vector, Vector]:
        """The lowest and the highest price that a unit of each line can have."""
        lowest, highest, (lines, steps) = self.list_prices.copy(), self.list_prices.copy(), self.price_steps()
        np.fmin.at(lowest, lines, self.list_prices[lines] + steps)
        np.fmax.at(highest, lines, self.list_prices[lines] + steps)
        return lowest, highest

    @cached_property
    def sharing_lines(self) -> dict[int, list[int]]:
        """For each line that shares a base with others, all the lines of its offer."""
        lines = self._tiers["line"][self._tiers["base"] != 0].unique()
        is_sharing = self.market.is_spread & np.isin(self.market.offer_index, self.market.offer_index[lines])
        groups = positions_by_group(np.where(is_sharing, self.market.offer_index, -1))
        return {line: group.tolist() for group in groups for line in group.tolist()}

    def goods(self, quantities: Vector) -> Vector:
        """Return what each line's goods cost in a plan: after the breaks, and before discounts and transport."""
        return self.list_prices * quantities + self.line_costs(quantities)

    def goods_expression(self, builder: ModelBuilder, lines: list[int]) -> Expression:
        """Return what these lines' goods cost in the model."""
        listed = builder.model.dot(self.list_prices[lines].tolist(), [builder.quantity[n] for n in lines])
        return listed + self.formulate(builder)(np.array(lines, dtype=np.intp), builder.ones)

    @override
    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Put each offer's total in one tier, by the multiple-choice formulation."""
        changes = builder.once("price breaks", lambda: self._add_all_tiers(builder))

        def expression(offers: Indices, weights: Vector) -> Expression:
            self.require_whole_offers(offers, weights)
            return sum(float(weights[offer]) * changes[offer] for offer in offers.tolist() if offer in changes)

        return expression

    def require_whole_offers(self, lines: Indices, weights: Vector) -> None:
        """Raise InputError unless the lines that share a base are all among these, with one weight, or none is."""
        present = set(lines.tolist()) if self.sharing_lines else set()
        for line in sorted(present.intersection(self.sharing_lines)):
            sharing = self.sharing_lines[line]
            if not present.issuperset(sharing) or np.ptp(weights[sharing]) > 1e-12 * abs(weights[line]):
                raise self._cannot_divide(line)

    def _cannot_divide(self, line: int) -> InputError:
        offer, columns = self.market.offers.iloc[line], " and ".join(self.market.keys.demand_by)
        message = (
            f"the offer of '{offer[SUPPLIER]}' for '{offer[ITEM]}' has incremental breaks on its total over several "
            f"rows of demand, but a rule, discount, charge, formula or criterion values those rows apart, and it "
            f"cannot be told which of them gets the cheaper units. Give the offer a row for each {columns}, or use "
            "'price_breaks: all-units'."
        )
        return InputError([Fault("study.yaml", message, column="price_breaks")])

    def _add_all_tiers(self, builder: ModelBuilder) -> dict[int, Expression]:
        """Return what the breaks add to each line that has any."""
        tiers, lines = self._tiers[["start", "step", "base"]].to_numpy(), self._tiers["line"].to_numpy()
        changes: dict[int, Expression] = {}
        for rows in positions_by_group(self.market.offer_index[lines]):
            own = np.unique(lines[rows]).tolist()
            by_line = tiers[rows].reshape(len(own), -1, 3)
            if np.ptp(by_line[:, :, 2], axis=0).any():
                raise self._cannot_divide(own[0])
            changes.update(zip(own, self._add_tiers(builder, own, by_line), strict=True))
        return changes

    def _add_tiers(self, builder: ModelBuilder, lines: list[int], tiers: np.ndarray) -> list[Expression]:
        """Return, for each of an offer's lines, Σ step × tier_quantity; and for the first, also Σ base × in_tier.

        Σ in_tier = ordered, Σ tier_quantity = quantity, and start × in_tier ≤ Σ tier_quantity ≤ end × in_tier. The
        first tier has no variables of its own: it takes what the others do not.
        """
        reachable = self._reachable_tiers(builder, lines, tiers)
        if not reachable:
            return [0] * len(lines)
        if len(reachable) == 1 and not reachable[0].base:
            return [step * builder.quantity[line] for step, line in zip(reachable[0].steps, lines, strict=True)]
        in_tier = [builder.add_variable("in_tier", 1, lines, integer=True) for _ in reachable[1:]]
        amounts = [self._add_amounts(builder, line, reachable) for line in lines]
        if len(lines) == 1:
            ordered = builder.ordered(lines[0], integer=bool(reachable[0].base))
        else:
            ordered = builder.any_order(lines)
        in_tier.insert(0, ordered - sum(in_tier))
        builder.add_constraint("one_tier", in_tier[0] >= 0)
        changes: list[Expression] = [0] * len(lines)
        for tier, is_in, of_lines in zip(reachable, in_tier, zip(*amounts, strict=True), strict=True):
            builder.add_constraint("tier_start", sum(of_lines) >= tier.start * is_in)
            builder.add_constraint("tier_end", sum(of_lines) <= tier.end * is_in)
            for position, (line, amount) in enumerate(zip(lines, of_lines, strict=True)):
                changes[position] += tier.steps[position] * amount + (0 if position else tier.base * is_in)
                if len(lines) > 1 and builder.max_quantity[line] < tier.end:
                    builder.add_constraint("line_in_tier", amount <= float(builder.max_quantity[line]) * is_in)
        for own in amounts if len(lines) > 1 else ():
            builder.add_constraint("within_line", own[0] >= 0)
        return changes

    def _add_amounts(self, builder: ModelBuilder, line: int, tiers: Sequence[_Tier]) -> list[Expression]:
        """Return a line's quantity in each tier."""
        most, size = float(builder.max_quantity[line]), builder.size[line]
        amounts = [builder.add_variable("tier_quantity", min(tier.end, most), [line], size=size) for tier in tiers[1:]]
        return [builder.quantity[line] - sum(amounts), *amounts]

    def _reachable_tiers(self, builder: ModelBuilder, lines: list[int], tiers: np.ndarray) -> list[_Tier]:
        """Return the list price's tier and the others, cut to what the offer's terms allow."""
        least, most = builder.total_range(lines)
        starts = [0.0, *(np.ceil(tiers[0, :, 0]) if builder.whole else tiers[0, :, 0]).tolist()]
        # A tier ends just below the next. An incremental cost is continuous, so there the two may meet.
        margin = 0.0 if self.study.price_breaks == "incremental" else EPSILON * builder.size[lines].sum()
        ends = [most if start > most else start - (1.0 if builder.whole else margin) for start in [*starts[1:], np.inf]]
        steps, bases = [[0.0] * len(lines), *tiers[:, :, 1].T.tolist()], [0.0, *tiers[0, :, 2].tolist()]
        return [
            _Tier(max(start, least), end, of_lines, base)
            for start, end, of_lines, base in zip(starts, ends, steps, bases, strict=True)
            if max(start, least) <= end and end > 0
        ]

    def reached_tiers(self, quantities: Vector) -> pd.DataFrame:
        """Return the highest tier that each line's offer reaches, if any, with the `total` of that offer."""
        tiers = self._tiers.assign(total=self.market.offer_totals(quantities)[self._tiers["line"]])
        return tiers[tiers["total"] >= tiers["start"] * (1 - 1e-11)].drop_duplicates("line", keep="last")

    def starts(self) -> tuple[Indices, Vector]:
        """Return each tier's line and start."""
        return self._tiers["line"].to_numpy(), self._tiers["start"].to_numpy()

    @override
    def line_costs(self, quantities: Vector) -> Vector:
        """Return step × quantity and a part of the base, for the highest tier that each line's offer reaches."""
        change = np.zeros(len(quantities))
        if self.applies():
            reached = self.reached_tiers(quantities)
            own = quantities[reached["line"]]
            change[reached["line"]] = reached["base"] * (own / reached["total"]).fillna(1) + reached["step"] * own
        return change

    @override
    def price_steps(self) -> tuple[Indices, Vector]:
        return self._tiers["line"].to_numpy(), self._tiers["step"].to_numpy()

    @override
    def useful_quantities(self) -> Vector:
        useful = np.zeros(len(self.market.offers))
        np.maximum.at(useful, *self.starts())
        return useful
