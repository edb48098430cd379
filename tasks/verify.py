"""The check stage: holds a result against the snapshot's tables, with none of the model's code."""

import math
from collections.abc import Iterator

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.result import Result
from supplymix.schemas.verdicts import Violation
from supplymix.schemas.wording import amount, apart
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of, open_snapshot


class PlanCheckError(SupplymixError):
    """The solver's plan is not what the tables allow. That is a fault in supplymix, never in the study."""


def verify(snapshot: Snapshot, result: Result) -> Result:
    if broken := violations(snapshot, result):
        headline = "The plan failed its independent check and was not stored. Please report this, with the study."
        raise PlanCheckError("\n".join([headline, *(violation.message for violation in broken)]))
    return result


def violations(snapshot: Snapshot, result: Result) -> list[Violation]:
    with open_snapshot(snapshot) as connection:
        connection.register("plan", result.allocation)
        whole = snapshot.study.quantities == "whole"
        found = [*_demand(connection, whole), *_lines(connection, whole), *_spend(connection, result)]
    return [*found, *_grades(snapshot, result)]


def _offered(connection: duck.Connection, column: str, tables: tuple[str, ...]) -> str:
    cells = [f"{table}.{column}" for table in tables if column in columns_of(connection, table)]
    return f"coalesce({', '.join([*cells, 'NULL::DOUBLE'])})"


def _demand(connection: duck.Connection, whole: bool) -> Iterator[Violation]:
    query = """
        SELECT item, coalesce(demand.quantity, 0), coalesce(bought.quantity, 0)
        FROM snapshot.demand FULL JOIN (SELECT item, fsum(quantity) AS quantity FROM plan GROUP BY item) AS bought
        USING (item) ORDER BY item
    """
    for item, asked, bought in connection.execute(query).fetchall():
        needed = math.ceil(asked - min(asked * 1e-14, 0.4)) if whole else asked
        if abs(bought - needed) > (1e-6 if whole else 1e-8 * needed):
            by = f"{amount(round(abs(bought - needed), 9))} {'under' if bought < needed else 'over'}"
            message = f"The plan buys {amount(bought)} of '{item}', {by} its demand of {amount(needed)}."
            yield Violation("demand", message, item=item, limit=needed, found=bought)


def _lines(connection: duck.Connection, whole: bool) -> Iterator[Violation]:
    limit = _offered(connection, "capacity", ("offers",))
    query = f"""
        SELECT plan.supplier, plan.item, plan.quantity, offers.item IS NOT NULL, {limit}
        FROM plan LEFT JOIN snapshot.offers USING (supplier, item) ORDER BY plan.item, plan.supplier
    """
    for supplier, item, quantity, offered, capacity in connection.execute(query).fetchall():
        broken: list[tuple[str, str, float | None]] = []
        if not offered:
            broken.append(("offer", "which it does not offer", None))
        if capacity is not None and quantity > capacity * (1 + 1e-13):
            broken.append(("capacity", f"above its capacity of {amount(capacity)}", capacity))
        if whole and quantity % 1:
            broken.append(("whole_units", "which is not a whole number", None))
        for kind, why, most in broken:
            message = f"'{supplier}' gets {amount(quantity)} of '{item}', {why}."
            yield Violation(kind, message, supplier=supplier, item=item, limit=most, found=quantity)


def _spend(connection: duck.Connection, result: Result) -> Iterator[Violation]:
    price, transport = (_offered(connection, it, ("offers", "suppliers")) for it in ("unit_price", "transport_cost"))
    suppliers = "LEFT JOIN snapshot.suppliers USING (supplier)" if columns_of(connection, "suppliers") else ""
    query = f"""
        SELECT plan.quantity * ({price} + coalesce({transport}, 0)), plan.spend
        FROM plan LEFT JOIN snapshot.offers USING (supplier, item) {suppliers}
    """
    lines = connection.execute(query).fetchall()
    total = None if any(cost is None for cost, _ in lines) else math.fsum(cost for cost, _ in lines)
    if not all(_same(*pair) for pair in [*lines, (total, result.spend)]):
        yield Violation("figures", f"The spend, {result.spend} in all, is not what the prices give: {total}.")


def _same(one: float | None, other: float | None) -> bool:
    return one is other if one is None or other is None else math.isclose(one, other, rel_tol=1e-11)


def _grades(snapshot: Snapshot, result: Result) -> Iterator[Violation]:
    lines = result.allocation.set_index(["supplier", "item"])["quantity"]
    measures = result.measures.reindex(lines.index)
    for row in result.criteria.to_dict("records"):
        name, criterion = row["name"], snapshot.study.criteria[row["name"]]
        value = math.fsum(measures[name] * lines)
        if not _same(value, row["value"]):
            yield Violation(
                "figures", f"'{name}' is reported as {row['value']:.15g}, but the measures give {value:.15g}."
            )
        if criterion.min_satisfaction and not math.isclose(row["lower"], row["upper"], rel_tol=1e-9):
            worst, best = (row["lower"], row["upper"]) if criterion.goal == "max" else (row["upper"], row["lower"])
            phi = 6 * (value - worst) / (best - worst) - 3 + 1e-6
            grade = 1 if phi >= 3 else 0 if phi <= -3 else 1 / (1 + math.exp(-2 * phi))
            if grade < criterion.min_satisfaction:
                floor = criterion.min_satisfaction
                message = f"'{name}' has grade {apart(grade, floor)}, below its floor of {floor:g}."
                yield Violation("min_satisfaction", message, criterion=name, limit=floor, found=row["satisfaction"])
