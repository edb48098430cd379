"""The figures that are claimed of a plan: its spend, prices, discounts, charges, premium and criteria."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from supplymix.schemas.inputs import PAID_IN, PAID_RATE
from supplymix.schemas.results import PlanViolation
from supplymix.schemas.text import apart, folded
from supplymix.tasks.verify.book import OrderBook, records
from supplymix.tasks.verify.formulas import Record
from supplymix.tasks.verify.lines import agree, number

NamedRows = Sequence[tuple[str, Record]]


def check_spend(book: OrderBook) -> Iterator[PlanViolation]:
    """Check the total spend and that of each line, which includes its part of each cost that it shares."""
    plan = book.claim.allocation
    by_supplier, claimed = plan.groupby("supplier")["quantity"].sum().to_dict(), plan["spend"].tolist()
    total = None if book.unoffered else book.spend(book.lines)
    if not agree(total, book.claim.spend):
        yield PlanViolation("figures", f"The spend, {book.claim.spend} in all, is not what the prices give: {total}.")
        return
    for line in book.won:
        if (spend := line.spend) is not None:
            fixed_cost = number(line.of_supplier, "supplier_fixed_cost") or 0
            spend += fixed_cost * line.quantity / by_supplier[line.supplier]
            for cost in line.shared_costs:
                spend += cost.paid * line.quantity / cost.quantity
        if not agree(spend, _known(stated := claimed[line.plan_row])):
            order = f"{book.describe(line.key[1:])} from '{line.supplier}'"
            message = f"The spend on {order}, {stated}, is not what the prices give: {spend}."
            yield PlanViolation("figures", message, supplier=line.supplier, item=line.item)
            return


def _known(figure: float) -> float | None:
    return None if math.isnan(figure) else figure


def check_discounts(book: OrderBook) -> Iterator[PlanViolation]:
    """Check each figure in the claimed table of discounts."""
    if book.claim.discounts is None or not book.discounts:
        return
    true = []
    for scope in book.discounts:
        discount = scope.discount
        next_tier = min((start for start in discount.tiers if scope.tier is None or start > scope.tier), default=None)
        figures = {"volume": scope.volume, "tier": scope.tier, "rate": scope.rate, "saving": scope.rate * scope.goods}
        figures |= dict.fromkeys(("next_tier", "next_rate", "to_next_tier"))
        if next_tier is not None:
            rest = next_tier - scope.volume
            figures |= {"next_tier": next_tier, "next_rate": discount.tiers[next_tier], "to_next_tier": rest}
        true.append((f"'{discount.name}' of '{discount.supplier}'", figures))
    stated = [(f"'{row['name']}' of '{row['supplier']}'", row) for row in records(book.claim.discounts)]
    yield from _compare("discount", stated, true, is_priced=book.claim.spend is not None)


def check_charges(book: OrderBook) -> Iterator[PlanViolation]:
    """Check each figure in the claimed table of charges. A group whose amount is 0 or empty may be left out."""
    if book.claim.charges is None or not book.study.charges:
        return

    def named(name: str, group: str | None) -> str:
        return f"'{name}' for {group}" if group else f"'{name}'"

    true = [
        (
            named(group.name, group.label),
            {"amount": group.amount, "paid": group.cost.paid, "goods": group.goods, "waived_from": group.waived_from},
        )
        for group in book.charges
        if group.cost.quantity
    ]
    rows = (row for row in records(book.claim.charges) if row["amount"] or row["paid"])
    stated = [(named(row["name"], row["group"]), row) for row in rows]
    yield from _compare("charge", stated, true, is_priced=book.claim.spend is not None)


def _compare(noun: str, stated: NamedRows, true: NamedRows, is_priced: bool) -> Iterator[PlanViolation]:
    """Yield a violation for each row that is missing, surplus or different. Without prices, a figure may be unknown."""
    unmatched: dict[str, list[tuple[str, Record]]] = defaultdict(list)
    for name, row in stated:
        unmatched[folded(name)].append((name, row))
    for name, figures in true:
        if not (candidates := unmatched[folded(name)]):
            yield PlanViolation("figures", f"The {noun} {name} is not reported.")
            continue
        wrong = [_wrong_columns(row, figures, is_priced) for _, row in candidates]
        nearest = min(range(len(wrong)), key=lambda position: len(wrong[position]))
        _, row = candidates.pop(nearest)
        for column in wrong[nearest]:
            message = f"For the {noun} {name}, {column} is reported as {row[column]}, but is {figures[column]}."
            yield PlanViolation("figures", message)
    for name, _ in (pair for rows in unmatched.values() for pair in rows):
        yield PlanViolation("figures", f"The {noun} {name} is reported, but the plan has none such.")


def _wrong_columns(row: Record, figures: Record, is_priced: bool) -> list[str]:
    def is_true(column: str) -> bool:
        if row[column] is None or figures[column] is None:
            return row[column] is None and (figures[column] is None or not is_priced)
        noise = 1e-11 * figures["next_tier"] if column == "to_next_tier" else 0  # it is a difference
        return math.isclose(row[column], figures[column], rel_tol=1e-11, abs_tol=noise)

    return [column for column in figures if not is_true(column)]


def check_premium(book: OrderBook, most: float | None) -> Iterator[PlanViolation]:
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


def check_supplier_prices(book: OrderBook) -> Iterator[PlanViolation]:
    """Check that each price that is shown in a supplier's own currency converts to what the line's goods cost.

    A price from deliveries has the average rate that those had.
    """
    plan, rates = book.claim.allocation, book.study.rates
    if "supplier_price" not in plan:
        return
    prices, currencies = plan["supplier_price"].tolist(), plan["supplier_currency"].tolist()
    for line in book.won:
        price, currency = prices[line.plan_row], currencies[line.plan_row]
        rate = rates.get(currency, math.nan)
        paid_rate = line.own(PAID_RATE) if line.offer.get(PAID_IN) == currency else None
        goods = [None if math.isnan(price) else price * one * line.quantity for one in (rate, paid_rate or rate)]
        if not any(agree(converted, line.net_goods) for converted in goods):
            order = book.describe(line.key[1:])
            message = f"'{line.supplier}' is shown to ask {price:g} {currency} for {order}, which it does not."
            yield PlanViolation("figures", message, supplier=line.supplier, item=line.item)


def check_criteria(book: OrderBook) -> Iterator[PlanViolation]:
    """Check each criterion's claimed value, its floor on the claimed bounds, and any total value that is claimed."""
    in_money = []
    for name, claimed in book.claim.criteria.items():
        criterion, value = book.study.criteria[name], book.value(name, book.lines)
        worth = 1 if criterion.value == "spend" else criterion.worth or 0
        in_money.append(worth * value if criterion.goal == "min" else -worth * value)
        if not agree(value, claimed.value):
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
