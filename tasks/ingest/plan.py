"""Read a plan that was made elsewhere, so that it can be graded: an offer's keys and a quantity in each row."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import ColumnUse
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.sources import TableSource
from supplymix.schemas.tables import PLAN, SURPLUS, guarded, typed
from supplymix.schemas.text import column_key, counted, listed, quoted
from supplymix.tasks.ingest.checks.consistency import (
    distinct_names,
    first_differences,
    has_offer,
    match_labels,
    match_spelling,
)
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.lines import as_lines, joined, with_keys
from supplymix.tasks.ingest.parsing.typed_table import Table, read_table
from supplymix.tasks.ingest.readers import limits, workbook
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.snapshot import read_tables


def read_plan(path: Path, snapshot: Snapshot) -> tuple[pd.DataFrame, list[str]]:
    """Return the plan's lines that order something, and warnings. Raise an InputError with any faults.

    The lines have the keys of the market. They have a `surplus` only if the study allows one and the file states it.
    """
    findings, study = Findings(), snapshot.study
    tables = as_lines(study.key_columns, read_tables(snapshot, ("offers", "demand")))
    keys = study.key_columns.of_lines(tables["offers"].columns)
    offers = tables["offers"][tables["offers"][ITEM].isin(tables["demand"][ITEM])][keys.offer]
    use = replace(ColumnUse.of({}, ()), keys=keys, numbers=frozenset([SURPLUS] if study.surplus else []))
    table = read_table([_plan_file(path)], findings, use=use)
    if table:
        if not study.surplus:
            table.rows = table.rows.drop(columns=SURPLUS, errors="ignore")
        _check_surplus(table, findings)
        lines = _match_offers(table, keys, offers, snapshot.files["offers"], findings)
    findings.raise_faults()
    lines = typed(lines.fillna({SURPLUS: 0}), PLAN, keys.extra).sort_values(keys.offer_order, ignore_index=True)
    return guarded(lines, PLAN), findings.warnings


def _plan_file(path: Path) -> TableFile:
    """Return the file to read. In a workbook that `report` wrote, the plan is the sheet of order lines."""
    file = TableFile(path, str(path), "plan", TableSource())
    if path.suffix.lower() not in workbook.SUFFIXES:
        return file
    with stable_file(path, file.label, 0, limits.TABLE_BYTES):
        sheets = {column_key(name): name for name in file.sheet_names()}
    is_report = "order_lines" in sheets and file.table not in sheets
    return replace(file, options=TableSource(sheet=sheets["order_lines"])) if is_report else file


def _check_surplus(plan: Table, findings: Findings) -> None:
    for row in plan.rows.index[plan.rows[SURPLUS] > plan.rows["quantity"]] if SURPLUS in plan.rows else ():
        message = (
            f"found {plan.cell(row, SURPLUS)}, more than the quantity of {plan.cell(row, 'quantity')}. "
            "The quantity is all that is bought, and the surplus is part of it."
        )
        plan.fault(findings, row, SURPLUS, message)


def _match_offers(
    plan: Table, keys: KeyColumns, offers: pd.DataFrame, offers_file: str, findings: Findings
) -> pd.DataFrame:
    """Return the lines with their offers' keys, and report those with no offer, which has the measures to grade."""
    for column in plan.key:
        plan.rows[column] = _without_apostrophes(plan.rows[column], distinct_names(offers[column]))
    known = {column: distinct_names(offers[column]) for column in (SUPPLIER, *keys.demand)}
    for column, names in known.items():
        match_spelling(plan, column, names, offers_file, findings)
    for column in (column for column in keys.labels if column in plan.rows):
        match_labels(plan, column, offers, offers_file, findings)
    lines = with_keys(plan.rows[plan.rows["quantity"] > 0].dropna(subset=list(known)), keys)
    unmatched = lines[~has_offer(lines, offers)]
    for row, supplier, item in zip(unmatched.index, unmatched[SUPPLIER], unmatched[ITEM], strict=True):
        if item not in known[ITEM]:
            message = f"the study buys no '{item}'.{did_you_mean(item, known[ITEM])} Add it there, or remove this row."
            plan.fault(findings, row, ITEM, message)
        else:
            hint = "" if supplier in known[SUPPLIER] else did_you_mean(supplier, known[SUPPLIER])
            message = f"'{supplier}' has no offer for '{item}' to grade.{hint} Add it to {offers_file}."
            plan.fault(findings, row, SUPPLIER, message)
    return _with_labels(plan, lines.drop(index=unmatched.index), keys, offers, findings) if keys.extra else lines


def _without_apostrophes(cells: "pd.Series[str]", names: set[str]) -> "pd.Series[str]":
    """Undo the apostrophe by which exported order lines keep a name such as `-5V relay` from becoming a formula."""
    return cells.replace(
        {f"'{name}": name for name in names if name.startswith(tuple("=+-@")) and f"'{name}" not in names}
    )


def _with_labels(
    plan: Table, lines: pd.DataFrame, keys: KeyColumns, offers: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """Give each line the labels of the one offer that fits it, or else of the one whose cells are exactly its own."""
    labels, place = list(keys.labels), [*BASE_KEYS.offer, *keys.demand_by]
    fits = joined(lines[place], offers, place)
    stated, offered = lines[labels].loc[fits.index].to_numpy(), fits[labels].to_numpy()
    is_exact, is_fit = (stated == offered).all(axis=1), ((stated == offered) | (stated == "")).all(axis=1)
    fits, is_exact = fits[is_fit], is_exact[is_fit]
    has_rivals = fits.index.duplicated(keep=False)
    chosen = fits[is_exact | ~has_rivals]

    for row, cells in lines.drop(index=fits.index.unique()).iterrows():
        filled = [column for column in keys.extra if cells[column]]
        for _, _, column, others in first_differences(lines.loc[[row]], offers, filled):
            known = f"only {quoted(others)}.{did_you_mean(cells[column], others)}" if others else "only one with none."
            message = (
                f"'{cells[SUPPLIER]}' has no offer for '{cells[ITEM]}' with the {column} '{cells[column]}' to grade, "
                f"{known} Correct the cell, or add the offer and its demand to the study."
            )
            plan.fault(findings, row, column, message)
    for row, rivals in fits[~fits.index.isin(chosen.index)].groupby(level=0):
        column = next(column for column in labels if rivals[column].nunique() > 1)
        remedy = "Fill in the cell" if column in plan.rows else f"Add the column {column}"
        message = (
            f"{len(rivals)} offers of '{lines[SUPPLIER][row]}' for '{lines[ITEM][row]}' fit this row, with the "
            f"{column} {quoted(sorted(set(rivals[column])))}. {remedy} to say which is meant."
        )
        plan.fault(findings, row, column, message)
    first_rows = chosen.index.to_series().groupby([chosen[key] for key in keys.offer]).transform("first")
    for row, first in first_rows[first_rows != first_rows.index].items():
        plan.fault(
            findings, row, ITEM, f"duplicate: row {first} orders from the same offer. Keep one row, or merge them."
        )
    rivals = fits[fits.index.isin(chosen.index) & has_rivals]
    if absent := [column for column in labels if column not in plan.rows and (rivals[column] != "").any()]:
        findings.warn(
            f"{plan.label} has no column {listed(absent)}. Where several offers fit "
            f"({counted(rivals.index.nunique(), 'row')}), the one that leaves it empty was taken."
        )
    return lines.reindex(chosen.index).assign(**{column: chosen[column] for column in labels})
