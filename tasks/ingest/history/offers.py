"""Makes the summed deliveries into columns of the offers, and into the demand if the study states none."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from supplymix.schemas.handoffs import DeliveryTally
from supplymix.schemas.inputs import CAPACITY, CURRENT, PAID, PARTS_OF_A_WHOLE, PRICE
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import Fate
from supplymix.tasks.ingest.history.summing import Deliveries
from supplymix.tasks.ingest.parsing.raw_table import Columns, RawTable
from supplymix.tasks.ingest.parsing.typed_table import Table

_PAIR = ["supplier", "item"]
_IRREGULAR = {
    Fate.UNPRICED: "with no price or a zero price",
    Fate.UNDATED: "with no delivery date",
    Fate.NOTHING: "with a quantity of 0",
    Fate.RETURNED: "with a negative figure, as returns",
    Fate.REPLACED: "that a later file, by name, has with the same key but other figures",
    Fate.BLANK: "with nothing in the columns that are read",
}


def apply_history(
    deliveries: Deliveries, tables: dict[str, Table], derive_demand: bool, findings: Findings
) -> DeliveryTally:
    """Adds to `tables`, or reports that no line is left."""
    history, delivered, fates = deliveries.history, deliveries.sums.delivered, deliveries.sums.fates.copy()
    offered = pd.Series(True, delivered.index)
    if stated := tables.get("offers"):
        offered[:] = pd.MultiIndex.from_frame(delivered[_PAIR]).isin(pd.MultiIndex.from_frame(stated.rows[_PAIR]))
    thin = offered & (delivered["deliveries"] < history.min_deliveries)
    for fate, which in ((Fate.NOT_OFFERED, ~offered), (Fate.THIN, thin)):
        fates[fate] = int(delivered["deliveries"][which].sum())
        fates[Fate.USED] -= fates[fate]
    tally = DeliveryTally(
        *deliveries.window, fates.total(), fates[Fate.USED], _reasons(deliveries, fates, delivered[~offered])
    )

    kept = delivered[offered & ~thin]
    if kept.empty:
        findings.fault(deliveries.label, _nothing_left(deliveries, tally))
        tables.pop("offers", None)
        return tally
    for warning in [*_warnings(deliveries, tally), *_weight_left_out(delivered, offered, thin)]:
        findings.warn(warning)
    kept = kept.dropna(axis="columns", how="all").assign(
        **{CURRENT: kept["units_received"], PAID: kept["item"].map(_paid(delivered[~thin]))}
    )
    if history.capacity_factor:
        kept[CAPACITY] = round_all_significant(history.capacity_factor * kept["units_received"], 15)
    tables["offers"] = _merged(stated, kept, findings) if stated else _made("offers", deliveries.label, kept)
    if derive_demand:
        demand = kept.groupby("item")["units_received"].agg(lambda it: float(f"{math.fsum(it):.15g}"))
        tables["demand"] = _made("demand", deliveries.label, demand.rename("quantity").reset_index())
    return tally


def _paid(delivered: pd.DataFrame) -> "pd.Series[float]":
    """Each item's average price, also from suppliers that no longer offer it."""
    sums = delivered.assign(worth=delivered[PRICE] * delivered["units_received"]).groupby("item").sum(numeric_only=True)
    return pd.Series(round_all_significant(sums["worth"] / sums["units_received"], 15), sums.index)


def _weight_left_out(delivered: pd.DataFrame, offered: "pd.Series[bool]", thin: "pd.Series[bool]") -> Iterator[str]:
    """A count of lines does not tell how much of the buying they were."""
    worth = delivered[PRICE] * delivered["units_received"]
    parts = {"of offers with too few deliveries": worth[thin].sum(), "that match no offer": worth[~offered].sum()}
    if shares := [f"{part / worth.sum():.1%} in lines {problem}" for problem, part in parts.items() if part]:
        yield f"Today's split is not all that was bought. Of the window's spend, it lacks {listed(shares)}."


def _made(name: str, label: str, rows: pd.DataFrame) -> Table:
    """A table that no file holds, so that it has no cells to point to."""
    raw = RawTable(Columns(label, [], None, name, TableSource()), pd.DataFrame())
    return Table(name, raw, rows.reset_index(drop=True), derived=frozenset(rows.columns))


