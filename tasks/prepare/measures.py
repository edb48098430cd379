"""The measures stage: one number for each offer and criterion (Table 6), in SQL over the snapshot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Market, Snapshot
from supplymix.schemas.inputs import OWN_NUMBERS, PAID, PRICE, TRANSPORT
from supplymix.schemas.study import SPEND, Criterion, Study
from supplymix.schemas.tables import BREAKS, OFFERS, typed
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks import duck
from supplymix.tasks.ingest.attributes import attributes, item_columns
from supplymix.tasks.ingest.snapshot import columns_of, open_snapshot
from supplymix.tasks.prepare.weights import term_score


def derive_measures(snapshot: Snapshot) -> Market:
    study = snapshot.study
    with open_snapshot(snapshot) as connection:
        sql = _Query(study, columns_of(connection, "offers"), columns_of(connection, "suppliers"))
        rows = connection.execute(sql.text()).df().astype({"supplier": "str", "item": "str"})
        demand = connection.execute("SELECT item, quantity FROM snapshot.demand ORDER BY item").df()
        breaks = (
            connection.execute("FROM snapshot.price_breaks").df()
            if "price_breaks" in snapshot.files
            else pd.DataFrame()
        )
        cells, of_item = (
            _for_rules(connection, snapshot) if study.rules else (pd.DataFrame(index=rows.index), frozenset())
        )

    measures = pd.DataFrame(
        {name: rows[f"measure_{n}"].to_numpy(dtype=float) for n, name in enumerate(study.criteria)},
        index=pd.MultiIndex.from_frame(rows[["supplier", "item"]]),
    )
    if faults := list(_unmeasured(measures, snapshot)):
        raise InputError(faults)
    warnings = (*_stand_ins(rows, study), *_doubtful_money(rows, sql))
    return Market(
        rows[list(OFFERS.columns)],
        demand.astype({"item": "str"}),
        measures,
        typed(breaks, BREAKS),
        cells,
        of_item,
        warnings,
    )


def _for_rules(connection: duck.Connection, snapshot: Snapshot) -> tuple[pd.DataFrame, frozenset[str]]:
    tables: dict[str, pd.DataFrame] = {
        it: connection.execute(f"FROM snapshot.{it}").df() for it in ("suppliers", "demand") if it in snapshot.files
    }
    query = "FROM snapshot.offers SEMI JOIN snapshot.demand USING (item) ORDER BY item, supplier"
    tables["offers"] = connection.execute(query).df()
    columns = dict.fromkeys(column for rule in snapshot.study.rules for column in rule.columns)
    return attributes(tables["offers"], tables, columns), item_columns(tables)


class _Query:
    """Criteria go by position, and users' words reach the SQL only quoted."""

    def __init__(self, study: Study, offers: dict[str, str], suppliers: dict[str, str]) -> None:
        self.study = study
        self.holders = {"offers": offers, "suppliers": suppliers}

    def has(self, column: str) -> bool:
        return any(column in columns for columns in self.holders.values())

    def text(self) -> str:
        criteria = list(enumerate(self.study.criteria.values()))
        own = [f"{self._own(it, table)} AS {it}" for table, columns in OWN_NUMBERS.items() for it in sorted(columns)]
        past = self._own if self.study.history else lambda _: "NULL::DOUBLE"
        suppliers = "LEFT JOIN snapshot.suppliers USING (supplier)" if self.holders["suppliers"] else ""
        return f"""
            WITH given AS (
                SELECT offers.supplier, offers.item, {", ".join(own)},
                    {past("deliveries")} AS deliveries,
                    {past(PAID)} + coalesce({self._column(TRANSPORT)}, 0) AS unit_paid,
                    {self._column(SPEND)} AS unit_spend,
                    {self._column(PRICE)} AS unit_price, {self._column(TRANSPORT)} AS transport,
                    {", ".join(f"{self._given(it)} AS given_{n}" for n, it in criteria)}
                FROM snapshot.offers {suppliers}
                WHERE offers.item IN (SELECT item FROM snapshot.demand)
                WINDOW {_ITEM}
            ), known AS (
                SELECT *, {", ".join(f"{_known(it, f'given_{n}')} AS known_{n}" for n, it in criteria)}
                FROM given WINDOW {_ITEM}
            )
            SELECT *, {", ".join(f"{_filled(it, f'known_{n}')} AS measure_{n}" for n, it in criteria)}
            FROM known WINDOW {_ITEM}
            ORDER BY item, supplier
        """

    def _own(self, name: str, table: str = "offers") -> str:
        """A version stored before a column had a meaning may hold it as text, which then played no part."""
        return f"{table}.{name}" if self.holders[table].get(name) == "DOUBLE" else "NULL::DOUBLE"

    def _column(self, name: str) -> str:
        """The offer's own cell, or else its supplier's."""
        if name == SPEND:
            return f"({self._column(PRICE)} + coalesce({self._column(TRANSPORT)}, 0))"
        cells = [f"{table}.{duck.identifier(name)}" for table, columns in self.holders.items() if name in columns]
        return f"coalesce({', '.join(cells)})" if cells else "NULL::DOUBLE"

    def _given(self, criterion: Criterion) -> str:
        first, *second = map(self._column, criterion.columns)
        if criterion.ratio:
            return self._shrunk(first, second[0]) if self._shrinks(criterion) else f"{first} / nullif({second[0]}, 0)"
        if criterion.rating:
            scale = self.study.scale.items()
            scores = " ".join(f"WHEN {duck.literal(word)} THEN {_double(term_score(term))}" for word, term in scale)
            return f"CASE {first} {scores} END"
        return first

    def _shrinks(self, criterion: Criterion) -> bool:
        return bool(self.study.history and self.study.history.shrinkage and criterion.columns[1] == "units_received")

    def _shrunk(self, part: str, whole: str) -> str:
        """As if the offer had `shrinkage` more deliveries at its item's pooled rate."""
        assert self.study.history
        rate, count = f"({part} / nullif({whole}, 0))", self._own("deliveries")
        pooled = " / ".join(f"sum(CASE WHEN {rate} IS NOT NULL THEN {it} END) OVER item" for it in (part, whole))
        prior = _double(self.study.history.shrinkage)
        return (
            f"CASE WHEN {count} > 0 THEN {rate} + ({pooled} - {rate}) * {prior} / ({count} + {prior}) ELSE {rate} END"
        )


