"""What a plan must meet: demand, each offer's terms, the rules and the floors. The figures claimed must be true too."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import pandas as pd

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.handoffs import Amendments, InputTables, Snapshot
from supplymix.schemas.inputs import PAID_IN, PAID_RATE
from supplymix.schemas.results import PlanClaim, PlanViolation, Result
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount, apart
from supplymix.tasks.ingest.snapshot import open_snapshot
from supplymix.tasks.verify.lines import Line, OrderBook, needs_all_offers, number
from supplymix.tasks.verify.rules import RuleCheck, check_total_capacities


class PlanCheckError(SupplymixError):
    """The solver's plan is not what the tables allow. That is a fault in supplymix, never in the study."""


class PlanCheck:
    """Checks plans against one study's tables. It may be used for many plans, but by one thread at a time."""

    def __init__(self, study: Study, tables: InputTables, amendments: Amendments | None = None) -> None:
        self._book, self._amendments = OrderBook(study, tables), amendments or Amendments()
        rules = (rule for rule in study.rules if rule.name not in self._amendments.without_rules)
        self._rules = [RuleCheck(self._book, rule) for rule in rules]

    def violations(self, claim: PlanClaim) -> list[PlanViolation]:
        """Return everything that the plan breaks, and every figure claimed of it that the tables do not give."""
        found = []
        if cheapest := claim.of_cheapest():
            faults = self.violations(cheapest)
            found += [PlanViolation("figures", f"In the cheapest plan: {fault.message}") for fault in faults]
        book, amendments, whole = self._book, self._amendments, self._book.study.quantities == "whole"
        book.load(claim)
        demand = _demand_to_meet(book, amendments.demand, whole)
        found += [*_check_demand(book, demand, whole), *_check_lines(book, amendments.without_suppliers, whole)]
        if "total_capacity" not in amendments.without_rules:
            found += check_total_capacities(book)
        for rule in self._rules:
            found += rule.violations(demand)
        if claim.soft_violations is not None:  # it is not the cheapest plan, which has no premium and no grades
            found += _check_premium(book, None if "max_premium" in amendments.without_rules else book.study.max_premium)
        return [*found, *_check_spend(book), *_check_supplier_prices(book), *_check_criteria(book)]

    def require_valid(self, claim: PlanClaim) -> None:
        """Raise PlanCheckError if the plan violates anything."""
        if violations := self.violations(claim):
            headline = "The plan failed its independent check, so it was not used. Please report this, with the study."
            raise PlanCheckError("\n".join([headline, *(violation.message for violation in violations)]))


def verify(snapshot: Snapshot, result: Result) -> Result:
    """Return the result if it passes the check against the snapshot's tables, and else raise PlanCheckError."""
    claim = PlanClaim.of(result)
    PlanCheck(snapshot.study, read_checked_tables(snapshot, claim)).require_valid(claim)
    return result


def find_violations(snapshot: Snapshot, result: Result) -> list[PlanViolation]:
    """Return what the result's plan breaks, for a plan that may well break something."""
    claim = PlanClaim.of(result)
    return PlanCheck(snapshot.study, read_checked_tables(snapshot, claim)).violations(claim)


def read_checked_tables(snapshot: Snapshot, claim: PlanClaim | None = None) -> InputTables:
    """Read the tables that the check needs. For one claim and no rules, most offers that won nothing are left out."""
    key = snapshot.study.key_columns.offer
    with open_snapshot(snapshot) as connection:
        queries = {name: f"FROM snapshot.{name}" for name in ("offers", "demand", "suppliers", "price_breaks")}
        if claim and not needs_all_offers(snapshot.study):
            plans = [plan.allocation[key] for plan in (claim, claim.cheapest) if plan]
            connection.register("plan", pd.concat(plans))
            connection.register("overbought", claim.overbought.astype({"item": object}))
            queries["offers"] += f"""
                WHERE item IN (SELECT item::VARCHAR FROM overbought)
                    OR ({", ".join(key)}) IN (SELECT ({", ".join(f"{name}::VARCHAR" for name in key)}) FROM plan)
            """
        queries["offers"] += f" ORDER BY {', '.join(snapshot.study.key_columns.offer_order)}"
        return {name: connection.execute(query).df() for name, query in queries.items() if name in snapshot.files}


