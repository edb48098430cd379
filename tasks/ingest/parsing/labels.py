"""Compare the cells of a study's further keys, such as sites and bids, which spreadsheets often hold as numbers."""

import re

import pandas as pd

from supplymix.schemas.keys import SUPPLIER, KeyColumns
from supplymix.schemas.text import folded, listed
from supplymix.tasks.ingest.findings import Findings


def label_form(label: str) -> str:
    """Return the form in which the labels of one table are compared: without case, spacing or a number's `.0`."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", folded(label))


def loose_label_form(label: str) -> str:
    """Return the form in which two tables' labels are compared. Plant 0010 is 10 once a spreadsheet has saved it."""
    return re.sub(r"^0+(?=\d+$)", "", label_form(label))


def with_one_spelling(
    rows: pd.DataFrame, key: list[str], keys: KeyColumns, file: str, findings: Findings
) -> pd.DataFrame:
    """Return the rows with each label of their `key` in its commonest spelling: 'Lot A' and 'lot a' are one bundle.

    Each supplier has its own names for its alternatives and bundles.
    """
    for column in [column for column in keys.extra if column in key]:
        forms = {label: label_form(label) for label in rows[column].dropna().unique()}
        if len(set(forms.values())) == len(forms):
            continue
        owners = rows[SUPPLIER].fillna("") if column in keys.labels and SUPPLIER in rows else ""
        cells = pd.DataFrame({"owner": owners, "form": rows[column].map(forms), "label": rows[column]}).dropna()
        counts = cells.value_counts().reset_index().sort_values(["count", "label"], ascending=[False, True])
        commonest = counts.drop_duplicates(["owner", "form"]).set_index(["owner", "form"])["label"].rename("usual")
        cells = cells.join(commonest, on=["owner", "form"])
        if len(changed := cells[cells["label"] != cells["usual"]].drop_duplicates(["label", "usual"])):
            rows = rows.assign(**{column: cells["usual"].astype("str")})
            read_as = listed(f"{old!r} as {new!r}" for old, new in zip(changed["label"], changed["usual"], strict=True))
            findings.warn(f"{file}: read {read_as}, as in its other rows.")
    return rows
