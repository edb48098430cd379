"""Views that list what is there without judging it: a study as `check` read it, and the store's history."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import Market, Preview
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.study import Study
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import amount, counted, figure, listed, quoted
from supplymix.tasks.report.tender import rows_of_demand, stated_terms_table
from supplymix.tasks.report.view import (
    Table,
    View,
    filled_keys,
    key_headers,
    money,
    more_rows_note,
    offer_cells,
    score_text,
    units,
)

_CRITERIA_ACROSS = 7

# A checked study


def preview_view(preview: Preview, most_offers: int | None) -> View:
    """Build the view that `check` prints: the criteria, weights, demand and measures as they were understood."""
    market, study = preview.market, preview.study
    offers, suppliers = len(set(market.offer_index.tolist())), market.offers[SUPPLIER].nunique()
    size = (
        f"{counted(offers, 'offer')} from {counted(suppliers, 'supplier')} for "
        f"{counted(market.demand[ITEM].nunique(), 'item')}, {counted(len(study.criteria), 'criterion', 'criteria')}."
    )
    criteria = [
        [name, criterion.goal, f"{criterion.kind} of {' to '.join(criterion.columns)}"]
        for name, criterion in study.criteria.items()
    ]
    tables = [
        Table("Criteria", ["Criterion", "Goal", "Measure"], criteria),
        *computed_tables(study),
        weights_table(preview.weights),
        _worths_table(study),
        stated_terms_table(study, most_offers, "add --all"),
        _demand_table(market, most_offers),
        *_measures_tables(market, most_offers),
    ]
    notes = [f"In {file}, no criterion or rule uses {quoted(columns, 20)}." for file, columns in preview.unread.items()]
    return View(f"{study.name}: no faults", [size, *_tender_size(study, market)], tables, notes, list(preview.warnings))


def _tender_size(study: Study, market: Market) -> Iterator[str]:
    """Yield sentences on the rows of demand and on the bundles, in a study that has them."""
    if study.demand_by:
        rows = f"The demand has {counted(len(market.demand), 'row')}, by {listed(market.keys.demand)}"
        yield f"{rows}, for which the offers make {counted(len(market.offers), 'possible order line')}."
    if study.bundles:
        in_bundles = market.offers[market.offers[study.bundles] != ""]
        yield f"The offers include {counted(len(in_bundles[[SUPPLIER, study.bundles]].drop_duplicates()), 'bundle')}."


def computed_tables(study: Study) -> Iterator[Table]:
    """Yield a table of the exchange rates that offers are converted at, and one of the formulas, if there are any."""
    if rates := [[code, amount(rate)] for code, rate in study.rates.items() if code != study.currency]:
        yield Table("Exchange rates", ["Currency", f"Worth in {study.currency}"], rates, range(1, 2))
    if study.formulas:
        yield Table("Formulas", ["Column", "Formula"], [list(entry) for entry in study.formulas.items()])


def weights_table(weights: pd.DataFrame) -> Table:
    """Build the table of the weights and where they come from: stated numbers, or the experts' fuzzy ratings."""

    def corners(row: dict[str, Any], prefix: str) -> str:
        return " ".join(f"{row[prefix + corner]:.2f}" for corner in "pqrs")

    records = to_records(weights.reset_index()) if weights["weight"].any() else []
    if weights["p"].isna().all():
        rows = [[row["criterion"], figure(row["crisp"]), f"{row['weight']:.2%}"] for row in records]
        return Table("Weights", ["Criterion", "Stated", "Weight"], rows, range(1, 3))
    rows = [
        [row["criterion"], corners(row, ""), corners(row, "cut_"), f"{row['crisp']:.3f}", f"{row['weight']:.2%}"]
        for row in records
    ]
    headers = ["Criterion", "Experts' range", "Extremes trimmed", "Centre", "Weight"]
    caption = "The four numbers read: at least the first, most likely from the second to the third, at most the fourth."
    return Table("Weights", headers, rows, range(1, 5), caption)


