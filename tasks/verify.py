"""The check stage: holds a result against the snapshot's tables, with none of the model's code."""

import math
from collections.abc import Iterator

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.result import Result
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of, open_snapshot


class PlanCheckError(SupplymixError):
    """The solver's plan is not what the tables allow. That is a fault in supplymix, never in the study."""


def verify(snapshot: Snapshot, result: Result) -> Result:
    with open_snapshot(snapshot) as connection:
        connection.register("plan", result.allocation)
        whole = snapshot.study.quantities == "whole"
        broken = [*_lines(connection, whole), *_demand(connection, whole), *_spend(connection, result)]
    broken += _grades(snapshot, result)
    if broken:
        headline = "The plan failed its independent check and was not stored. Please report this, with the study."
        raise PlanCheckError("\n".join([headline, *broken]))
    return result


def _offered(connection: duck.Connection, column: str, tables: tuple[str, ...]) -> str:
    cells = [f"{table}.{column}" for table in tables if column in columns_of(connection, table)]
    return f"coalesce({', '.join([*cells, 'NULL::DOUBLE'])})"


def _lines(connection: duck.Connection, whole: bool) -> Iterator[str]:
    limit = _offered(connection, "capacity", ("offers",))
    query = f"""
        SELECT plan.supplier, plan.item, plan.quantity, offers.item IS NOT NULL, {limit}
        FROM plan LEFT JOIN snapshot.offers USING (supplier, item)
    """
    for supplier, item, quantity, offered, capacity in connection.execute(query).fetchall():
        line = f"'{supplier}' gets {quantity:.15g} of '{item}'"
        if not offered:
            yield f"{line}, which it does not offer."
        if capacity is not None and quantity > capacity * (1 + 1e-13):
            yield f"{line}, above its capacity of {capacity:.15g}."
        if whole and quantity % 1:
            yield f"{line}, which is not a whole number."


def _demand(connection: duck.Connection, whole: bool) -> Iterator[str]:
    query = """
        SELECT item, coalesce(demand.quantity, 0), coalesce(bought.quantity, 0)
        FROM snapshot.demand FULL JOIN (SELECT item, fsum(quantity) AS quantity FROM plan GROUP BY item) AS bought
        USING (item)
    """
    for item, asked, bought in connection.execute(query).fetchall():
        met = asked * (1 - 1e-13) <= bought < asked + 1 if whole else math.isclose(bought, asked, rel_tol=1e-8)
        if not met:
            yield f"'{item}' is bought {bought:.15g} times against a demand of {asked:.15g}."


def _spend(connection: duck.Connection, result: Result) -> Iterator[str]:
    price, transport = (_offered(connection, it, ("offers", "suppliers")) for it in ("unit_price", "transport_cost"))
    suppliers = "LEFT JOIN snapshot.suppliers USING (supplier)" if columns_of(connection, "suppliers") else ""
    query = f"""
        SELECT plan.quantity * ({price} + coalesce({transport}, 0)), plan.spend
        FROM plan LEFT JOIN snapshot.offers USING (supplier, item) {suppliers}
    """
    lines = connection.execute(query).fetchall()
    total = None if any(cost is None for cost, _ in lines) else math.fsum(cost for cost, _ in lines)
    if not all(_same(*pair) for pair in [*lines, (total, result.spend)]):
        yield f"The spend, {result.spend} in all, is not what the prices give: {total}."


def _same(one: float | None, other: float | None) -> bool:
    return one is other if one is None or other is None else math.isclose(one, other, rel_tol=1e-11)


def _grades(snapshot: Snapshot, result: Result) -> Iterator[str]:
    lines = result.allocation.set_index(["supplier", "item"])["quantity"]
    measures = result.measures.reindex(lines.index)
    for row in result.criteria.to_dict("records"):
        name, criterion = row["name"], snapshot.study.criteria[row["name"]]
        value = math.fsum(measures[name] * lines)
        if not _same(value, row["value"]):
            yield f"'{name}' is reported as {row['value']:.15g}, but the measures give {value:.15g}."
        if criterion.min_satisfaction and not math.isclose(row["lower"], row["upper"], rel_tol=1e-9):
            worst, best = (row["lower"], row["upper"]) if criterion.goal == "max" else (row["upper"], row["lower"])
            phi = 6 * (value - worst) / (best - worst) - 3 + 1e-6
            grade = 1 if phi >= 3 else 0 if phi <= -3 else 1 / (1 + math.exp(-2 * phi))
            if grade < criterion.min_satisfaction:
                yield f"'{name}' has grade {grade:.6f}, below its floor of {criterion.min_satisfaction:g}."
