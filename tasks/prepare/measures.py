"""The measures stage: derive one number for each offer and criterion (the paper's Table 6), in SQL."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import ComputedTables, Market, Snapshot
from supplymix.schemas.inputs import CURRENT_PART, OWN_NUMBERS, PAID, PRICE, TRANSPORT
from supplymix.schemas.keys import OFFER_NUMBER, SUPPLIER, KeyColumns
from supplymix.schemas.numeric import Indices
from supplymix.schemas.study import SPEND, Criterion, Study
from supplymix.schemas.tables import BREAKS, OFFER_FIGURES, typed
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks import duck
from supplymix.tasks.ingest.attributes import attributes, item_columns
from supplymix.tasks.ingest.checks.consistency import describe_offers
from supplymix.tasks.ingest.computed import cells_for_offers
from supplymix.tasks.ingest.snapshot import columns_of, open_computed
from supplymix.tasks.prepare.weights import term_score

_NULL = "NULL::DOUBLE"
_COPIES = duck.identifier("copies of the record")
# No cell is this large, so a measure above it comes from a divisor of almost 0.
_MAX_MEASURE = 1e18


def derive_measures(snapshot: Snapshot) -> Market:
    """Return the offers for the items in demand, with their measures and all else that the model needs of them."""
    study, computed = snapshot.study, snapshot.computed
    keys = study.key_columns.of_lines(computed.offers.columns if computed else ())
    demand_key = duck.identifiers(keys.demand)
    with open_computed(snapshot) as connection:
        query = _MeasuresQuery(study, columns_of(connection, "offers"), columns_of(connection, "suppliers"))
        rows = connection.execute(query.sql()).df().astype(dict.fromkeys(keys.offer, "str"))
        demand = connection.execute(f"SELECT {demand_key}, quantity FROM snapshot.demand ORDER BY {demand_key}").df()
        has_breaks = "price_breaks" in snapshot.files
        breaks = connection.execute("FROM snapshot.price_breaks").df() if has_breaks else pd.DataFrame()
        if study.attribute_columns or study.rules or study.charges:
            rule_attributes, describing_items = _rule_attributes(connection, snapshot, keys)
        else:
            rule_attributes, describing_items = pd.DataFrame(index=rows.index), frozenset()

    measures = pd.DataFrame(
        {name: rows[f"measure_{number}"].to_numpy(dtype=float) for number, name in enumerate(study.criteria)},
        index=pd.MultiIndex.from_frame(rows[keys.offer]),
    )
    if faults := list(_measure_faults(measures, snapshot.files["offers"])):
        raise InputError(faults)
    market = Market(
        offers=rows[[*keys.offer, *OFFER_FIGURES]],
        demand=demand.astype(dict.fromkeys(keys.demand, "str")),
        measures=measures,
        breaks=typed(breaks, BREAKS, keys.extra),
        attributes=rule_attributes,
        item_columns=describing_items,
        warnings=(*_imputation_warnings(rows, study), *_price_warnings(rows, study, query)),
        keys=keys,
        offer_numbers=_offer_numbers(computed.offers) if computed else None,
        current_parts=computed.offers[CURRENT_PART].to_numpy()
        if computed and CURRENT_PART in computed.offers
        else None,
    )
    return _with_slopes_and_quotes(market, study, computed, rows) if computed and study.has_computed_columns else market


def _offer_numbers(lines: pd.DataFrame) -> Indices | None:
    """Return the number of each line's offer, counted from 0; None if no offer has several lines."""
    return pd.factorize(lines[OFFER_NUMBER])[0] if OFFER_NUMBER in lines and not lines[OFFER_NUMBER].is_unique else None


def _with_slopes_and_quotes(market: Market, study: Study, computed: ComputedTables, rows: pd.DataFrame) -> Market:
    """Add how each measure of a formula moves with the price, and the currency of each offer.

    A ratio moves by its column's slope ÷ its divisor, and a share in proportion to its column. A stand-in for a missing
    value does not move.
    """
    tables = {"offers": computed.offers} | ({} if computed.suppliers is None else {"suppliers": computed.suppliers})

    def cells(column: str) -> pd.Series:
        return rows["unit_spend"] if column == SPEND else cells_for_offers(tables, column)

    slopes = {}
    for number, (name, criterion) in enumerate(study.criteria.items()):
        if (column := criterion.columns[0]) not in computed.slopes:
            continue
        known, slope = rows[f"known_{number}"], computed.slopes[column]
        if criterion.ratio:
            slope = slope / cells(criterion.ratio[1])
        elif criterion.share:
            slope = slope * known / cells(column)
        slopes[name] = slope.where(known.notna() & np.isfinite(slope), 0.0)
    return replace(
        market,
        slopes=pd.DataFrame(slopes) if slopes else None,
        transport_slopes=computed.slopes[TRANSPORT].to_numpy() if TRANSPORT in computed.slopes else None,
        quotes=computed.quotes,
    )


