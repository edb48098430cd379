"""Finds the row of totals at the foot of a table, which would otherwise be bought or awarded."""

import math
import re

import pandas as pd

from supplymix.schemas.inputs import KEYS
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.raw import RawTable

_WORD = (
    r"(grand |sub-? ?)?total(s|e|es|t)?|totaal|sum|suma|(gesamt|zwischen|end)?summe|gesamt(ergebnis)?|razem|合計|合计"
)
_TOTAL = re.compile(rf"\W*(.+ ({_WORD})|({_WORD})\b.*)\W*")


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(folded(name)))


def totals_message(cell: str, table: str, header: str) -> str:
    found = f"found '{cell}', in what looks like" if cell else "the cell is empty, in what may be"
    setting = f', or leave it out with tables: {{{table}: {{exclude: {{{header}: ["{cell}"]}}}}}}'
    return f"{found} a totals row. Remove the row{setting * (table != 'plan')}."


def report_totals(table: str, raw: RawTable, rows: pd.DataFrame, findings: Findings) -> list[int]:
    """Total is also a supplier's name, so the word alone is not enough: the row must lack a name, or add up."""
    names, figures = rows[list(KEYS[table][:2])].fillna(""), rows.select_dtypes(float)
    words = names.isin([name for name in pd.unique(names.to_numpy().ravel()) if is_total(name)])
    totals = []
    for row in rows.index[(words | (names == "")).any(axis=1)][:1000]:
        others, named, empty = figures.drop(index=row), words.loc[row], names.loc[row] == ""
        adds_up = any(
            (others[it] > 0).sum() > 1 and math.isclose(others[it].sum(), figures[it][row], rel_tol=1e-6)
            for it in figures.columns
        )
        unnamed = len(named) > 1 and named.any() and (named | empty).all()
        if unnamed or (adds_up and (empty.any() or named.iloc[0])):
            column = str(named.idxmax() if named.any() else empty.idxmax())
            header = raw.headers[column]
            findings.fault(raw.label, totals_message(names[column][row], table, header), row, header)
            totals.append(row)
    return totals
