"""Finds the suppliers whose lateness, rejects or prices have become worse by more than chance explains."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.numeric import Indices
from supplymix.schemas.text import listed
from supplymix.schemas.watch import Measure, Slip
from supplymix.tasks import duck
from supplymix.tasks.ingest.history.receipts import open_receipts
from supplymix.tasks.ingest.history.sites import item_at_place_sql
from supplymix.tasks.store.watches import read_sightings
from supplymix.tasks.watch.price_shifts import Market, PriceDays, against_rivals, price_shifts, rose_again
from supplymix.tasks.watch.rate_shifts import Outcomes, rate_shifts
from supplymix.tasks.watch.stretches import Shift

# The chance of any false alarm in a run, which all its tests share by these weights. A late delivery tells least.
FALSE_ALARMS = 0.04
_WEIGHTS: dict[Measure, int] = {"lateness": 7, "rejects": 2, "price": 1}
# The least rise that is worth telling, however sure it is.
_LEAST_RISE: dict[Measure, float] = {"lateness": 0.01, "rejects": 0.001, "price": 0.02}
# A supplier is no longer tested so many days after its last delivery.
_IDLE_DAYS = 180
# A slip that has not been seen for so long is over.
_OVER_AFTER = timedelta(90)
_EPOCH = date(1970, 1, 1)

# If late deliveries trail after a supplier's last due date, the export or its orders end there, and the last days hold
# only what was late. Its deliveries are then put in the order in which they were due.
_LATENESS = """
    SELECT supplier, CASE WHEN trails THEN due ELSE day END AS day, item, is_late::DOUBLE AS value,
        count(*)::DOUBLE AS count
    FROM lines JOIN (SELECT supplier, max(day) > max(due) AS trails FROM lines WHERE due NOTNULL GROUP BY ALL)
        USING (supplier)
    WHERE is_late NOTNULL GROUP BY ALL ORDER BY ALL
"""
_REJECTS = """
    SELECT supplier, day, item, round(least(rejected / quantity, 1), 6) AS value, count(*)::DOUBLE AS count
    FROM lines WHERE rejected NOTNULL GROUP BY ALL ORDER BY ALL
"""
_PRICES = """
    SELECT item, day, supplier, round(ln(sum(value) / sum(quantity)), 10) AS price,
        round(sum(quantity), 6) AS quantity, count(*)::DOUBLE AS count
    FROM lines WHERE value > 0 GROUP BY ALL HAVING sum(quantity) >= 1e-6 ORDER BY ALL
"""


@dataclass(frozen=True)
class _RateRecord:
    """One supplier's lateness or rejects."""

    supplier: int
    measure: Measure
    outcomes: Outcomes

    def shifts(self) -> list[Shift]:
        """Test each stretch against all the deliveries before it."""
        return list(rate_shifts(self.outcomes, _LEAST_RISE[self.measure]))

    def is_worse_still(self, since: int, until: int, level: float) -> bool:
        """Tell whether a stretch after the day `until` is worse than the deliveries from `since` up to it."""
        first = np.searchsorted(self.outcomes.day, since)
        outcomes = Outcomes(*(getattr(self.outcomes, field.name)[first:] for field in fields(Outcomes)))
        return any(s.since > until and s.p_value <= level for s in replace(self, outcomes=outcomes).shifts())


@dataclass(frozen=True)
class _PriceRecord:
    """One supplier's prices, and the market that they are judged in."""

    supplier: int
    prices: PriceDays
    market: Market
    measure: Measure = "price"

    def shifts(self) -> list[Shift]:
        """Test each stretch against all the deliveries before it."""
        return list(price_shifts(self.prices, _LEAST_RISE["price"], self.market))

    def is_worse_still(self, since: int, until: int, level: float) -> bool:
        """Tell whether the prices have risen again after the day `until`."""
        return rose_again(self.prices, since, until, _LEAST_RISE["price"], self.market, level)