def _rule_attributes(
    connection: duck.Connection, snapshot: Snapshot, keys: KeyColumns
) -> tuple[pd.DataFrame, frozenset[str]]:
    """Return the study's attribute columns for each offer, in the market's order, and those that describe items."""
    tables: dict[str, pd.DataFrame] = {
        name: connection.execute(f"FROM snapshot.{name}").df()
        for name in ("suppliers", "demand")
        if name in snapshot.files
    }
    tables["offers"] = connection.execute(f"""
        FROM snapshot.offers SEMI JOIN snapshot.demand USING ({duck.identifiers(keys.demand)})
        ORDER BY {duck.identifiers(keys.offer_order)}
    """).df()
    return attributes(tables["offers"], tables, snapshot.study.attribute_columns), item_columns(tables)


class _MeasuresQuery:
    """Builds the query that takes the nth criterion through three steps.

    `given_N` is the offer's value, ratio or rating; `known_N` is that or, for a share, its part of the item's total;
    and `measure_N` has the missing values filled in. Criteria go by position, and users' words reach the SQL only
    quoted.
    """

    def __init__(self, study: Study, offer_columns: dict[str, str], supplier_columns: dict[str, str]) -> None:
        self._study = study
        self._types = {"offers": offer_columns, "suppliers": supplier_columns}
        self._shares_records = bool(study.history and study.key_columns.extra) and "units_received" in offer_columns

    def has(self, column: str, table: str | None = None) -> bool:
        """Tell whether the table has the column; with none named, whether the offers or the suppliers do."""
        return any(column in columns for name, columns in self._types.items() if table in (None, name))

    def sql(self) -> str:
        """Return the query. It gives a row for each offer for an item in demand, in order of item and supplier."""
        keys = self._study.key_columns.of_lines(self._types["offers"])
        given, known, measures = [], [], []
        for number, criterion in enumerate(self._study.criteria.values()):
            given.append(f"{self._given(criterion)} AS given_{number}")
            known.append(f"{_known(criterion, f'given_{number}')} AS known_{number}")
            measures.append(f"{_imputed(criterion, f'known_{number}')} AS measure_{number}")
        suppliers = f"LEFT JOIN snapshot.suppliers USING ({SUPPLIER})" if self._types["suppliers"] else ""
        offer_key, demand_key = duck.identifiers(keys.offer, "offers"), duck.identifiers(keys.demand)
        # Ordered, so that sums are added up the same way in every run.
        window, window_of_join = (
            f"""same_item AS (
                PARTITION BY {duck.identifiers(keys.demand, table)}
                ORDER BY {duck.identifiers([SUPPLIER, *keys.labels], table)}
                ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
            )"""
            for table in ("", "offers")
        )
        copies = f"count(units_received) OVER (PARTITION BY {demand_key}, {SUPPLIER})"
        return f"""
            WITH offers AS (
                SELECT *{f", greatest(1, {copies}) AS {_COPIES}" if self._shares_records else ""}
                FROM snapshot.offers SEMI JOIN snapshot.demand USING ({demand_key})
            ), given AS (
                SELECT {offer_key}, {", ".join(self._terms_and_prices())}, {", ".join(given)}
                FROM offers {suppliers} WINDOW {window_of_join}
            ), known AS (
                SELECT *, {", ".join(known)} FROM given WINDOW {window}
            )
            SELECT *, {", ".join(measures)} FROM known WINDOW {window}
            ORDER BY {duck.identifiers(keys.offer_order)}
        """

    def _terms_and_prices(self) -> list[str]:
        """Return the select list of an offer's order terms, prices and past deliveries."""
        history = self._study.history
        columns = {
            name: self._own_number(name, table) for table, names in OWN_NUMBERS.items() for name in sorted(names)
        }
        columns |= {
            "deliveries": self._own_number("deliveries") if history else _NULL,
            "unit_paid": f"{self._own_number(PAID) if history else _NULL} + coalesce({self._cell(TRANSPORT)}, 0)",
            "unit_spend": self._cell(SPEND),
            "unit_price": self._cell(PRICE),
            "transport": self._cell(TRANSPORT),
        }
        return [f"{value} AS {name}" for name, value in columns.items()]

    def _own_number(self, name: str, table: str = "offers") -> str:
        """Return SQL for a column of one table, or NULL unless it holds numbers.

        A version that was stored before the column had a meaning may hold it as text, which then played no part.
        """
        return f"{table}.{name}" if self._types[table].get(name) == "DOUBLE" else _NULL

    def _cell(self, name: str) -> str:
        """Return SQL for the offer's own cell, or else its supplier's."""
        if name == SPEND:
            return f"({self._cell(PRICE)} + coalesce({self._cell(TRANSPORT)}, 0))"
        cells = [f"{table}.{duck.identifier(name)}" for table, columns in self._types.items() if name in columns]
        return f"coalesce({', '.join(cells)})" if cells else _NULL

    def _given(self, criterion: Criterion) -> str:
        """Return SQL for the criterion's ratio, the score of its rating, or its column as it is."""
        cells = [self._cell(column) for column in criterion.columns]
        if criterion.ratio:
            history = self._study.history
            if history and history.shrinkage and criterion.columns[1] == "units_received":
                return self._shrunk_rate(cells[0], cells[1], history.shrinkage)
            return f"{cells[0]} / nullif({cells[1]}, 0)"
        if criterion.rating:
            scale = self._study.scale.items()
            scores = " ".join(f"WHEN {duck.literal(word)} THEN {_double(term_score(term))}" for word, term in scale)
            return f"CASE {cells[0]} {scores} END"
        return cells[0]

    def _shrunk_rate(self, part: str, whole: str, shrinkage: float) -> str:
        """Return SQL for rate + (pooled − rate) × shrinkage ÷ (deliveries + shrinkage).

        That is as if the offer had `shrinkage` more deliveries at its item's pooled rate. A supplier's several offers
        for one row of demand have one record, which is pooled once.
        """
        rate, count, prior = f"({part} / nullif({whole}, 0))", self._own_number("deliveries"), _double(shrinkage)
        once = f" / {_COPIES}" if self._shares_records else ""
        pooled = " / ".join(
            f"sum(CASE WHEN {rate} IS NOT NULL THEN {units}{once} END) OVER same_item" for units in (part, whole)
        )
        shrunk = f"{rate} + ({pooled} - {rate}) * {prior} / ({count} + {prior})"
        return f"CASE WHEN {count} > 0 THEN {shrunk} ELSE {rate} END"


