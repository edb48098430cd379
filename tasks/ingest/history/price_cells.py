"""Sum the priced deliveries, in DuckDB, into cells: an offer's lines in one short period. Find who sold when."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from supplymix.schemas import tables
from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.keys import BASE_KEYS, ITEM, KeyColumns
from supplymix.schemas.numeric import Indices
from supplymix.tasks import duck
from supplymix.tasks.ingest.history.receipts import exact_sum, open_records

# An item's history is cut into this many periods, of a day at the least and 30 days at the most.
_PERIODS, _LONGEST_PERIOD = 36, 30
# In days. A pause ends an offer's spell of selling if it is this many times its usual one, within these limits.
_UNUSUAL, _SHORTEST_PAUSE, _LONGEST_PAUSE = 4, 183, 366
_SHORTEST_SPELL = 92  # a shorter one counts as this long


@dataclass(frozen=True, eq=False)
class PriceCells(tables.Guarded):
    """The offers that have priced deliveries, and their cells, which name an offer by its position in `offers`.

    An `age` is in days before the item's last delivery. A `series` is those of an item's offers that sold at comparable
    times, directly or through others. `after_credits` is the part of an offer's prices that credits leave.
    The cells are sorted by series, from the latest period back.

    With sites, an offer here is a record: each has a price of its own, and all of an item's show how its level moved.
    """

    offers: pd.DataFrame
    cells: pd.DataFrame
    keys: KeyColumns = BASE_KEYS

    schemas: ClassVar[tables.Schemas] = {"offers": tables.PRICED_OFFERS, "cells": tables.PRICE_CELLS}

    @cached_property
    def contests(self) -> Indices:
        """For each offer, a number that it shares with its rivals: the item's offers, or those for the same site.

        Where one of an item's offers serves any site, all of them are rivals.
        """
        items, sites = self.offers[ITEM], self.offers[list(self.keys.demand_by)]
        named = [cells.where((cells != "").groupby(items).transform("all"), "") for _, cells in sites.items()]
        return np.asarray(self.offers.groupby([items, *named], sort=False).ngroup())

    @cached_property
    def pools(self) -> Indices:
        """For each offer, a number that it shares with the rivals in its series, whose prices compare with its own."""
        return np.asarray(self.offers.groupby([self.offers["series"], self.contests], sort=False).ngroup())


def price_cells(receipts: Receipts, with_freight: bool = False) -> PriceCells:
    """Return the cells of all lines that have a price and are not returns, at the exchange rates of the as-of date."""
    keys, key = receipts.keys, ", ".join(receipts.keys.offer)
    with open_records(receipts) as connection:
        connection.execute(f"""
            CREATE TEMP VIEW priced AS
            SELECT * REPLACE ((value {"+ coalesce(freight, 0)" * with_freight}) * rate_change AS value) FROM receipts
            WHERE NOT is_return AND value >= 1e-9 AND quantity >= 1e-9
        """)
        _create_credits(connection, key)
        _create_cells(connection, keys, receipts.is_dated)
        offers = connection.execute(f"""
            SELECT {key}, sum(lines)::DOUBLE AS deliveries, min(youngest)::DOUBLE AS age,
                {exact_sum("latest_value")} / {exact_sum("latest_quantity")} AS latest_price,
                coalesce(any_value(after_credits), 1) AS after_credits
            FROM cells LEFT JOIN credits USING ({key}) GROUP BY offer, {key} ORDER BY offer
        """).df()
        cells = connection.execute("SELECT offer, period, age, quantity, value FROM cells ORDER BY offer, cell").df()
        series = _comparable_series(connection, len(offers))
    cells = cells.assign(series=series[cells["offer"]]).sort_values(["series", "period"], kind="stable")
    offers = offers.astype(dict.fromkeys(keys.offer, "str")).assign(series=series)
    return PriceCells(offers, cells.reset_index(drop=True), keys)


def _create_credits(connection: duck.Connection, key: str) -> None:
    """Create `credits`. A return at a price that its offer has charged is only goods; the rest of it is a credit."""
    connection.execute(f"""
        CREATE TABLE credits AS
        WITH returns AS (
            SELECT {key}, quantity, value * rate_change AS value FROM receipts WHERE is_return AND value > 0
        ), charged AS (
            SELECT {key}, min(value / quantity) AS lowest, max(value / quantity) AS highest,
                {exact_sum("value")} AS paid
            FROM priced SEMI JOIN returns USING ({key}) GROUP BY ALL
        )
        SELECT {key}, paid - {exact_sum("value")} AS net,
            paid - {exact_sum("greatest(quantity * lowest, least(value, quantity * highest))")} AS kept,
            net / kept AS after_credits
        FROM returns JOIN charged USING ({key}) GROUP BY {key}, paid HAVING net > 0 AND kept > 0
    """)


def _create_cells(connection: duck.Connection, keys: KeyColumns, is_dated: bool) -> None:
    """Create `cells`. Undated lines are all of one period, and are dealt into cells by their figures."""
    key = ", ".join(keys.offer)
    connection.execute(f"""
        CREATE TABLE cells AS
        WITH items AS (
            SELECT {ITEM}, max(day) AS last_day,
                greatest(1, least({_LONGEST_PERIOD}, (max(day) - min(day)) // {_PERIODS})) AS days
            FROM priced GROUP BY ALL
        ), lines AS (
            SELECT *, last_day - day AS age, age // days AS period,
                {"period" if is_dated else f"hash(quantity, value) % {_PERIODS}"} AS cell
            FROM priced JOIN items USING ({ITEM})
        ), last_days AS (
            SELECT {key}, min(age) AS last_age FROM lines GROUP BY ALL
        )
        SELECT {key}, cell, min(period)::BIGINT AS period, count(*) AS lines, avg(age) AS age,
            min(age) AS youngest, max(age) AS oldest, {exact_sum("quantity")} AS quantity,
            {exact_sum("value")} AS value,
            {exact_sum("value", "age = last_age")} AS latest_value,
            {exact_sum("quantity", "age = last_age")} AS latest_quantity,
            dense_rank() OVER (ORDER BY {", ".join(keys.offer_order)}) - 1 AS offer
        FROM lines JOIN last_days USING ({key}) GROUP BY {key}, cell
    """)


def _comparable_series(connection: duck.Connection, count: int) -> Indices:
    """Return each offer's series. Spells that overlap make one era, and offers that share an era make one series."""
    eras = connection.execute(f"""
        WITH gaps AS (
            SELECT *, youngest - lag(oldest) OVER (PARTITION BY offer ORDER BY cell) AS gap FROM cells
        ), pauses AS (
            SELECT *, gap > least(
                {_LONGEST_PAUSE}, greatest({_SHORTEST_PAUSE}, {_UNUSUAL} * median(gap) OVER (PARTITION BY offer))
            ) AS is_new
            FROM gaps
        ), numbered AS (
            SELECT *, count(*) FILTER (is_new) OVER (PARTITION BY offer ORDER BY cell) AS spell FROM pauses
        ), spells AS (
            SELECT {ITEM}, offer, (min(youngest) + max(oldest)) / 2 AS middle,
                least(min(youngest), middle - {_SHORTEST_SPELL / 2}) AS near,
                greatest(max(oldest), middle + {_SHORTEST_SPELL / 2}) AS far
            FROM numbered GROUP BY {ITEM}, offer, spell
        ), starts AS (
            SELECT *, near > max(far) OVER (
                PARTITION BY {ITEM} ORDER BY near, offer ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
            ) IS NOT FALSE AS is_new
            FROM spells
        )
        SELECT offer, count(*) FILTER (is_new) OVER (ORDER BY {ITEM}, near, offer) AS era FROM starts
    """).df()
    links = sparse.csr_array((np.ones(len(eras)), (eras["offer"], count + eras["era"])), (count + len(eras) + 1,) * 2)
    return np.asarray(pd.factorize(connected_components(links, directed=False)[1][:count])[0])
