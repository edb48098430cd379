"""Views of a checked study and of the store's history."""

from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import Market, Preview
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.report.view import Table, View, money, more_rows_note, units

_CRITERIA_ACROSS = 7


def preview_view(preview: Preview, most_offers: int | None) -> View:
    market, study = preview.market, preview.study
    size = (
        f"{counted(len(market.offers), 'offer')} from {counted(market.offers['supplier'].nunique(), 'supplier')} "
        f"for {counted(len(market.demand), 'item')}, {counted(len(study.criteria), 'criterion', 'criteria')}."
    )
    criteria = [[name, it.goal, f"{it.kind} of {' to '.join(it.columns)}"] for name, it in study.criteria.items()]
    tables = [
        Table("Criteria", ["Criterion", "Goal", "Measure"], criteria, range(0)),
        weights_table(preview.weights),
        _demand_grid(market, most_offers),
    ]
    shown = market.measures.iloc[:most_offers]
    caption = more_rows_note(len(market.measures), len(shown), "offers", "add --all")
    for start in range(0, len(shown.columns), _CRITERIA_ACROSS):
        part = shown.iloc[:, start : start + _CRITERIA_ACROSS]
        rows = [
            [item, supplier, *(figure(float(f"{it:.3g}") if it < 1 else it) for it in values)]
            for (supplier, item), values in zip(part.index, part.to_numpy().tolist(), strict=True)
        ]
        tables.append(
            Table("Measures", ["Item", "Supplier", *part.columns], rows, range(2, 2 + part.shape[1]), caption)
        )
    notes = [f"Not read in {file}: {listed(columns, 20)}." for file, columns in preview.unread.items()]
    return View(f"{study.name}: no faults", [size], tables, notes, list(preview.warnings))


def _demand_grid(market: Market, most: int | None) -> Table:
    capacities = market.offers.groupby("item")["capacity"]
    supply = pd.DataFrame({"offers": capacities.size(), "capacity": capacities.sum(skipna=False)})
    rows = []
    for row in to_records(market.demand.iloc[:most].join(supply, on="item")):
        capacity = "" if not row["offers"] else "no limit" if row["capacity"] is None else units(row["capacity"])
        rows.append([row["item"], units(row["quantity"]), f"{row['offers'] or 0:,.0f}", capacity])
    caption = more_rows_note(len(market.demand), len(rows), "items", "add --all")
    return Table("Demand", ["Item", "Demand", "Offers", "Capacity"], rows, range(1, 4), caption)


def weights_table(weights: pd.DataFrame) -> Table:
    def corners(row: dict[str, Any], prefix: str) -> str:
        return " ".join(f"{row[prefix + corner]:.2f}" for corner in "pqrs")

    rows = to_records(weights.reset_index())
    if weights["p"].isna().all():
        cells = [[row["criterion"], figure(row["crisp"]), f"{row['weight']:.2%}"] for row in rows]
        return Table("Weights", ["Criterion", "Stated", "Weight"], cells, range(1, 3))
    cells = [
        [row["criterion"], corners(row, ""), corners(row, "cut_"), f"{row['crisp']:.3f}", f"{row['weight']:.2%}"]
        for row in rows
    ]
    return Table(
        "Weights", ["Criterion", "Experts together", "After the cut", "Centroid", "Weight"], cells, range(1, 5)
    )


def history_view(versions: list[dict[str, Any]], store: str) -> View:
    if not versions:
        return View(f"No versions in {store} yet.", ["Make one with 'supplymix run STUDY' or 'supplymix demo'."])
    rows = [
        [
            str(it["version"]),
            it["study"],
            f"{it['created']:%Y-%m-%d %H:%M}",
            f"{it['score']:.3f}",
            money(it["spend"], it["currency"]),
            _remarks(it),
        ]
        for it in versions
    ]
    headers = ["Version", "Study", "Created (UTC)", "Score", "Spend", ""]
    return View(
        f"{counted(len(versions), 'version')} in {store}", tables=[Table("Versions", headers, rows, range(3, 5))]
    )


def _remarks(version: dict[str, Any]) -> str:
    applies = {
        "approved": version["approved"],
        version["method"]: version["method"] != "hyperbolic",
        "cut short": version["status"] != "optimal",
    }
    return ", ".join(remark for remark in applies if applies[remark])


def runs_view(runs: list[dict[str, Any]], store: str) -> View:
    rows = [
        [
            str(it["run"]),
            it["study"],
            f"{it['finished']:%Y-%m-%d %H:%M}",
            f"{it['version']} ({'reused' if it['reused'] else 'new'})",
            it["flow_run_id"] or "not tracked",
        ]
        for it in runs
    ]
    grid = Table("Runs", ["Run", "Study", "Finished (UTC)", "Version", "Flow run"], rows, range(0))
    return View(f"{counted(len(runs), 'run')} in {store}", tables=[grid])