def _known(criterion: Criterion, given: str) -> str:
    """Return SQL for the given value or, for a share, its part of the total over the item's offers."""
    if not criterion.share:
        return given
    total = f"sum({given}) OVER same_item"
    # Offers that all say 0 are alike, and alike offers have equal shares.
    all_zero = f"WHEN {given} = 0 THEN 1 / count({given}) OVER same_item" if criterion.missing is None else ""
    return f"CASE WHEN {total} > 0 THEN {given} / {total} {all_zero} END"


def _imputed(criterion: Criterion, known: str) -> str:
    """Return SQL for the known value, or else what the criterion's `missing` says.

    The worst or the mean is that of the item's other offers, or of all offers if none of the item's is known.
    """
    if criterion.missing is None:
        return known
    if not isinstance(criterion.missing, str):
        return f"coalesce({known}, {_double(criterion.missing)})"
    worst = "max" if criterion.goal == "min" else "min"
    pick = "avg" if criterion.missing == "mean" else worst
    return f"coalesce({known}, {pick}({known}) OVER same_item, (SELECT {pick}({known} ORDER BY {known}) FROM known))"


def _double(number: float) -> str:
    """Return SQL for exactly this float. A bare literal would be read as a DECIMAL first."""
    return f"'{number!r}'::DOUBLE"


def _measure_faults(measures: pd.DataFrame, file: str) -> Iterator[Fault]:
    """Yield the faults that show only in the derived measures. Ingest has reported those of single cells."""
    for name, values in measures.items():
        if values.isna().any():
            problem = f"no offer has a value for '{name}' to stand in for the missing ones. Give 'missing' a number."
            yield Fault(file, problem)
        for supplier, item, *_ in values.index[np.isinf(values) | (values > _MAX_MEASURE)]:
            problem = f"'{name}' divides by almost 0 in the offer of '{supplier}' for '{item}'. Correct the divisor."
            yield Fault(file, problem)


def _imputation_warnings(rows: pd.DataFrame, study: Study) -> Iterator[str]:
    """Yield a warning for each criterion whose measure was filled in, or split equally, for some offers."""
    for number, (name, criterion) in enumerate(study.criteria.items()):
        given, unknown = rows[f"given_{number}"], rows[f"known_{number}"].isna()
        if unknown.any():
            yield f"'{name}' is not known for {_count_offers(rows[unknown])}; 'missing: {criterion.missing}' stands in."
        elif criterion.share and not given.all():
            totals = given.groupby([rows[key] for key in study.key_columns.demand]).sum()
            if items := quoted(totals.index[totals == 0].get_level_values(0).unique()):
                yield f"{criterion.share} is 0 in every offer for {items}, so '{name}' gives those offers equal shares."


def _price_warnings(rows: pd.DataFrame, study: Study, query: _MeasuresQuery) -> Iterator[str]:
    """Yield warnings about prices and transport costs that are missing, and prices of 0."""
    if not query.has(PRICE):
        yield f"The offers have no {PRICE}, so the spend is not known."
        return
    if (unpriced := rows[PRICE].isna()).any():
        yield f"{PRICE} is empty in {_count_offers(rows[unpriced])}; an award there leaves the spend unknown."
    # Ingest has warned of a 0 that the offers state among real prices.
    is_told = (rows[PRICE] > 0).any() and not query.has(PRICE, "suppliers") and PRICE not in study.formulas
    if (free := rows[PRICE] == 0).any() and not is_told:
        yield f"{PRICE} is 0 in {_count_offers(rows[free])}."
    if query.has(TRANSPORT) and (no_transport := rows["transport"].isna()).any():
        yield f"{TRANSPORT} is empty in {_count_offers(rows[no_transport])}; spend counts no transport there."


def _count_offers(rows: pd.DataFrame) -> str:
    """Return, say, '2 offers (Aspen for Disc and Beech for Pad)'."""
    return f"{counted(len(rows), 'offer')} ({listed(describe_offers(rows), 3)})"