def _demand_to_meet(book: OrderBook, amended: Mapping[tuple[str, ...], float], whole: bool) -> dict[str, float]:
    """Return each item's demand, or the claimed quantity above it if that is less than one order or pack more."""
    demand = {item: amended.get((item,), row["quantity"]) for item, row in book.items.items()}
    if whole:
        demand = {item: math.ceil(quantity - min(quantity * 1e-14, 0.4)) for item, quantity in demand.items()}
    overbought = book.claim.overbought
    largest_step: dict[str, float] = defaultdict(float)
    for line in book.lines if len(overbought) else ():
        step = math.ceil(line.own("min_order") or 0) + (line.own("pack_size") or 0)
        largest_step[line.item] = max(largest_step[line.item], step)
    for item, quantity in zip(overbought["item"], overbought["quantity"], strict=True):
        if 0 < quantity - demand[item] < largest_step[item]:
            demand[item] = quantity
    return demand


def _check_demand(book: OrderBook, demand: dict[str, float], whole: bool) -> Iterator[PlanViolation]:
    totals = book.claim.allocation.groupby("item")["quantity"].sum().to_dict()
    for item in sorted({*demand, *map(str, totals)}):
        needed, bought = demand.get(item, 0), totals.get(item, 0)
        if abs(bought - needed) > (1e-6 if whole else 1e-8 * needed):
            off_by = f"{amount(round(abs(bought - needed), 9))} {'under' if bought < needed else 'over'}"
            is_raised = item in set(book.claim.overbought["item"])
            asked = f"the {amount(needed)} that cover its demand" if is_raised else f"its demand of {amount(needed)}"
            message = f"The plan buys {amount(bought)} of '{item}', {off_by} {asked}."
            yield PlanViolation("demand", message, item=item, limit=needed, found=bought)


def _check_lines(book: OrderBook, lost_suppliers: Collection[str], whole: bool) -> Iterator[PlanViolation]:
    def violation(supplier: str, item: str, quantity: float, kind: str, why: str, limit: float | None) -> PlanViolation:
        message = f"'{supplier}' gets {amount(quantity)} of '{item}', {why}."
        return PlanViolation(kind, message, supplier=supplier, item=item, limit=limit, found=quantity)

    for (supplier, item, *_), quantity in book.unoffered.items():
        yield violation(supplier, item, quantity, "offer", "which it does not offer", None)
    for line in book.lines:
        if line.quantity and line.supplier in lost_suppliers:
            yield violation(line.supplier, line.item, line.quantity, "offer", "though it is left out", None)
        for broken in _broken_terms(line, whole) if line.quantity else ():
            yield violation(line.supplier, line.item, line.quantity, *broken)


def _broken_terms(line: Line, whole: bool) -> Iterator[tuple[str, str, float | None]]:
    """Yield the kind, the words and the limit of each of the offer's terms that its order breaks."""
    quantity, (capacity, least, pack) = line.quantity, map(line.own, ("capacity", "min_order", "pack_size"))
    if capacity is not None and quantity > capacity * (1 + 1e-13):
        yield "capacity", f"above its capacity of {amount(capacity)}", capacity
    if whole and quantity % 1:
        yield "whole_units", "which is not a whole number", None
    if least and quantity < least * (1 - 1e-11):
        yield "min_order", f"below its minimum order of {amount(least)}", least
    if pack and not (whole and pack == 1) and not math.isclose(quantity / pack, round(quantity / pack), rel_tol=1e-11):
        yield "pack_size", f"which is not whole packs of {amount(pack)}", pack


def _check_spend(book: OrderBook) -> Iterator[PlanViolation]:
    """Check the total spend and that of each line, which includes its part of its supplier's fixed cost."""
    plan = book.claim.allocation
    by_supplier, claimed = plan.groupby("supplier")["quantity"].sum().to_dict(), plan["spend"].tolist()
    total = None if book.unoffered else book.spend(book.lines)
    pairs = [(total, book.claim.spend)]
    for line in book.lines:
        if line.quantity:
            part = (number(line.of_supplier, "supplier_fixed_cost") or 0) * line.quantity / by_supplier[line.supplier]
            spend, stated = line.spend, claimed[line.plan_row]
            pairs.append((None if spend is None else spend + part, None if math.isnan(stated) else stated))
    if not all(_agree(*pair) for pair in pairs):
        yield PlanViolation("figures", f"The spend, {book.claim.spend} in all, is not what the prices give: {total}.")


