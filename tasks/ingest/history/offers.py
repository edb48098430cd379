"""Turn the summed deliveries into columns of the offers, and into the demand if the study states none."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from supplymix.schemas.handoffs import DeliveryTally, HistoryPrices
from supplymix.schemas.inputs import CAPACITY, CURRENT, PAID, PARTS_OF_A_WHOLE, PRICE, TRANSPORT, currency_column
from supplymix.schemas.keys import BASE_KEYS, ITEM
from supplymix.schemas.numeric import round_all_significant, round_significant
from supplymix.schemas.sources import AVERAGE, TableSource
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.ingest.checks.consistency import describe_offers, has_offer
from supplymix.tasks.ingest.database.query import no_rows_message
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import LineStatus
from supplymix.tasks.ingest.history.prices import with_estimated_prices
from supplymix.tasks.ingest.history.summing import Deliveries
from supplymix.tasks.ingest.parsing.raw_table import ColumnMap, RawTable
from supplymix.tasks.ingest.parsing.typed_table import Table

_SHORTEST_RECORD = 3  # deliveries
_OUTSIDE_WINDOW = "outside the window"
# The reasons that lie in the data, and not in the study's settings. Each gets a warning of its own.
_DATA_REASONS: dict[int, str] = {
    LineStatus.UNPRICED: "with no price or a zero price",
    LineStatus.UNDATED: "with no delivery date",
    LineStatus.ZERO_QUANTITY: "with a quantity of 0",
    LineStatus.RETURNED: "with a negative figure, as returns",
    LineStatus.ALL_RETURNED: "of offers whose returns leave nothing of what was received in the window",
    LineStatus.REPLACED: "that a later file, by name, has with the same key but other figures",
    LineStatus.BLANK: "with nothing in the columns that are read",
}
_EMPTY_CELL_MEANS = {"due_date": "as late as the offer's other lines", "rejected": "none", "freight": "none"}


def apply_history(
    deliveries: Deliveries,
    tables: dict[str, Table],
    derive_demand: bool,
    rates: Mapping[str, float],
    findings: Findings,
) -> tuple[DeliveryTally, HistoryPrices | None]:
    """Put the deliveries into `tables`. Return what became of their lines, and the prices that they gave, if any.

    If no line is left, that is a fault, and the offers are taken out of `tables`.
    """
    history, by_offer = deliveries.history, deliveries.by_offer
    stated = tables.get("offers")
    is_offered = pd.Series(has_offer(by_offer, stated.rows) if stated else True, by_offer.index)
    too_few = is_offered & (by_offer["deliveries"] < history.min_deliveries)
    tally = _tally(deliveries, by_offer[~is_offered], by_offer[too_few])

    kept = by_offer[is_offered & ~too_few]
    if kept.empty:
        findings.fault(deliveries.label, _no_lines_message(deliveries, tally))
        tables.pop("offers", None)
        return tally, None
    for warning in [*_line_warnings(deliveries, tally), *_left_out_spend_warning(by_offer, is_offered, too_few)]:
        findings.warn(warning)
    kept = kept.dropna(axis="columns", how="all").assign(**{CURRENT: kept["units_received"]})
    prices = None
    if PRICE in kept:
        kept[PAID] = kept[ITEM].map(_average_prices(by_offer[~too_few]))
        kept, prices = _with_prices(kept, stated, deliveries, rates, findings)
    if history.capacity_factor:
        kept[CAPACITY] = round_all_significant(history.capacity_factor * kept["units_received"], 15)
    tables["offers"] = _merge(stated, kept, findings) if stated else _derived_table("offers", deliveries.label, kept)
    if derive_demand:
        received = kept.groupby(BASE_KEYS.demand)["units_received"]
        demand = received.agg(lambda units: round_significant(math.fsum(units), 15))
        tables["demand"] = _derived_table("demand", deliveries.label, demand.rename("quantity").reset_index())
    return tally, prices


def _with_prices(
    kept: pd.DataFrame, stated: Table | None, deliveries: Deliveries, rates: Mapping[str, float], findings: Findings
) -> tuple[pd.DataFrame, HistoryPrices | None]:
    """Return the summed offers with the prices that the study asks for, and those prices; None if all are quoted."""
    keys, history = BASE_KEYS.offer, deliveries.history
    rows = (stated.rows if stated else kept[keys][:0]).reindex(
        columns=[*keys, PRICE, TRANSPORT, currency_column(PRICE)]
    )
    quoted = rows[PRICE] * rows[currency_column(PRICE)].map(rates).astype(float).fillna(1)
    quotes = kept[keys].join(rows.assign(quote=quoted).drop_duplicates(keys).set_index(keys), on=keys)["quote"]
    if (kept[PRICE].isna() | quotes.notna()).all():
        return kept, None
    with_freight = TRANSPORT in kept and bool(kept[TRANSPORT].any() and rows[TRANSPORT].isna().all())
    if history.prices != AVERAGE:
        settings = history if _shrinks_prices(deliveries) else history.model_copy(update={"shrinkage": 0})
        kept, warnings = with_estimated_prices(kept, quotes, deliveries.receipts, settings, with_freight)
        if not deliveries.receipts.is_dated:
            warnings.append(f"{deliveries.label}: the lines are undated, so each price is the average of its lines.")
        for warning in warnings:
            findings.warn(warning)
    freight = kept[TRANSPORT] if with_freight else 0
    prices = kept[keys].assign(cost=kept[PRICE] + freight, quote=quotes + freight).dropna(subset="cost")
    return kept, HistoryPrices(prices, with_freight)


def _shrinks_prices(deliveries: Deliveries) -> bool:
    """Tell whether shrinkage applies to prices. It needs some record long enough to show that they vary by chance."""
    return deliveries.history.prices != AVERAGE and bool(deliveries.by_offer["deliveries"].max() >= _SHORTEST_RECORD)


def _tally(deliveries: Deliveries, not_offered: pd.DataFrame, too_few: pd.DataFrame) -> DeliveryTally:
    """Count the lines by what became of them, given the rows of `by_offer` that are left out."""
    counts = deliveries.status_counts.copy()
    for status, left_out in ((LineStatus.NOT_OFFERED, not_offered), (LineStatus.TOO_FEW_DELIVERIES, too_few)):
        counts[status] = int(deliveries.line_counts[left_out.index].sum())
        counts[LineStatus.USED] -= counts[status]
    reasons = {LineStatus.FILTERED + number: reason for number, reason in enumerate(deliveries.filter_reasons)} | {
        LineStatus.OUTSIDE_WINDOW: _OUTSIDE_WINDOW,
        LineStatus.REPEATED: "that repeat another line's key",
        LineStatus.TOO_FEW_DELIVERIES: f"of offers with fewer than {deliveries.history.min_deliveries} deliveries",
        LineStatus.NOT_OFFERED: f"that match no offer ({listed(describe_offers(not_offered), 3)})",
        **_DATA_REASONS,
    }
    by_reason = {reason: counts[status] for status, reason in reasons.items() if counts[status]}
    return DeliveryTally(*deliveries.receipts.window, counts.total(), counts[LineStatus.USED], by_reason)


def _average_prices(by_offer: pd.DataFrame) -> "pd.Series[float]":
    """Return the average price that was paid for each item, also to suppliers that no longer offer it."""
    sums = by_offer.assign(spend=by_offer[PRICE] * by_offer["units_received"]).groupby(ITEM).sum(numeric_only=True)
    return pd.Series(round_all_significant(sums["spend"] / sums["units_received"], 15), sums.index)


def _derived_table(name: str, label: str, rows: pd.DataFrame) -> Table:
    """Return a table that no file holds, so that it has no cells for a fault to point to."""
    raw = RawTable(ColumnMap(label, [], None, name, TableSource()), pd.DataFrame())
    return Table(name, raw, rows.reset_index(drop=True), derived=frozenset(rows.columns))


def _merge(offers: Table, by_offer: pd.DataFrame, findings: Findings) -> Table:
    """Return the offers with their empty cells filled from the deliveries. What the offers state wins."""
    rows, keys = offers.rows.copy(), BASE_KEYS.offer
    delivered = rows[keys].join(by_offer.set_index(keys), on=keys).drop(columns=keys)
    for column, values in delivered.fillna({"deliveries": 0, CURRENT: 0}).items():
        rows[column] = rows[column].fillna(values) if column in rows else values
    merged = replace(offers, rows=rows, derived=frozenset(delivered.columns))
    for part, whole in PARTS_OF_A_WHOLE:
        if part in delivered and whole in delivered:
            _report_parts_above_whole(merged, part, whole, findings)
    if CAPACITY in delivered and (unlimited := int((delivered["deliveries"].isna() & rows[CAPACITY].isna()).sum())):
        findings.warn(
            f"{offers.label}: capacity_factor sets no limit on {counted(unlimited, 'offer')} with no deliveries."
        )
    return merged


def _report_parts_above_whole(offers: Table, part: str, whole: str, findings: Findings) -> None:
    """Report offers with, say, more units rejected than received, because one count is stated and one is summed."""
    rows = offers.rows
    for row in rows.index[rows[part] > rows[whole] * (1 + 1e-12)]:
        message = (
            f"with the deliveries, {part} is {amount(rows[part][row])} and {whole} only "
            f"{amount(rows[whole][row])}. State both here, or neither."
        )
        offers.fault(findings, row, part if offers.cell(row, part) else whole, message)


def _window_phrase(tally: DeliveryTally) -> str:
    ends = [f"{word} {day}" for word, day in (("from", tally.start), ("to", tally.end)) if day]
    return f", delivered {' '.join(ends)}" if ends else ""


def _no_lines_message(deliveries: Deliveries, tally: DeliveryTally) -> str:
    if not tally.lines:
        return no_rows_message(deliveries.label)
    first, last = deliveries.date_range
    advice = "Widen the window or the filters."
    if first and _OUTSIDE_WINDOW in tally.left_out:
        advice = f"Its dates run from {first} to {last}. " + ("Move --as-of." if deliveries.history.months else advice)
    reasons = listed((f"{count:,} {reason}" for reason, count in tally.left_out.items()), 20)
    return f"no line is left to use{_window_phrase(tally)}: {reasons}. {advice}"


def _line_warnings(deliveries: Deliveries, tally: DeliveryTally) -> Iterator[str]:
    """Yield warnings about the lines that were left out, and about what was assumed of those that were used."""
    label = deliveries.label
    by_settings = [
        f"{count:,} {reason}" for reason, count in tally.left_out.items() if reason not in _DATA_REASONS.values()
    ]
    if by_settings or deliveries.history.months:
        left_out = f" Left out: {listed(by_settings, 20)}." if by_settings else ""
        yield f"{label}: used {tally.used:,} of {counted(tally.lines, 'line')}{_window_phrase(tally)}.{left_out}"
    for reason in _DATA_REASONS.values():
        if reason in tally.left_out:
            yield f"{label}: left out {counted(tally.left_out[reason], 'line')} {reason}."
    if deliveries.returns:
        yield f"{label}: netted {counted(deliveries.returns, 'return')} off what was received."
    for column, empty in deliveries.empty_counts.items():
        if empty >= deliveries.status_counts[LineStatus.USED] - deliveries.returns:
            yield f"{label}: {column} is empty in every line, so it is not known."
        elif empty:
            yield f"{label}: {column} is empty in {counted(empty, 'line')}; taken as {_EMPTY_CELL_MEANS[column]}."
    if shrinkage := deliveries.history.shrinkage:
        moved, caution = "ratio over units_received", ""
        if _shrinks_prices(deliveries):
            moved, caution = "rate and past price", " Such a price is an estimate: do not order at it."
        yield (
            f"Each {moved} is moved toward its item's, as if the offer had {shrinkage:g} more "
            f"deliveries at the item's rates. The figures for today's split use these rates too.{caution}"
        )
    if mismatches := deliveries.amount_mismatches:
        yield (
            f"{label}: in {counted(mismatches, 'line')} the amount is not unit_price × quantity. "
            "The unit_price was used. To use the amount, map it under 'columns' and leave unit_price out."
        )


def _left_out_spend_warning(
    by_offer: pd.DataFrame, is_offered: "pd.Series[bool]", too_few: "pd.Series[bool]"
) -> Iterator[str]:
    """Yield a warning with the part of the spend that was left out, which a count of lines does not tell."""
    spend = by_offer[PRICE] * by_offer["units_received"]
    parts = {"of offers with too few deliveries": spend[too_few].sum(), "that match no offer": spend[~is_offered].sum()}
    if shares := [f"{part / spend.sum():.1%} in lines {reason}" for reason, part in parts.items() if part]:
        yield f"Today's split is not all that was bought. Of the window's spend, it lacks {listed(shares)}."
