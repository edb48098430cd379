"""A study's tables as a what-if changes them. They are order lines, so one site of an offer can be changed alone."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import InputTables, Market
from supplymix.schemas.inputs import (
    CAPACITY,
    EXCLUDED,
    FIXED,
    MIN_ORDER,
    OWN_NUMBERS,
    PRICE,
    currency_column,
    factor_column,
)
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Mask, Vector, round_all_significant
from supplymix.schemas.rows import is_among
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.study import Study
from supplymix.schemas.tenders import Charge
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.attributes import attributes, matching
from supplymix.tasks.ingest.computed import compute_tables
from supplymix.tasks.model.groups import figures, group_labels, group_numbers, passing


def scenario_tables(lines: InputTables, study: Study, scenario: Scenario) -> InputTables:
    """Scale and exclude. An excluded offer stays, with no capacity, so that shares and stand-ins remain the base's."""
    tables = {name: rows.copy() for name, rows in lines.items()}
    offers = tables["offers"]
    base = compute_tables(study, lines).tables if study.has_computed_columns else lines

    def matches(rows: pd.DataFrame, where: Mapping[str, Sequence[str]]) -> "pd.Series[bool]":
        cells, chosen = attributes(rows, base, where), pd.Series(True, rows.index)
        for column, values in where.items():
            chosen &= matching(cells[column], values)
        return chosen

    for scaling in scenario.scale:
        # A row of demand that nobody offers can be picked only by its own cells.
        rows = matches(base["demand"], scaling.where) if set(scaling.where) <= set(base["demand"]) else None
        scale_column(tables, study, scaling.column, matches(base["offers"], scaling.where), scaling.by, rows)
    for column, values in scenario.exclude.items():
        # Formulas may read or make the capacity, so there it is taken away after them.
        marked, mark = (EXCLUDED, 1.0) if study.formulas else (CAPACITY, 0.0)
        cells = offers.get(marked, pd.Series(index=offers.index, dtype=float))
        offers[marked] = cells.mask(matches(base["offers"], {column: values}), mark)
    return tables


def scale_column(
    tables: dict[str, pd.DataFrame],
    study: Study,
    column: str,
    chosen: "pd.Series[bool]",
    factor: float | Vector,
    demand_rows: "pd.Series[bool] | None" = None,
) -> None:
    """Multiply a column in place for the chosen lines, in the table that holds it. A price takes its tiers along.

    Of a column that a formula makes, it is the result that is multiplied. For a column of the demand, `demand_rows`
    takes the place of the rows that the chosen lines serve.
    """
    offers, suppliers = tables["offers"], tables.get("suppliers", pd.DataFrame())
    if column in study.formulas:
        offers[factor_column(column)] = offers.get(factor_column(column), 1.0) * np.where(chosen, factor, 1.0)
        return
    if column in suppliers and suppliers[column].dtype == float and column not in OWN_NUMBERS["suppliers"]:
        inherits = offers.reindex(columns=[column])[column].isna()
        for name in (name for name in (column, currency_column(column)) if name in suppliers):
            inherited = offers[SUPPLIER].map(suppliers.set_index(SUPPLIER)[name]).astype(suppliers[name].dtype)
            offers[name] = offers[name].mask(inherits, inherited) if name in offers else inherited.where(inherits)
    keys = study.key_columns.of_lines(offers.columns)
    table_keys = {"offers": keys.offer, "suppliers": [SUPPLIER], "demand": keys.demand, "price_breaks": keys.offer}
    names = [next(name for name in table_keys if name in tables and column in tables[name].select_dtypes(float))]
    if column == PRICE and "price_breaks" in tables:
        names.append("price_breaks")
    for name in names:
        table, key = tables[name], table_keys[name]
        rows = is_among(table[key], offers[key][chosen])
        if name == "demand" and demand_rows is not None:
            rows = demand_rows.to_numpy()
        table.loc[rows, column] = round_all_significant(table[column][rows] * factor, 14)


def require_whole_figures(study: Study, market: Market) -> None:
    """Raise InputError if a figure that holds for several lines together was scaled for only some of them."""
    advice = "It is one figure for all of those, so let 'where' pick all of them or none."
    if found := next(_divided_figures(study, market), None):
        raise InputError([Fault("study.yaml", f"the scenario scales {found}. {advice}", column="scale")])


def _divided_figures(study: Study, market: Market) -> Iterator[str]:
    """Yield the words for each column that has two values in one offer, or in one group of a rule or a charge."""
    for column in (MIN_ORDER, FIXED) if market.offer_numbers is not None else ():
        if (is_divided := _differs_within(market.offers[column].to_numpy(), market.offer_index)).any():
            offer = market.offers[is_divided].iloc[0]
            yield f"{column} for only some of the rows that the offer of '{offer[SUPPLIER]}' for '{offer[ITEM]}' serves"
    parts: list[Rule | Charge] = [*study.rules, *study.charges]
    for part, column in [(own, name) for own in parts for name in own.figure_columns]:
        cells = np.where(passing(market, part.where), figures(market, column), np.nan)
        if (is_divided := _differs_within(cells, group_numbers(market, part.per))).any():
            group = listed(group_labels(market, part.per)[is_divided][0])
            yield f"{column} for only some of the offers that '{part.name}' groups{f' under {group}' if group else ''}"


def _differs_within(cells: Vector, groups: np.ndarray) -> Mask:
    """Return the lines whose group has more than one value."""
    return np.asarray(pd.Series(cells).groupby(groups).transform("nunique") > 1)