def _check_premium(book: OrderBook, most: float | None) -> Iterator[PlanViolation]:
    """Check the premium that is claimed over the cheapest plan, and that it is within `most`."""
    spend, cheapest = book.claim.spend, book.claim.cheapest
    if spend is None or not book.lines:
        return
    if not cheapest:
        if most is not None:
            yield PlanViolation("figures", "There is a max_premium, but no cheapest plan to measure it from.")
        return
    if cheapest.spend and not math.isclose(1 + (cheapest.premium or 0), spend / cheapest.spend, abs_tol=1e-9):
        yield PlanViolation("figures", f"The premium is reported as {cheapest.premium}, which the spends do not give.")
    if most is not None and spend > (allowed := cheapest.spend * (1 + most)) * (1 + 1e-8):
        message = f"The spend is {spend:,.2f}, above the {allowed:,.2f} that a max_premium of {most:g} allows."
        yield PlanViolation("rule", message, rule="max_premium", limit=allowed, found=spend)


def _check_supplier_prices(book: OrderBook) -> Iterator[PlanViolation]:
    """Check that each price that is shown in a supplier's own currency converts to what the line's goods cost.

    A price from deliveries has the average rate that those had.
    """
    plan, rates = book.claim.allocation, book.study.rates
    if "supplier_price" not in plan:
        return
    prices, currencies = plan["supplier_price"].tolist(), plan["supplier_currency"].tolist()
    for line in (line for line in book.lines if line.quantity):
        price, currency = prices[line.plan_row], currencies[line.plan_row]
        rate = rates.get(currency, math.nan)
        paid_rate = line.own(PAID_RATE) if line.offer.get(PAID_IN) == currency else None
        goods = [None if math.isnan(price) else price * one * line.quantity for one in (rate, paid_rate or rate)]
        if not any(_agree(converted, line.goods) for converted in goods):
            message = f"'{line.supplier}' is shown to ask {price:g} {currency} for '{line.item}', which it does not."
            yield PlanViolation("figures", message, supplier=line.supplier, item=line.item)


def _agree(one: float | None, other: float | None) -> bool:
    return one is other if one is None or other is None else math.isclose(one, other, rel_tol=1e-11)


def _check_criteria(book: OrderBook) -> Iterator[PlanViolation]:
    """Check each criterion's claimed value, its floor on the claimed bounds, and any total value that is claimed."""
    in_money = []
    for name, claimed in book.claim.criteria.items():
        criterion, value = book.study.criteria[name], book.value(name, book.lines)
        worth = 1 if criterion.value == "spend" else criterion.worth or 0
        in_money.append(worth * value if criterion.goal == "min" else -worth * value)
        if not _agree(value, claimed.value):
            message = f"'{name}' is reported as {claimed.value:.15g}, but the measures give {value:.15g}."
            yield PlanViolation("figures", message)
        floor, lower, upper = criterion.min_satisfaction, claimed.lower, claimed.upper
        if floor and not math.isnan(lower) and not math.isclose(lower, upper, rel_tol=1e-9):
            worst, best = (lower, upper) if criterion.goal == "max" else (upper, lower)
            phi = 6 * (value - worst) / (best - worst) - 3 + 1e-6
            grade = 1 if phi >= 3 else 0 if phi <= -3 else 1 / (1 + math.exp(-2 * phi))
            if grade < floor:
                message = f"'{name}' has grade {apart(grade, floor)}, below its floor of {floor:g}."
                yield PlanViolation(
                    "min_satisfaction", message, criterion=name, limit=floor, found=claimed.satisfaction
                )
    total, claimed_total = math.fsum(in_money), book.claim.total_value
    if claimed_total is not None and abs(total - claimed_total) > 1e-11 * math.fsum(map(abs, in_money)):
        yield PlanViolation("figures", f"The total value is reported as {claimed_total:.15g}, but is {total:.15g}.")
