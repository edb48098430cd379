"""What a plan must buy of each row of demand, and whether what it says of surplus and shortfall is true."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator

import pandas as pd

from supplymix.schemas.handoffs import Amendments
from supplymix.schemas.results import PlanViolation
from supplymix.schemas.tables import SURPLUS
from supplymix.schemas.text import amount
from supplymix.tasks.verify.book import OrderBook, keys_in
from supplymix.tasks.verify.lines import Key, Line
from supplymix.tasks.verify.terms import least_total

Quantities = dict[Key, float]


class DemandCheck:
    """Holds the plan that is loaded against the demand.

    `asked` is each row's demand. `to_meet` is the same, or the claimed quantity above it if the study has no `surplus`
    and that is less than one order or pack more. Rules measure against `in_view`, in which a row that falls short is
    raised as it would be if it were covered.
    """

    def __init__(self, book: OrderBook, amendments: Amendments) -> None:
        self._book, self._is_whole = book, book.study.quantities == "whole"
        self.asked: Quantities = {key: amendments.demand.get(key, row["quantity"]) for key, row in book.items.items()}
        if self._is_whole:
            self.asked = {key: math.ceil(units - min(units * 1e-14, 0.4)) for key, units in self.asked.items()}
        self._bought = self._by_row(book.claim.allocation)
        self._overbought = self._by_row(book.claim.overbought)
        self.to_meet = self.asked if book.study.surplus else self.asked | self._raised()
        self.in_view = self.to_meet
        if book.study.shortfall and book.study.rules and not book.study.surplus:
            self.in_view = self.to_meet | self._raised_but_short(amendments.without_suppliers)
        if book.study.surplus and SURPLUS not in book.claim.allocation:
            self._share_out_surplus()

    def violations(self) -> Iterator[PlanViolation]:
        """Yield each row that gets too much or too little, and each false claim about that."""
        study, claim = self._book.study, self._book.claim
        for key in sorted(key for key in self.to_meet | self._bought if self._excess(key, self.to_meet)):
            is_allowed = study.surplus if self._excess(key, self.to_meet) > 0 else study.shortfall
            if not is_allowed or key not in self.asked:
                yield self._missed(key)
        if study.surplus:
            yield from self._check_surplus()
        if claim.uncovered is not None and study.shortfall:
            short = {key: -excess for key in self.asked if (excess := self._excess(key, self.asked)) < 0}
            yield from self._check_list(self._by_row(claim.uncovered), short, "uncovered")
        if claim.uncovered is not None and study.surplus:  # a claim without the one list does not state the other
            over = {key: self._bought[key] for key in self.asked if self._excess(key, self.asked) > 0}
            yield from self._check_list(self._overbought, over, "overbought")

    def _by_row(self, table: pd.DataFrame) -> Quantities:
        totals: Quantities = {}
        for key, quantity in zip(keys_in(table, self._book.keys.demand), table["quantity"].tolist(), strict=True):
            totals[key] = totals.get(key, 0) + quantity
        return totals

    def _raised(self) -> Quantities:
        largest_step: Quantities = defaultdict(float)
        for line in self._book.lines if self._overbought else ():
            step = math.ceil(line.own("min_order") or 0) + (line.own("pack_size") or 0)
            largest_step[line.row] = max(largest_step[line.row], step)
        claimed = self._overbought.items()
        return {key: units for key, units in claimed if 0 < units - self.asked.get(key, 0) < largest_step[key]}

    def _raised_but_short(self, lost_suppliers: Collection[str]) -> Quantities:
        book, column = self._book, self._book.study.bundles or ""
        closed = {(line.supplier, line.offer.get(column)) for line in book.lines if line.own("capacity") == 0}
        short: dict[Key, list[Line]] = {key: [] for key in self.asked if self._excess(key, self.asked) < 0}
        for line in (line for line in book.lines if line.row in short and line.supplier not in lost_suppliers):
            if not (bundle := line.offer.get(column)) or (line.supplier, bundle) not in closed:
                short[line.row].append(line)
        return {key: least_total(book.study, lines, self.asked[key]) for key, lines in short.items()}

    def _share_out_surplus(self) -> None:
        """Give each line its part of its row's surplus, for a plan that does not say which units those are."""
        for line in self._book.won:
            line.surplus = max(0, self._excess(line.row, self.asked)) * line.quantity / self._bought[line.row]

    def _tolerance(self, demand: float) -> float:
        return 1e-6 if self._is_whole else 1e-8 * demand

    def _excess(self, key: Key, demand: Quantities) -> float:
        """Return by how much the plan buys more than this demand of a row; 0 for a rounding error."""
        needed = demand.get(key, 0)
        excess = self._bought.get(key, 0) - needed
        return excess if excess and abs(excess) > self._tolerance(needed) else 0

    def _missed(self, key: Key) -> PlanViolation:
        needed, bought = self.to_meet.get(key, 0), self._bought.get(key, 0)
        off_by = f"{amount(round(abs(bought - needed), 9))} {'under' if bought < needed else 'over'}"
        is_raised = key in self._overbought and not self._book.study.surplus
        asked = f"the {amount(needed)} that cover its demand" if is_raised else f"its demand of {amount(needed)}"
        message = f"The plan buys {amount(bought)} of {self._book.describe(key)}, {off_by} {asked}."
        return PlanViolation("demand", message, item=key[0], limit=needed, found=bought)

    def _check_surplus(self) -> Iterator[PlanViolation]:
        """Check that each line's surplus is a part of its quantity, and that each row's is what exceeds its demand."""
        stated: Quantities = defaultdict(float)
        for line in self._book.won:
            stated[line.row] += line.surplus
            if not 0 <= line.surplus <= line.quantity * (1 + 1e-11):
                message = (
                    f"'{line.supplier}' gets {amount(line.quantity)} of {self._book.describe(line.key[1:])}, of which "
                    f"{amount(line.surplus)} cannot be surplus."
                )
                yield PlanViolation("figures", message, supplier=line.supplier, item=line.item)
        if not self._book.unoffered:
            true = {key: max(0, self._excess(key, self.asked)) for key in stated}
            yield from self._check_list(stated, true, "surplus")

    def _check_list(self, stated: Quantities, true: Quantities, what: str) -> Iterator[PlanViolation]:
        for key in sorted(stated | true):
            one, other = stated.get(key, 0), true.get(key, 0)
            if not abs(one - other) <= 2 * self._tolerance(max(self.asked.get(key, 0), self._bought.get(key, 0))):
                row = self._book.describe(key)
                message = f"The {what} quantity of {row} is reported as {amount(one)}, but is {amount(other)}."
                yield PlanViolation("figures", message, item=key[0])
