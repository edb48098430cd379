"""Checks that the tables hold what the criteria need: a measure for every offer and a weight for each."""

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import PRICE, ColumnUse
from supplymix.schemas.study import SPEND, Measure
from supplymix.schemas.wording import listed, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.relations import respell
from supplymix.tasks.ingest.settings import Declared
from supplymix.tasks.ingest.typed import Table


def check_measures(declared: Declared, tables: dict[str, Table], use: ColumnUse, findings: Findings) -> None:
    """`tables` holds offers, and suppliers if the study has them."""
    holders = [tables[name] for name in ("offers", "suppliers") if name in tables]
    known = {column for table in holders for column in table.rows.columns}
    offers = tables["offers"].rows.dropna(subset=["supplier", "item"])
    if "demand" in tables:
        offers = offers[offers["item"].isin(tables["demand"].rows["item"])]
    for name, measure in declared.measures.items():
        columns = [PRICE if column == SPEND else column for column in measure.columns]
        problems = [_column_problem(column, known, holders, use) for column in columns]
        if problem := " ".join(filter(None, problems)):
            declared.document.fault(findings, ("criteria", name, measure.kind), problem)
        elif measure.missing is None:
            _report_gaps(name, measure, columns, offers, tables, findings)
    if SPEND in known and any(SPEND in measure.columns for measure in declared.measures.values()):
        findings.warn("The column named spend is not read: spend is always unit_price plus transport_cost.")


def _column_problem(column: str, known: set[str], holders: list[Table], use: ColumnUse) -> str | None:
    if column in ("supplier", "item"):
        return f"{column} holds names. Measure a column of numbers or terms."
    if column in use.ratings and column in use.numbers_in("offers"):
        return f"column '{column}' is read both as terms and as numbers. Use it one way."
    if column not in known:
        files = " or ".join(table.label for table in holders)
        return f"needs a column '{column}', which is missing from {files}.{did_you_mean(column, known) or ' Add it.'}"
    return None


def _report_gaps(
    name: str,
    measure: Measure,
    columns: list[str],
    offers: pd.DataFrame,
    tables: dict[str, Table],
    findings: Findings,
) -> None:
    """Each offer whose measure cannot be computed, at the cell that would settle it."""
    own, shared = tables["offers"], tables.get("suppliers")
    supplier_row = pd.Series(index=offers.index, dtype=float)
    if shared:
        names = shared.rows["supplier"].dropna().drop_duplicates()
        supplier_row = offers["supplier"].map(pd.Series(names.index, index=names.to_numpy()))

    for position, column in enumerate(columns):
        values = offers[column] if column in offers else pd.Series(index=offers.index, dtype=object)
        inherits = values.isna() & supplier_row.notna() & bool(shared and column in shared.rows)
        if shared and inherits.any():
            values = values.astype(object).mask(inherits, supplier_row.map(shared.rows[column]))
        zero = (values == 0) & (position == 1)
        for row in offers.index[values.isna() | zero]:
            supplier, item = offers.at[row, "supplier"], offers.at[row, "item"]
            remedy = "or give the criterion 'missing: worst', 'missing: mean' or a number."
            effect = f"so '{name}' cannot be computed for the offer of '{supplier}' for '{item}'"
            problem = (
                f"found 0, {effect}. Correct it" if zero[row] else f"the cell is empty, {effect}. Fill it in"
            )
            if shared and inherits[row] and (zero[row] or column not in offers):
                shared.fault(findings, int(supplier_row[row]), column, f"{problem}, {remedy}")
            elif column in offers:
                if not (shared and inherits[row] and shared.cell(int(supplier_row[row]), column)):
                    own.fault(findings, row, column, f"{problem}, {remedy}")
            elif shared:
                hint = did_you_mean(str(supplier), shared.rows["supplier"].dropna())
                message = f"{shared.label} has no row for '{supplier}', {effect}.{hint} Add the row, {remedy}"
                own.fault(findings, row, "supplier", message)


def check_given_weights(declared: Declared, findings: Findings) -> None:
    if unweighted := [name for name in declared.names if name not in declared.weighted]:
        for name in unweighted:
            message = f"has no weight, but {quoted(declared.weighted[:1])} has one. Give every criterion a weight, or none."
            declared.document.fault(findings, ("criteria", name), message)
    elif declared.study and not any(criterion.weight for criterion in declared.study.criteria.values()):
        declared.document.fault(
            findings, ("criteria",), "every weight is 0. Give at least one a weight above 0."
        )


def check_priorities(declared: Declared, priorities: Table, findings: Findings) -> None:
    respell(priorities, "criterion", declared.names, declared.document.label, findings)
    rows = priorities.rows.dropna(subset="criterion")
    if len(rows.columns) == 1:
        message = "found no expert. Add a column of terms for each, beside criterion."
        findings.fault(priorities.label, message, priorities.raw.header_row)
        return
    strangers = sorted(set(rows["criterion"]) - set(declared.names))
    for name in declared.names:
        if name not in set(rows["criterion"]):
            advice = f"Add one, or correct {quoted(strangers)}." if strangers else "Add one."
            findings.fault(
                priorities.label, f"has no row for the criterion '{name}'. {advice}", column="criterion"
            )
    silent = rows.drop(columns="criterion").isna().all(axis=1) & rows["criterion"].isin(declared.names)
    for row in rows.index[silent]:
        message = f"no expert rates '{rows.at[row, 'criterion']}'. Give at least one term."
        priorities.fault(findings, row, "criterion", message)
    if strangers:
        findings.warn(
            f"{priorities.label} rates {listed(strangers)}, which the study does not declare; left out."
        )