def _merged(offers: Table, delivered: pd.DataFrame, findings: Findings) -> Table:
    """What the offers table states wins, cell by cell."""
    rows = offers.rows.copy()
    found = rows[_PAIR].join(delivered.set_index(_PAIR), on=_PAIR).drop(columns=_PAIR)
    new = found["deliveries"].isna()
    for column, values in found.fillna({"deliveries": 0, CURRENT: 0}).items():
        rows[column] = rows[column].fillna(values) if column in rows else values
    merged = replace(offers, rows=rows, derived=frozenset(found.columns))
    for part, whole in [pair for pair in PARTS_OF_A_WHOLE if set(pair) <= set(found.columns)]:
        for row in rows.index[rows[part] > rows[whole] * (1 + 1e-12)]:
            message = (
                f"with the deliveries, {part} is {amount(rows[part][row])} and {whole} only "
                f"{amount(rows[whole][row])}. State both here, or neither."
            )
            merged.fault(findings, row, part if merged.cell(row, part) else whole, message)
    if CAPACITY in found and (free := int((new & rows[CAPACITY].isna()).sum())):
        findings.warn(f"{offers.label}: capacity_factor sets no limit on {counted(free, 'offer')} with no deliveries.")
    return merged


def _reasons(deliveries: Deliveries, fates: Counter[int], strangers: pd.DataFrame) -> dict[str, int]:
    pairs = listed(strangers["supplier"] + " for " + strangers["item"], 3)
    reasons = {Fate.FILTERED + n: reason for n, reason in enumerate(deliveries.filters)} | {
        Fate.OUTSIDE: "outside the window",
        Fate.REPEATED: "that repeat another line's key",
        Fate.THIN: f"of offers with fewer than {deliveries.history.min_deliveries} deliveries",
        Fate.NOT_OFFERED: f"that match no offer ({pairs})",
        **_IRREGULAR,
    }
    return {reason: fates[fate] for fate, reason in reasons.items() if fates[fate]}


def _window(tally: DeliveryTally) -> str:
    ends = [f"{word} {day}" for word, day in (("from", tally.start), ("to", tally.end)) if day]
    return f", delivered {' '.join(ends)}" if ends else ""


def _nothing_left(deliveries: Deliveries, tally: DeliveryTally) -> str:
    if not tally.lines:
        return "has a header but no rows. Add the data below it."
    first, last = deliveries.span
    advice = "Widen the window or the filters."
    if first and "outside the window" in tally.left_out:
        advice = f"Its dates run from {first} to {last}. " + ("Move --as-of." if deliveries.history.months else advice)
    reasons = listed((f"{count:,} {reason}" for reason, count in tally.left_out.items()), 20)
    return f"no line is left to use{_window(tally)}: {reasons}. {advice}"


def _warnings(deliveries: Deliveries, tally: DeliveryTally) -> Iterator[str]:
    label, gaps = deliveries.label, deliveries.sums.gaps
    chosen = [f"{count:,} {reason}" for reason, count in tally.left_out.items() if reason not in _IRREGULAR.values()]
    if chosen or deliveries.history.months:
        rest = f" Left out: {listed(chosen, 20)}." if chosen else ""
        yield f"{label}: used {tally.used:,} of {counted(tally.lines, 'line')}{_window(tally)}.{rest}"
    for reason in _IRREGULAR.values():
        if reason in tally.left_out:
            yield f"{label}: left out {counted(tally.left_out[reason], 'line')} {reason}."
    taken_as = {"due_date": "as late as the offer's other lines", "rejected": "none", "freight": "none"}
    for column, meaning in taken_as.items():
        if column in deliveries.columns and gaps[column] >= deliveries.sums.fates[Fate.USED]:
            yield f"{label}: {column} is empty in every line, so it is not known."
        elif column in deliveries.columns and gaps[column]:
            yield f"{label}: {column} is empty in {counted(gaps[column], 'line')}; taken as {meaning}."
    if shrinkage := deliveries.history.shrinkage:
        yield f"Late and reject rates, today's too, are shrunk toward their item's by {shrinkage:g} deliveries."
    if gaps["at_odds"]:
        yield (
            f"{label}: in {counted(gaps['at_odds'], 'line')} the amount is not unit_price × quantity. "
            "The unit_price was used; map only amount under 'columns' to use that."
        )
