"""Turn the summed deliveries into columns of the offers, and into the demand if the study states none."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from supplymix.schemas.handoffs import DeliveryTally, HistoryPrices
from supplymix.schemas.inputs import CAPACITY, CURRENT, PAID, PARTS_OF_A_WHOLE, PRICE, TRANSPORT, currency_column
from supplymix.schemas.keys import BASE_KEYS, ITEM, KeyColumns
from supplymix.schemas.numeric import round_all_significant, round_significant
from supplymix.schemas.sources import AVERAGE, TableSource
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.ingest.database.query import no_rows_message
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import LineStatus
from supplymix.tasks.ingest.history.prices import with_estimated_prices
from supplymix.tasks.ingest.history.sites import describe_records, history_keys, with_study_names
from supplymix.tasks.ingest.history.summing import Deliveries
from supplymix.tasks.ingest.history.todays_split import TodaysSplit, warn_of_unknown_sites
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
    keys: KeyColumns,
    rates: Mapping[str, float],
    findings: Findings,
    *,
    derive_demand: bool,
    bundles: str | None,
) -> tuple[DeliveryTally, HistoryPrices | None]:
    """Put the deliveries into `tables`. Return what became of their lines, and the prices that they gave, if any.

    If no line is left, that is a fault, and the offers are taken out of `tables`. `bundles` names the offers'
    column of bundles.
    """
    history, by_offer, by_site = deliveries.history, deliveries.by_offer, deliveries.by_site
    sites, own_keys = deliveries.receipts.sites, deliveries.receipts.keys
    stated = tables.get("offers")
    offer_keys = history_keys(stated.rows, keys, sites) if stated else by_offer[own_keys.offer]
    has_offer = pd.Series(
        _as_index(by_offer[own_keys.offer]).isin(_as_index(offer_keys[own_keys.offer])), by_offer.index
    )
    is_kept = has_offer & (by_offer["deliveries"] >= history.min_deliveries)
    is_offered, is_used = deliveries.in_records(has_offer), deliveries.in_records(is_kept)
    too_few = is_offered & ~is_used
    tally = _tally(deliveries, by_site[~is_offered], by_site[too_few])

    if not is_kept.any():
        findings.fault(deliveries.label, _no_lines_message(deliveries, tally))
        tables.pop("offers", None)
        return tally, None
    for warning in [*_line_warnings(deliveries, tally), *_left_out_spend_warning(by_site, is_offered, too_few)]:
        findings.warn(warning)
    if derive_demand:
        received = by_site[is_used].groupby(own_keys.demand)["units_received"]
        demand = received.agg(lambda units: round_significant(math.fsum(units), 15)).rename("quantity").reset_index()
        tables["demand"] = _derived_table("demand", deliveries.label, with_study_names(demand, sites))
    elif sites:
        warn_of_unknown_sites(deliveries, tables["demand"], findings)

    records = by_offer[is_kept].dropna(axis="columns", how="all").set_index(own_keys.offer)
    kept = offer_keys.join(records.assign(**{CURRENT: records["units_received"]}), on=own_keys.offer, how="inner")
    kept = kept.sort_values([*own_keys.offer_order, *offer_keys.columns[len(own_keys.offer) :]])
    quotes, paid = _quotes(stated, rates).reindex(kept.index), _average_prices(by_site[~too_few], own_keys.demand)
    summed, prices = kept, None
    if PRICE in kept:
        of_items = kept[ITEM].map(_average_prices(by_site[~too_few], [ITEM]))
        kept = kept.assign(**{PAID: kept.join(paid, on=own_keys.demand)[PAID].fillna(of_items)})
        kept, prices = _with_prices(kept, list(offer_keys.columns), quotes, stated, deliveries, findings)
    if history.capacity_factor:
        kept[CAPACITY] = round_all_significant(history.capacity_factor * kept["units_received"], 15)
    if not stated:
        tables["offers"] = _derived_table("offers", deliveries.label, with_study_names(kept, sites))
        return tally, prices
    if keys.extra:
        split = TodaysSplit(deliveries, stated.rows, tables["demand"], keys, bundles)
        kept = kept.assign(**split.columns(summed.assign(**{CURRENT: kept[CURRENT]}), quotes, paid, findings))
        if CAPACITY in kept:
            kept[CAPACITY] = _capacities_in_tender(kept, stated, bundles, own_keys, findings)
    tables["offers"] = _merge(stated, kept.drop(columns=offer_keys.columns), findings)
    return tally, prices


def _as_index(keys: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(keys)


def _quotes(stated: Table | None, rates: Mapping[str, float]) -> "pd.Series[float]":
    """Return the prices that the offers state, in the study's currency."""
    rows = (stated.rows if stated else pd.DataFrame()).reindex(columns=[PRICE, currency_column(PRICE)])
    return rows[PRICE] * rows[currency_column(PRICE)].map(rates).astype(float).fillna(1)


