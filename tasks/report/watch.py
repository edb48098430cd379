"""What the watch found, as sentences, tables, sheets and JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from typing import Any

import pandas as pd

from supplymix.schemas.tables import to_records
from supplymix.schemas.text import counted
from supplymix.schemas.watch import Adherence, Period, Watch
from supplymix.tasks.report.view import (
    OFFER_HEADERS,
    Table,
    View,
    money,
    more_rows_note,
    offer_cells,
    percent,
    unit_price,
    units,
)

_MOST_SLIPS = 5


def watch_sentences(watch: Watch | None) -> Iterator[str]:
    """Yield the slips and the adherence, for the terminal and the head of the report. There may be nothing to say."""
    if not watch:
        return
    yield from (f"Slipped: {slip.summary}" for slip in watch.slips[:_MOST_SLIPS])
    if (more := len(watch.slips) - _MOST_SLIPS) > 0:
        yield f"The report lists {counted(more, 'more slip')}."
    if watch.adherence:
        yield " ".join([watch.adherence.summary, *watch.adherence.notes])


def period_name(first_day: str, period: Period) -> str:
    """Return a period's name, as 2025-04 or 2025 Q2."""
    return first_day[:7] if period == "month" else f"{first_day[:4]} Q{(int(first_day[5:7]) + 2) // 3}"


def suppliers_in_order(watch: Watch) -> list[str]:
    """Return the suppliers: those that slipped, then the largest of the last year, then the largest of all."""
    rows = watch.scorecards.rows
    size = rows["spend" if rows["spend"].notna().any() else "quantity"]
    is_recent = rows["period"].isin(
        sorted(rows["period"].unique())[-12 if watch.scorecards.period == "month" else -4 :]
    )
    sizes = pd.DataFrame({"recent": size.where(is_recent), "all": size}).groupby(rows["supplier"]).sum()
    largest = sizes.sort_values(["recent", "all"], ascending=False, kind="stable").index
    return list(dict.fromkeys([*(slip.supplier for slip in watch.slips), *largest]))


def slips_view(watch: Watch, most_rows: int, hint: str) -> View:
    """Return the slips, one sentence each. `hint` says where to find those that are left out."""
    if not watch.slips:
        lead = "No supplier's lateness, rejects or prices have worsened by more than chance explains."
        return View("Slips", [f"{lead} With few deliveries, that says little."])
    told = [f"{slip.summary} ({slip.since} to {slip.until})" for slip in watch.slips[:most_rows]]
    more = more_rows_note(len(watch.slips), len(told), "slips", hint)
    return View("Slips", ["These have worsened by more than chance explains:", *told, *filter(None, [more])])


def scorecard_table(watch: Watch, most_rows: int, periods: int, hint: str) -> Table:
    """Tabulate each supplier's last so many periods, for as many suppliers as fit."""
    cards, order = watch.scorecards, suppliers_in_order(watch)
    shown = order[: max(1, most_rows // periods)]
    latest = cards.rows[cards.rows["supplier"].isin(shown)].groupby("supplier").tail(periods)
    formats = {"spend": ",.2f", "late_share": ".1%", "reject_share": ".2%", "price_index": ".1f"}
    headers = dict(zip(formats, ("Spend", "Late", "Rejected", "Price index"), strict=True))
    known = [column for column in formats if cards.rows[column].notna().any()]
    rows = [
        [
            row["supplier"],
            period_name(row["period"], cards.period),
            units(row["deliveries"]),
            *("" if row[column] is None else format(row[column], formats[column]) for column in known),
        ]
        for row in sorted(to_records(latest), key=lambda row: shown.index(row["supplier"]))
    ]
    title = f"Each supplier's last {cards.period if periods == 1 else counted(periods, cards.period)}"
    caption = more_rows_note(len(order), len(shown), "suppliers", hint)
    names = ["Supplier", cards.period.capitalize(), "Deliveries", *(headers[column] for column in known)]
    return Table(title, names, rows, range(2, len(names)), caption)


def adherence_view(adherence: Adherence, most_rows: int, hint: str) -> View:
    """Return the adherence in words, with the lines of the items that strayed, the costliest first."""
    lines = adherence.lines.assign(stray=(adherence.lines["share"] - adherence.lines["approved_share"]).abs())
    by_item = lines.groupby("item")
    lines = lines.assign(
        cost=by_item["extra_cost"].transform("sum", min_count=1), stray=by_item["stray"].transform("max")
    )
    lines = lines[lines["stray"] > 1e-9]
    lines = lines.iloc[(-lines["cost"].abs()).fillna(0).argsort(kind="stable")]
    shown = lines[lines["item"].isin(lines["item"].head(most_rows))].head(2 * most_rows)
    rows = [
        [
            *offer_cells(line),
            units(line["quantity"]),
            percent(line["share"]),
            percent(line["approved_share"]),
            unit_price(line["unit_cost"] and round(line["unit_cost"], 9)) + "*" * (line["price_basis"] == "approved"),
            money(line["cost"] and round(line["cost"], 2) + 0.0) if is_first else "",
        ]
        for line, is_first in zip(to_records(shown), ~shown["item"].duplicated(), strict=True)
    ]
    headers = [*OFFER_HEADERS, "Delivered", "Share", "Approved", "Cost per unit", "Item's extra cost"]
    star = "* From the approved version's price, since few units or none have been paid for. "
    star *= "approved" in set(shown["price_basis"])
    caption = star + more_rows_note(len(lines), len(rows), "lines of items that strayed", hint)
    table = Table("Items that strayed", headers, rows, range(len(OFFER_HEADERS), len(headers)), caption.strip())
    return View("Deliveries since the approval", [adherence.summary, *adherence.notes], [table])


def watch_sheets(watch: Watch | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the workbook's sheets, with every row."""
    if not watch:
        return
    cards = watch.scorecards
    rows = cards.rows.assign(period=cards.rows["period"].map(date.fromisoformat))
    yield "Suppliers over time", rows.rename(columns={"period": cards.period})
    yield (
        "Slips",
        pd.DataFrame(map(asdict, watch.slips)).rename(columns={"number": "slip", "before": "was", "after": "now"}),
    )
    if watch.adherence:
        yield "Since approval", watch.adherence.lines


def watch_document(watch: Watch) -> dict[str, Any]:
    """Return the JSON of the slips and the adherence. The scorecards are too long for it."""
    slips = [asdict(slip) | {"since": str(slip.since), "until": str(slip.until)} for slip in watch.slips]
    if not (adherence := watch.adherence):
        return {"slips": slips, "adherence": None}
    return {
        "slips": slips,
        "adherence": vars(adherence) | {"since": str(adherence.since), "lines": to_records(adherence.lines)},
    }
