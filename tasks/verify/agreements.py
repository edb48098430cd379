"""The check's own copy of charges and discounts, which depend on several order lines together."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import folded
from supplymix.tasks.verify.columns import Columns
from supplymix.tasks.verify.lines import Key, Line, SharedCost


def _reaches(volume: float, threshold: float) -> bool:
    return volume >= threshold * (1 - 1e-10)


def _goods(lines: list[Line]) -> float:
    return math.fsum(line.goods or 0 for line in lines)


@dataclass(eq=False)
class ChargedGroup:
    """The lines that pay one charge together. `goods` is what theirs cost in the plan that was last settled."""

    name: str
    label: str
    lines: list[Line]
    amount: float
    waived_from: float | None
    cost: SharedCost
    goods: float = 0.0

    def settle(self) -> None:
        """Work out what the group pays, once its lines have their goods."""
        self.cost.quantity, self.goods = math.fsum(line.quantity for line in self.lines), _goods(self.lines)
        is_waived = self.waived_from is not None and _reaches(self.goods, self.waived_from)
        self.cost.paid = self.amount if self.cost.quantity and not is_waived else 0.0


def charged_groups(charge: Charge, columns: Columns) -> Iterator[ChargedGroup]:
    """Yield each group that would pay something for an order, and enter its cost among those that its lines share."""
    keys, members = columns.keys(charge.per), defaultdict[Key, list[int]](list)
    for position in columns.passing(charge.where):
        members[keys[position]].append(position)
    for positions in members.values():
        lines = [columns.lines[position] for position in positions]
        amount, waived_from = (
            max(columns.figures(figure, lines), default=None) if isinstance(figure, str) else figure
            for figure in (charge.amount, charge.waived_from)
        )
        if amount:
            cost = SharedCost(len(lines))
            for line in lines:
                line.shared_costs += (cost,)
            label = ", ".join(columns.texts(column)[positions[0]] or "(empty)" for column in charge.per)
            yield ChargedGroup(charge.name, label, lines, amount, waived_from, cost)


@dataclass(eq=False)
class DiscountScope:
    """The lines that a discount covers, and the tier that they reach in the plan that was last settled."""

    discount: Discount
    lines: list[Line]
    goods: float = 0.0
    volume: float = 0.0
    tier: float | None = None
    rate: float = 0.0

    def settle(self) -> None:
        """Find the tier and add its rate to that of each line, once the lines have their goods."""
        won = [line for line in self.lines if line.quantity]
        self.goods = _goods(won)
        self.volume = {
            "spend": self.goods,
            "quantity": math.fsum(line.quantity for line in won),
            "items": len({line.item for line in won}),
        }[self.discount.basis]
        self.tier = max((start for start in self.discount.tiers if _reaches(self.volume, start)), default=None)
        self.rate = 0.0 if self.tier is None else self.discount.tiers[self.tier]
        for line in won:
            line.discount += self.rate


def discount_scopes(discounts: Sequence[Discount], columns: Columns) -> Iterator[DiscountScope]:
    """Yield the scope of each discount."""
    by_supplier: dict[str, list[int]] = defaultdict(list)
    for position, supplier in enumerate(columns.folded("supplier") if discounts else ()):
        by_supplier[supplier].append(position)
    for discount in discounts:
        positions = columns.passing(discount.where, by_supplier[folded(discount.supplier)])
        yield DiscountScope(discount, [columns.lines[position] for position in positions])
