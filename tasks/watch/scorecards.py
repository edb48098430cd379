"""Sums each supplier's deliveries by month or quarter, with an index of its prices."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.numeric import Indices, Vector
from supplymix.schemas.tables import typed
from supplymix.schemas.watch import SCORECARDS, Period, Scorecards
from supplymix.tasks import duck
from supplymix.tasks.ingest.history.receipts import exact_sum, net_sum, open_receipts
from supplymix.tasks.ingest.history.sites import item_at_place_sql

_MOST_MONTHS = 25  # which a rolling window of two years may touch


def score_suppliers(receipts: Receipts) -> Scorecards:
    """Return the scorecards: by month, or by quarter if the deliveries span more than two years.

    Returns come off the quantity and the spend, and change no share or price. A line with no price adds no spend.
    An item counts apart at each site, so that a move to a dearer site is no rise in price.
    """
    with open_receipts(receipts, with_unpriced=True) as connection:
        months = duck.value(connection, "SELECT date_diff('month', min(day), max(day)) + 1 FROM receipts")
        period: Period = "month" if (months or 0) <= _MOST_MONTHS else "quarter"
        connection.execute(f"""
            CREATE TABLE cells AS
            SELECT supplier, date_trunc('{period}', day)::DATE AS period, {item_at_place_sql(receipts.sites)} AS item,
                count(*) FILTER (NOT is_return) AS deliveries,
                count(is_late) FILTER (NOT is_return) AS with_due_date,
                count(*) FILTER (is_late AND NOT is_return) AS late,
                {net_sum("quantity")} AS net_quantity,
                {net_sum("value + coalesce(freight, 0)")} AS spend,
                {exact_sum("quantity", "NOT is_return")} AS units,
                {exact_sum("quantity", "value NOTNULL AND NOT is_return")} AS priced_units,
                {exact_sum("quantity", "is_late NOTNULL AND NOT is_return")} AS units_with_due_date,
                {exact_sum("quantity", "is_late AND NOT is_return")} AS units_late,
                {exact_sum("rejected", "NOT is_return")} AS units_rejected,
                {exact_sum("value * rate_change", "NOT is_return")} AS goods
            FROM receipts GROUP BY 1, 2, 3
        """)
        rows = connection.execute(f"""
            SELECT supplier, period::VARCHAR AS period, sum(deliveries)::DOUBLE AS deliveries,
                {exact_sum("net_quantity")} AS quantity, round({exact_sum("spend")}, 2) AS spend,
                sum(late) / nullif(sum(with_due_date), 0) AS late_share,
                coalesce({exact_sum("units_late")}, 0) / nullif({exact_sum("units_with_due_date")}, 0)
                    AS late_unit_share,
                {exact_sum("units_rejected")} / nullif({exact_sum("units")}, 0) AS reject_share
            FROM cells GROUP BY ALL ORDER BY supplier, period
        """).df()
        prices = connection.execute("""
            SELECT * FROM (
                SELECT dense_rank() OVER (ORDER BY supplier, period) - 1 AS row,
                    dense_rank() OVER (ORDER BY supplier, item) - 1 AS offer, goods, priced_units AS units
                FROM cells
            ) WHERE goods > 0 AND units > 0 ORDER BY ALL
        """).fetchnumpy()
    row, offer, goods, units = map(np.asarray, prices.values())
    rows["price_index"] = _price_index(pd.factorize(rows["supplier"])[0], row, offer, goods, units)
    return Scorecards(period, typed(rows, SCORECARDS))


def _price_index(supplier: Indices, row: Indices, offer: Indices, goods: Vector, units: Vector) -> Vector:
    """Return the weighted time-product dummy index of each row, which is a supplier's period.

    It fits log price = the offer's level + the period's level, weighting each offer by its share of the period's spend,
    so only a change in the price of the same item moves it. Periods are linked by the items that they share. The
    longest linked set of a supplier's periods starts at 100, and the others have no index.
    """
    size, index = len(supplier), np.full(len(supplier), np.nan)
    if not len(row):
        return index
    weight, price = goods / np.bincount(row, goods)[row], np.log(goods / units)
    offer_weight = np.maximum(np.bincount(offer, weight), np.finfo(float).tiny)
    deviation = price - (np.bincount(offer, weight * price) / offer_weight)[offer]
    # With the offers' levels eliminated, the normal equations are the Laplacian of the links between periods.
    scaled = sparse.csr_array((weight / np.sqrt(offer_weight[offer]), (row, offer)), (size, len(offer_weight)))
    links = scaled @ scaled.T
    links -= sparse.diags_array(links.diagonal())
    laplacian = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
    _, linked_set = connected_components(links > 0, directed=False)
    _, first, lengths = np.unique(linked_set, return_index=True, return_counts=True)
    sets = pd.DataFrame({"supplier": supplier[first], "length": lengths, "first": first})
    longest = sets[lengths > 1].sort_values(["length", "first"]).drop_duplicates("supplier", keep="last")
    if len(longest):
        free = np.setdiff1d(np.flatnonzero(np.isin(linked_set, longest.index)), first)
        levels = spsolve(laplacian[free][:, free].tocsc(), np.bincount(row, weight * deviation, size)[free])
        index[longest["first"]], index[free] = 100, np.round(100 * np.exp(levels), 2)
    return index