# Ordered, so that sums are added up the same way in every run.
_ITEM = "item AS (PARTITION BY item ORDER BY supplier ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"


def _known(criterion: Criterion, given: str) -> str:
    if not criterion.share:
        return given
    # Offers that all say 0 are alike, and alike offers have equal shares.
    alike = f"WHEN {given} = 0 THEN 1 / count({given}) OVER item" if criterion.missing is None else ""
    return f"CASE WHEN sum({given}) OVER item > 0 THEN {given} / sum({given}) OVER item {alike} END"


def _filled(criterion: Criterion, known: str) -> str:
    """A stand-in comes from the item's other offers, or from all offers if none of the item's is known."""
    if criterion.missing is None:
        return known
    if not isinstance(criterion.missing, str):
        return f"coalesce({known}, {_double(criterion.missing)})"
    pick = "avg" if criterion.missing == "mean" else "max" if criterion.goal == "min" else "min"
    return f"coalesce({known}, {pick}({known}) OVER item, (SELECT {pick}({known} ORDER BY {known}) FROM known))"


def _double(number: float) -> str:
    return f"'{number!r}'::DOUBLE"


def _unmeasured(measures: pd.DataFrame, snapshot: Snapshot) -> Iterator[Fault]:
    """Ingest has reported the single cells. What is left concerns a whole column."""
    for name, values in measures.items():
        if values.isna().any():
            problem = f"no offer has a value for '{name}' to stand in for the missing ones. Give 'missing' a number."
            yield Fault(snapshot.files["offers"], problem)
        for supplier, item in values.index[np.isinf(values) | (values > 1e18)]:
            problem = f"'{name}' divides by almost 0 in the offer of '{supplier}' for '{item}'. Correct the divisor."
            yield Fault(snapshot.files["offers"], problem)


def _stand_ins(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    for n, (name, criterion) in enumerate(study.criteria.items()):
        if (gaps := rows[f"known_{n}"].isna()).any():
            yield f"'{name}' is not known for {_offers(rows[gaps])}; 'missing: {criterion.missing}' stands in."
        elif (
            criterion.share
            and not rows[f"given_{n}"].all()
            and (totals := rows.groupby("item")[f"given_{n}"].sum()).eq(0).any()
        ):
            items = quoted(totals.index[totals == 0])
            yield f"{criterion.share} is 0 in every offer for {items}, so '{name}' gives those offers equal shares."


def _doubtful_money(rows: pd.DataFrame, sql: _Query) -> Iterator[str]:
    if not sql.has(PRICE):
        yield f"The offers have no {PRICE}, so the spend is not known."
        return
    if (unpriced := rows[PRICE].isna()).any():
        yield f"{PRICE} is empty in {_offers(rows[unpriced])}; an award there leaves the spend unknown."
    if (free := rows[PRICE] == 0).any():
        yield f"{PRICE} is 0 in {_offers(rows[free])}."
    if sql.has(TRANSPORT) and (carried := rows["transport"].isna()).any():
        yield f"{TRANSPORT} is empty in {_offers(rows[carried])}; spend counts no transport there."


def _offers(rows: pd.DataFrame) -> str:
    return f"{counted(len(rows), 'offer')} ({listed(rows['supplier'] + ' for ' + rows['item'], 3)})"