def _with_prices(
    kept: pd.DataFrame,
    keys: list[str],
    quotes: "pd.Series[float]",
    stated: Table | None,
    deliveries: Deliveries,
    findings: Findings,
) -> tuple[pd.DataFrame, HistoryPrices | None]:
    """Return the summed offers with the prices that the study asks for, and those prices; None if all are quoted."""
    history = deliveries.history
    if (kept[PRICE].isna() | quotes.notna()).all():
        return kept, None
    states_transport = stated and TRANSPORT in stated.rows and stated.rows[TRANSPORT].notna().any()
    with_freight = TRANSPORT in kept and bool(kept[TRANSPORT].any() and not states_transport)
    if history.prices != AVERAGE:
        settings = history if _shrinks_prices(deliveries) else history.model_copy(update={"shrinkage": 0})
        kept, warnings = with_estimated_prices(kept, quotes, deliveries.receipts, settings, with_freight)
        if not deliveries.receipts.is_dated:
            warnings.append(f"{deliveries.label}: the lines are undated, so each price is the average of its lines.")
        for warning in warnings:
            findings.warn(warning)
    freight = kept[TRANSPORT] if with_freight else 0
    prices = kept[keys].assign(cost=kept[PRICE] + freight, quote=quotes + freight).dropna(subset="cost")
    return kept, HistoryPrices(prices.drop_duplicates(keys), with_freight)


def _capacities_in_tender(
    kept: pd.DataFrame, stated: Table, bundles: str | None, keys: KeyColumns, findings: Findings
) -> "pd.Series[float]":
    """Return the capacities from history, but none in a bundle, where a capacity is what must be bought."""
    rows = stated.rows.reindex(index=kept.index, columns=[CAPACITY, bundles or ""])
    is_open, is_bundled = rows[CAPACITY].isna(), rows[bundles or ""].notna()
    if count := int((is_open & is_bundled).sum()):
        findings.warn(
            f"{stated.label}: capacity_factor sets no limit on {counted(count, 'offer')} in bundles. With no capacity, "
            "such an offer is for the whole demand that it serves."
        )
    limited = kept[is_open & ~is_bundled]
    has_sibling = limited.duplicated(keys.offer, keep=False)
    for site in keys.demand_by:
        is_any_site = (limited[site] == "").groupby([limited[key] for key in BASE_KEYS.offer]).transform("any")
        has_sibling |= is_any_site & (limited[site] != "")
    if named := describe_records(limited[has_sibling]):
        findings.warn(
            f"{stated.label}: capacity_factor limits each offer by itself, and several rest on the same deliveries "
            f"({listed(named, 3)}). To limit them together, add a rule on the quantity per supplier and item."
        )
    return kept[CAPACITY].mask(is_bundled)


def _shrinks_prices(deliveries: Deliveries) -> bool:
    """Tell whether shrinkage applies to prices. It needs some record long enough to show that they vary by chance."""
    return deliveries.history.prices != AVERAGE and bool(deliveries.by_offer["deliveries"].max() >= _SHORTEST_RECORD)


def _tally(deliveries: Deliveries, not_offered: pd.DataFrame, too_few: pd.DataFrame) -> DeliveryTally:
    """Count the lines by what became of them, given the rows of `by_site` that are left out."""
    counts = deliveries.status_counts.copy()
    for status, left_out in ((LineStatus.NOT_OFFERED, not_offered), (LineStatus.TOO_FEW_DELIVERIES, too_few)):
        counts[status] = int(deliveries.line_counts[left_out.index].sum())
        counts[LineStatus.USED] -= counts[status]
    reasons = {LineStatus.FILTERED + number: reason for number, reason in enumerate(deliveries.filter_reasons)} | {
        LineStatus.OUTSIDE_WINDOW: _OUTSIDE_WINDOW,
        LineStatus.REPEATED: "that repeat another line's key",
        LineStatus.TOO_FEW_DELIVERIES: f"of offers with fewer than {deliveries.history.min_deliveries} deliveries",
        LineStatus.NOT_OFFERED: f"that match no offer ({listed(describe_records(not_offered), 3)})",
        **_DATA_REASONS,
    }
    by_reason = {reason: counts[status] for status, reason in reasons.items() if counts[status]}
    return DeliveryTally(*deliveries.receipts.window, counts.total(), counts[LineStatus.USED], by_reason)


def _average_prices(by_site: pd.DataFrame, key: list[str]) -> "pd.Series[float]":
    """Return the average price that was paid for each key, such as an item, also to those who no longer offer it."""
    sums = by_site.assign(spend=by_site[PRICE] * by_site["units_received"]).groupby(key).sum(numeric_only=True)
    return pd.Series(round_all_significant(sums["spend"] / sums["units_received"], 15), sums.index, name=PAID)


def _derived_table(name: str, label: str, rows: pd.DataFrame) -> Table:
    """Return a table that no file holds, so that it has no cells for a fault to point to."""
    raw = RawTable(ColumnMap(label, [], None, name, TableSource()), pd.DataFrame())
    return Table(name, raw, rows.reset_index(drop=True), derived=frozenset(rows.columns))


def _merge(offers: Table, summed: pd.DataFrame, findings: Findings) -> Table:
    """Return the offers with their empty cells filled from the deliveries. What the offers state wins."""
    rows, delivered = offers.rows.copy(), summed.reindex(offers.rows.index)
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