_Record = _RateRecord | _PriceRecord


def find_slips(receipts: Receipts, store: Path, study: str) -> tuple[Slip, ...]:
    """Return the slips that the deliveries show now, the surest first. One that the store knows has its number."""
    sightings = read_sightings(store, study)
    with open_receipts(receipts, with_unpriced=True) as connection:
        if receipts.sites:  # a move to a dearer or a harder site is no slip, any more than one to such an item
            connection.execute(f"""
                ALTER VIEW receipts RENAME TO by_site;
                CREATE VIEW receipts AS SELECT * REPLACE ({item_at_place_sql(receipts.sites)} AS item) FROM by_site
            """)
        return slips_in(connection, sightings)


def slips_in(connection: duck.Connection, sightings: Sequence[Slip] = ()) -> tuple[Slip, ...]:
    """Return the slips in the connection's `receipts`, given what earlier runs saw, oldest first."""
    names, active = _number_lines(connection)
    items = duck.column(connection, "SELECT name FROM items ORDER BY number")
    records = [*_rate_records(connection, "lateness", _LATENESS), *_rate_records(connection, "rejects", _REJECTS)]
    records += _price_records(connection)
    tested = [(record, shifts) for record in records if active[record.supplier] and (shifts := record.shifts())]
    levels = _levels(Counter(record.measure for record, _ in tested))
    seen: dict[tuple[str, Measure], list[Slip]] = {}
    for sighting in sightings:
        seen.setdefault((sighting.supplier, sighting.measure), []).append(sighting)
    found = []
    for record, shifts in tested:
        level, name = levels[record.measure], names[record.supplier]
        if shift := _surest(shifts, level):
            slip = _as_slip(name, record.measure, shift, items)
            found.append((shift.p_value, _numbered(slip, record, level, seen.get((name, record.measure), []))))
    return tuple(slip for _, slip in sorted(found, key=lambda pair: pair[0]))


def _levels(tests: Counter[Measure]) -> dict[Measure, float]:
    """Share the chance of a false alarm among so many tests of each measure, and return what one of each gets.

    The test of prices is the least exact, so it gains nothing when another measure cannot be tested.
    """
    weight = sum(_WEIGHTS[measure] * count for measure, count in tests.items())
    totals = {"price": max(weight, sum(_WEIGHTS.values()) * tests["price"])}
    return {measure: FALSE_ALARMS * _WEIGHTS[measure] / totals.get(measure, weight) for measure in tests}


def _number_lines(connection: duck.Connection) -> tuple[list[str], list[bool]]:
    """Create the view `lines`, with numbers for names and days. Return each supplier's name, and whether it is active.

    A date in the future, which may be a slip of the pen, makes no other supplier idle.
    """
    connection.execute(f"""
        CREATE OR REPLACE TEMP TABLE suppliers AS
        SELECT supplier AS name, (row_number() OVER (ORDER BY supplier) - 1)::INTEGER AS number,
            coalesce(max(day) + {_IDLE_DAYS} >= max(max(day) FILTER (day <= DATE '{date.today()}')) OVER (), true)
                AS is_active
        FROM receipts WHERE NOT is_return GROUP BY supplier;
        CREATE OR REPLACE TEMP TABLE items AS
        SELECT item AS name, (row_number() OVER (ORDER BY item) - 1)::INTEGER AS number FROM receipts GROUP BY item;
        CREATE OR REPLACE TEMP VIEW lines AS
        SELECT suppliers.number AS supplier, items.number AS item, (day - DATE '{_EPOCH}')::INTEGER AS day,
            (due - DATE '{_EPOCH}')::INTEGER AS due, quantity, value * rate_change AS value, rejected, is_late
        FROM receipts JOIN suppliers ON supplier = suppliers.name JOIN items ON item = items.name
        WHERE NOT is_return AND quantity > 0
    """)
    suppliers = connection.execute("SELECT name, is_active FROM suppliers ORDER BY number").fetchall()
    return [name for name, _ in suppliers], [is_active for _, is_active in suppliers]


