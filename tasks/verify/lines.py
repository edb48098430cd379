"""One possible order line as the check sees it: the rows that it comes from, what the plan orders, and its cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from supplymix.tasks.verify.formulas import Record

Key = tuple[str, ...]


@dataclass(slots=True, eq=False)
class SharedCost:
    """Money that is paid once for several lines, which share it by quantity. The plan that is loaded sets `paid`."""

    size: int  # how many lines could share it
    paid: float = 0.0
    quantity: float = 0.0


@dataclass(slots=True, eq=False)
class Line:
    """An offer's row, with those of its supplier and of the demand that it serves, and what the plan orders of it.

    `key` starts with the supplier and goes on with `row`, the key of the demand. `siblings` has all the lines of an
    offer that serves several rows, and `offer_total` is what the plan orders of those together. With formulas, `tiers`
    has the start of each price break, and the offer's row as it is at that break's price.

    `plan_row` is its position in the plan, or −1. `goods` is what its units cost after breaks, if they have a price,
    and `discount` is the rate that comes off that.
    """

    supplier: str
    item: str
    key: Key
    row: Key
    offer: Record
    of_supplier: Record
    of_item: Record
    siblings: Sequence["Line"] = ()
    shared_costs: tuple[SharedCost, ...] = ()
    tiers: Sequence[tuple[float, Record]] = ()
    plan_row: int = -1
    quantity: float = 0.0
    surplus: float = 0.0
    offer_total: float = 0.0
    goods: float | None = None
    discount: float = 0.0
    transport: float = 0.0  # for all its units

    def own(self, column: str) -> float | None:
        """Return the offer's number in that column."""
        return cell if isinstance(cell := self.offer.get(column), float) else None

    def inherited(self, column: str) -> float | None:
        """Return the offer's number in that column, or else its supplier's."""
        return cell if isinstance(cell := self.offer.get(column), float) else number(self.of_supplier, column)

    def of_whole_offer(self, column: str, empty: float) -> float:
        """Return a term that holds for the offer's total: the greatest among its lines, where no cell means `empty`."""
        return max(empty if (cell := line.own(column)) is None else cell for line in self.siblings or [self])

    @property
    def needed(self) -> float:
        """The units that meet the demand."""
        return self.quantity - self.surplus

    @property
    def net_goods(self) -> float | None:
        """What its units cost after breaks and discounts."""
        return self.goods and self.goods * (1 - self.discount)

    @property
    def lump_sum(self) -> float:
        """What the line alone pays once for being ordered at all."""
        return (self.own("fixed_cost") or 0) if self.quantity and not self.siblings else 0

    @property
    def spend(self) -> float | None:
        """What the line costs, without its part of any cost that it shares; None if it has no price."""
        if not self.quantity or self.goods is None:
            return None if self.quantity else 0.0
        return self.goods * (1 - self.discount) + self.transport + self.lump_sum

    def over_tiers(self, tiers: list[tuple[float, float]], is_all_units: bool) -> float:
        """Return a figure's sum over the line's units, given where each tier starts and the figure for a unit in it.

        The offer's total decides the tiers, and its lines share incremental ones by quantity.
        """
        total = self.offer_total
        if is_all_units or total <= 0:
            return self.quantity * [figure for start, figure in tiers if not start or total >= start * (1 - 1e-11)][-1]
        ends = [*(start for start, _ in tiers[1:]), math.inf]
        in_all = sum(max(0, min(total, end) - start) * figure for (start, figure), end in zip(tiers, ends, strict=True))
        return in_all * (self.quantity / total)


def number(record: Record, column: str) -> float | None:
    """Return a row's number in that column. A column that was stored as text played no part."""
    cell = record.get(column)
    return cell if isinstance(cell, float) else None


def agree(one: float | None, other: float | None) -> bool:
    """Tell whether two figures are the same but for rounding, or both unknown."""
    return one is other if one is None or other is None else math.isclose(one, other, rel_tol=1e-11)