def _worths_table(study: Study) -> Table:
    """Tabulate what one unit of each criterion is worth, if the study says."""
    rows = [
        [
            name,
            "none" if criterion.money_worth is None else amount(criterion.money_worth),
            criterion.unit_of_total or "",
        ]
        for name, criterion in study.criteria.items()
        if study.states_worths
    ]
    return Table("Worths", ["Criterion", "Worth of one", "Unit"], rows, range(1, 2))


def _demand_table(market: Market, most: int | None) -> Table:
    """Tabulate each item's demand beside the number of its offers and their total capacity."""
    key = market.keys.demand
    capacities = market.offers.groupby(key)["capacity"]
    supply = pd.DataFrame({"offers": capacities.size(), "capacity": capacities.sum(skipna=False)})
    rows = []
    for row in to_records(market.demand.iloc[:most].join(supply, on=key)):
        capacity = ""
        if row["offers"]:
            capacity = "no limit" if row["capacity"] is None else units(row["capacity"])
        rows.append([*(row[column] for column in key), units(row["quantity"]), f"{row['offers'] or 0:,.0f}", capacity])
    caption = more_rows_note(len(market.demand), len(rows), rows_of_demand(market.keys), "add --all")
    if market.offers["capacity"][market.is_spread].count():
        caption = f"An offer that serves several rows has one capacity for them all, which each row shows. {caption}"
    headers = [*key_headers(key), "Demand", "Offers", "Capacity"]
    return Table("Demand", headers, rows, range(len(key), len(headers)), caption.strip())


def _measures_tables(market: Market, most: int | None) -> Iterator[Table]:
    """Yield each offer's measures, in as many tables as it takes to fit the criteria on a screen."""
    shown = market.measures.iloc[:most]
    offers = to_records(shown.index.to_frame(index=False))
    keys, what = filled_keys(market.keys, offers), "possible order lines" if market.keys.demand_by else "offers"
    caption = more_rows_note(len(market.measures), len(shown), what, "add --all")
    for start in range(0, len(shown.columns), _CRITERIA_ACROSS):
        part = shown.iloc[:, start : start + _CRITERIA_ACROSS]
        headers = [*key_headers(keys.offer_order), *part.columns]
        rows = [
            [
                *offer_cells(offer, keys),
                *(figure(round_significant(value, 3) if value < 1 else value) for value in values),
            ]
            for offer, values in zip(offers, part.to_numpy().tolist(), strict=True)
        ]
        yield Table("Measures", headers, rows, range(len(keys.offer_order), len(headers)), caption)


# The store's history


def history_view(versions: list[dict[str, Any]], store: str) -> View:
    """Build the view of a store's versions, from the rows that `list_versions` returns."""
    if not versions:
        return View(f"No versions in {store} yet.", ["Make one with 'supplymix run STUDY' or 'supplymix demo'."])
    rows = [
        [
            str(version["version"]),
            version["study"],
            f"{version['created']:%Y-%m-%d %H:%M}",
            score_text(version["score"]),
            money(version["spend"], version["currency"]),
            ", ".join(_version_remarks(version)),
        ]
        for version in versions
    ]
    table = Table("Versions", ["Version", "Study", "Created (UTC)", "Score", "Spend", ""], rows, range(3, 5))
    return View(f"{counted(len(versions), 'version')} in {store}", tables=[table])


def _version_remarks(version: dict[str, Any]) -> Iterator[str]:
    if version["uncovered_rows"]:
        yield f"{counted(version['uncovered_rows'], 'row')} not covered"
    if version["approved"]:
        yield "approved"
    if version["method"] != "hyperbolic":
        yield version["method"]
    if version["status"] != "optimal":
        yield "cut short"


def runs_view(runs: list[dict[str, Any]], store: str) -> View:
    """Build the view of a store's runs, from the rows that `list_runs` returns."""
    rows = [
        [
            str(run["run"]),
            run["study"],
            f"{run['finished']:%Y-%m-%d %H:%M}",
            f"{run['version']} ({'reused' if run['reused'] else 'new'})",
            run["flow_run_id"] or "not tracked",
        ]
        for run in runs
    ]
    table = Table("Runs", ["Run", "Study", "Finished (UTC)", "Version", "Flow run"], rows)
    return View(f"{counted(len(runs), 'run')} in {store}", tables=[table])
