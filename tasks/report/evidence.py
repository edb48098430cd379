"""What the deliveries say of an award, as views and as sheets: its close calls, its idle winners and its backtest."""

from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.results import Result
from supplymix.schemas.sources import AVERAGE, LATEST, LIKE_FOR_LIKE
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import counted, figure
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.trade_off import label_of
from supplymix.tasks.report.view import (
    OFFER_HEADERS,
    Table,
    View,
    money,
    more_rows_note,
    offer_cells,
    percent,
    signed_percent,
)

_PRICES = {
    AVERAGE: "the average of its past deliveries",
    LIKE_FOR_LIKE: "set against what its item cost at the same time, and put at the item's latest price level",
    LATEST: "that of its last deliveries",
}
_BACKTEST_HINT = "backtest --all, or the workbook"

# One version


def evidence_view(result: Result, most: int) -> View | None:
    """Build the view of how sure the saving and the winners are, or return None if there is nothing to say."""
    if not (evidence := result.evidence):
        return None
    lead = []
    if evidence.prices:
        lead.append(f"The price of an offer with no quote is {_PRICES[evidence.prices]}.")
    if evidence.saving_low is not None and money(evidence.saving_low) != money(evidence.saving_high):
        lead.append(
            f"As far as the deliveries can tell, the true saving lies between {money(evidence.saving_low)} and "
            f"{money(evidence.saving_high, result.currency)}, 19 times in 20. That allows for chance in the past, but "
            "not for a supplier that changes its prices or cannot deliver."
        )
    calls = [[*offer_cells(call), call["runner_up"], money(call["spend"])] for call in to_records(evidence.close_calls)]
    idle = [
        [
            *offer_cells(line),
            *(line[key] or "none" for key in ("last_delivery", "last_delivery_of_any_item")),
            money(line["spend"]),
        ]
        for line in to_records(evidence.idle_awards)
    ]
    tables = [
        _spend_table("Winners that the deliveries cannot tell from their runner-up", ["Runner-up"], calls, most),
        _spend_table("Winners that have not delivered for a year", ["Last delivery", "Of any item"], idle, most),
    ]
    return View("How sure the award is", lead, tables, titled=True) if lead or calls or idle else None


def _spend_table(title: str, headers: list[str], rows: list[list[str]], most: int) -> Table:
    headers = [*OFFER_HEADERS, *headers, "Spend"]
    caption = more_rows_note(len(rows), len(rows[:most]), "order lines", "see the workbook")
    return Table(title, headers, rows[:most], range(len(headers) - 1, len(headers)), caption)


def evidence_sheets(result: Result, backtest: Document | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the workbook's sheets, with every row."""
    if result.evidence:
        yield "Close calls", result.evidence.close_calls
        yield "Idle winners", result.evidence.idle_awards
    if backtest:
        periods: list[Document] = [
            *backtest["folds"],
            backtest | {"as_of": "all", "from": None, "until": None, "reason": None},
        ]
        figures = ["claimed", "realised", "covered", "moved", "beyond_deliveries", "paid", "cost_of_shares"]
        yield "Backtest", pd.DataFrame(periods)[["as_of", "from", "until", *figures, "reason"]]
        for title, key in (("criteria", "criteria"), ("awards", "allocation"), ("not covered", "not_covered")):
            rows = [{"as_of": period["as_of"]} | row for period in periods for row in period.get(key, ())]
            yield f"Backtest {title}", pd.DataFrame(rows).rename(columns={"realised": "came_out"})


# The backtest


def backtest_view(document: Document, most: int | None) -> View:
    """Build the view of what past awards claimed, and what they would really have brought."""
    folds = document["folds"]
    lead = [
        f"The study was solved as of {counted(len(folds), 'past date')}, each time with only the deliveries up to that "
        f"day. Each award's shares were then applied to what was really bought in the next "
        f"{counted(document['ahead'], 'month')}, at the prices that its winners really charged."
    ]
    if document["realised"] is not None:
        saved, claimed = document["realised"], document["claimed"]
        said = [f"would have saved {saved:.1%}" if saved >= 0 else f"would have cost {-saved:.1%} more"]
        if claimed is not None:
            said.insert(0, f"claimed to save {claimed:.1%}" if claimed >= 0 else f"were to cost {-claimed:.1%} more")
        judged = sum(fold["covered"] is not None for fold in folds)
        dates = f", after the {judged} of {len(folds)} dates that could be judged" * (judged < len(folds))
        lead.append(
            f"Past awards {', and '.join(said)}. That covers {percent(document['covered'])} of what was paid{dates}."
        )
    tables = [_savings_table(document), _criteria_table(document), _not_covered_table(folds, most)]
    notes = ["The backtest cannot know whether a winner could have supplied more than it did, or at the same price."]
    if document["beyond_deliveries"]:
        notes[0] += f" {percent(document['beyond_deliveries'])} of the covered spend rests on that."
    title = f"{document['study']}, version {document['version']}: would the saving have come true?"
    return View(title, lead, tables, notes, document["warnings"], titled=True)


def _periods(document: Document) -> list[tuple[str, Document]]:
    """Return each fold under its date and, if there are several, all of them together."""
    folds = [(fold["as_of"], fold) for fold in document["folds"]]
    return [*folds, ("All", document)] if len(folds) > 1 else folds


def _savings_table(document: Document) -> Table:
    rows = [
        [
            name,
            *(signed_percent(period[key]) for key in ("claimed", "realised")),
            *("" if period[key] is None else percent(period[key]) for key in ("covered", "moved")),
            "no plan" if period.get("reason") else "",
        ]
        for name, period in _periods(document)
    ]
    caption = (
        "An item is covered if all its winners delivered it in the months ahead. "
        "Moved is the part of the award that changed supplier since the date before."
    )
    return Table("The saving", ["As of", "Claimed", "Realised", "Covered", "Moved", ""], rows, range(1, 5), caption)


def _criteria_table(document: Document) -> Table:
    rows = [
        [label_of(criterion), name, *(_total(criterion, key) for key in ("planned", "realised", "real_split"))]
        for wanted in document["criteria"]
        for name, period in _periods(document)
        for criterion in period["criteria"]
        if criterion["name"] == wanted["name"]
    ]
    headers = ["Criterion", "As of", "As planned", "As it came out", "The real split"]
    caption = "All three are for the quantities that were really bought of the covered items."
    return Table("The criteria", headers, rows, range(2, 5), caption)


def _total(criterion: Document, key: str) -> str:
    return f"{criterion[key] / criterion['units']:.2%}" if criterion["kind"] == "ratio" else figure(criterion[key])


def _row_of_demand(item: Document) -> str:
    sites = [cell for key, cell in item.items() if key not in ("item", "paid", "reason")]
    return f"{item['item']} ({', '.join(sites)})" if sites else str(item["item"])


def _not_covered_table(folds: list[Document], most: int | None) -> Table:
    items = sorted(
        ((fold["as_of"], item) for fold in folds for item in fold["not_covered"]),
        key=lambda pair: -(pair[1]["paid"] or 0),
    )
    rows = [[as_of, _row_of_demand(item), item["reason"], money(item["paid"])] for as_of, item in items[:most]]
    caption = more_rows_note(len(items), len(rows), "items", _BACKTEST_HINT)
    return Table("Items that are not covered", ["As of", "Item", "Why", "Paid"], rows, range(3, 4), caption)