def _columns(connection: duck.Connection, query: str) -> list[Any]:
    return [np.asarray(column) for column in connection.execute(query).fetchnumpy().values()]


def _by_supplier(supplier: Indices, columns: Sequence[Any]) -> Iterator[tuple[int, list[Any]]]:
    """Yield each supplier's number and its part of the columns, which are in the order of suppliers."""
    starts = np.flatnonzero(np.diff(supplier, prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(supplier)], strict=False):
        yield int(supplier[start]), [column[start:end] for column in columns]


def _rate_records(connection: duck.Connection, measure: Measure, query: str) -> list[_Record]:
    supplier, *columns = _columns(connection, query)
    return [_RateRecord(number, measure, Outcomes(*own)) for number, own in _by_supplier(supplier, columns)]


def _price_records(connection: duck.Connection) -> list[_Record]:
    item, day, supplier, price, quantity, count = _columns(connection, _PRICES)
    if not len(item):
        return []
    own, relative, compared = against_rivals(supplier, item, day, price)
    known = np.flatnonzero(~np.isnan(relative))
    if not len(order := known[np.lexsort((day[known], supplier[known]))]):
        return []
    columns = [
        column[order] for column in (day, item, own, relative, quantity, quantity * np.exp(price), count, compared)
    ]
    prices = {number: PriceDays(*part) for number, part in _by_supplier(supplier[order], columns)}
    market = Market(list(prices.values()))
    return [_PriceRecord(number, part, market) for number, part in prices.items()]


def _surest(shifts: Iterable[Shift], level: float) -> Shift | None:
    """Return the shift of least p-value, if that is within the level."""
    return min((shift for shift in shifts if shift.p_value <= level), key=lambda shift: shift.p_value, default=None)


def _numbered(slip: Slip, record: _Record, level: float, sightings: list[Slip]) -> Slip:
    """Return the slip under the number of the one that it continues, or with none if it is news.

    It is news if none was seen about that time, or if deliveries since the last was first seen are worse still.
    """
    near = [seen for seen in sightings if seen.since <= slip.until and slip.since <= seen.until + _OVER_AFTER]
    if not near:
        return slip
    number = max(seen.number or 0 for seen in near)
    first = next(seen for seen in sightings if seen.number == number)
    is_news = record.is_worse_still((first.since - _EPOCH).days, (first.until - _EPOCH).days, level)
    return slip if is_news else replace(slip, number=number)


def _day(number: int) -> date:
    return _EPOCH + timedelta(number)


def _as_slip(supplier: str, measure: Measure, shift: Shift, items: Sequence[str]) -> Slip:
    figures = (round(shift.before, 6), round(shift.after, 6), shift.deliveries, shift.earlier_deliveries)
    summary = _summary(supplier, measure, shift, items)
    return Slip(supplier, measure, *figures, _day(shift.since), _day(shift.until), summary)


def _summary(supplier: str, measure: Measure, shift: Shift, items: Sequence[str]) -> str:
    recent, earlier = f"its last {shift.deliveries:,} deliveries", f"the {shift.earlier_deliveries:,} before"
    if measure == "price":
        market = "No other supplier has delivered them since."
        if shift.beyond_market is not None:
            market = f"Against other suppliers' prices the rise is {shift.beyond_market:.1%}."
        rises = listed(f"{items[item]} (+{rise:.1%})" for item, rise in shift.item_rises)
        return (
            f"{supplier} charged {shift.after - 1:.1%} more for the same items in {recent} than in {earlier}, "
            f"above all for {rises}. {market}"
        )
    if measure == "lateness":
        return f"{supplier} was late with {shift.after:.1%} of {recent}, against {shift.before:.1%} of {earlier}."
    return f"{supplier} had on average {shift.after:.2%} rejected in {recent}, against {shift.before:.2%} in {earlier}."
