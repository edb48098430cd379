"""Check a study's formulas: the columns that they name, how they read the price, and what they give for each offer."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from graphlib import CycleError
from typing import Any

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.formulas import Node, in_order, parse_formula, readers_of, written_inputs
from supplymix.schemas.inputs import CAPACITY, CURRENCY, FIXED, MIN_ORDER, OFFERS_TABLE, OWN_NUMBERS, PRICE, TRANSPORT
from supplymix.schemas.keys import BASE_KEYS, DEMAND_ROW, ITEM, OFFER_NUMBER, SUPPLIER
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.text import amount, column_key, counted, listed
from supplymix.tasks.ingest.computed import BadValue, cells_for_offers, compute_tables
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document

# The tables that formulas read, in the order in which a column is looked for.
_SOURCES = ("offers", "suppliers", "demand")
_NAMES = (*BASE_KEYS.offer, CURRENCY)
_MAX_REPORTED_VALUES = 200


def check_formula_order(study: Study, document: Document, findings: Findings) -> bool:
    """Report formulas that read one another in a circle, and return whether none do."""
    try:
        in_order(study.formulas)
    except CycleError as error:
        first, *others = reversed(error.args[1])
        position = _position_of(others[0], parse_formula(study.formulas[first]))
        message = (
            f"at position {position}, the formulas start a circle: {first} reads {', which reads '.join(others)}. "
            "Write one of them from the tables' columns."
        )
        document.fault(findings, document.entry("formulas", first), message)
        return False
    return True


def with_computed_columns(
    study: Study, document: Document, tables: dict[str, Table], findings: Findings
) -> dict[str, Table] | None:
    """Return the tables as rates and formulas make them, for the other checks; None if they cannot be computed.

    `tables` must hold offers and demand, and stay as they were written.
    """
    faults = [*_naming_faults(study, tables)] or [*_price_faults(study, tables)]
    for name, message in faults:
        document.fault(findings, document.entry("formulas", name), message)
    numbers = {column for name in _SOURCES if name in tables for column in tables[name].rows.select_dtypes(float)}
    for column in (column for column in study.money_columns or () if column not in numbers):
        message = (
            f"offers, suppliers and demand have no numbers in '{column}'.{did_you_mean(column, map(str, numbers))}"
        )
        document.fault(findings, ("money_columns",), message)
    if faults:
        return None
    names = [name for name in (*_SOURCES, "price_breaks") if name in tables]
    computation = compute_tables(study, {name: tables[name].rows for name in names})
    for bad in computation.bad_values[:_MAX_REPORTED_VALUES]:
        _report_bad_value(bad, study, document, tables, findings)
    if (more := len(computation.bad_values) - _MAX_REPORTED_VALUES) > 0:
        document.fault(findings, ("formulas",), f"{more:,} more values fail. Correct the others, and check again.")
    if computation.bad_values or not _has_one_figure_per_offer(study, tables, computation.tables["offers"], findings):
        return None
    for warning in _doubts(study, tables):
        findings.warn(warning, leading=True)
    return tables | {name: replace(tables[name], rows=computation.tables[name]) for name in names}


def _has_one_figure_per_offer(study: Study, tables: dict[str, Table], lines: pd.DataFrame, findings: Findings) -> bool:
    """Report each offer whose lines differ in a formula's figure that holds for its total. Return whether none do."""
    agree = True
    for name in (name for name in (CAPACITY, MIN_ORDER, FIXED) if name in study.formulas and OFFER_NUMBER in lines):
        first_lines = lines.index.to_series().groupby(lines[OFFER_NUMBER]).transform("first")
        figures = lines[name].fillna(-1)
        differing = tables["offers"].once_each(lines[figures != figures[first_lines].to_numpy()])
        for line in differing.index[:_MAX_REPORTED_VALUES]:
            results = " and ".join(
                f"{amount(figures[at]) if figures[at] >= 0 else 'nothing'} for "
                + ", ".join(f"'{lines[column][at]}'" for column in study.demand_by)
                for at in (first_lines[line], line)
            )
            message = (
                f"the formula for {name} gives {results}, but an offer has one {name} for all that it serves. "
                f"Write an offer for each {' and '.join(study.demand_by)}, or read no column of the demand in it."
            )
            tables["offers"].fault(findings, line, name, message)
            agree = False
    return agree


def _position_of(column: str, tree: Node) -> int:
    return next(node.position for node in tree.walk() if node.kind == "column" and node.symbol == column)


def _holders(column: str, tables: dict[str, Table]) -> list[Table]:
    """Return the tables that have the column, in the order in which it is looked for."""
    return [tables[name] for name in _SOURCES if name in tables and column in tables[name].rows]


def _naming_faults(study: Study, tables: dict[str, Table]) -> Iterator[tuple[str, str]]:
    """Yield a formula and a message for each column that cannot be made, or cannot be read."""
    sources = [tables[name] for name in _SOURCES if name in tables]
    written = sorted({column for table in sources for column in table.rows.columns if column == column_key(column)})
    rated = {criterion.rating for criterion in study.criteria.values()}
    for name, text in study.formulas.items():
        if name == SPEND:
            yield name, f"spend is always {PRICE} plus {TRANSPORT}. Write a formula for one of those, or rename this."
        elif name in _NAMES or name in rated:
            yield name, f"{name} holds words, and a formula gives numbers. Give the formula another name."
        elif name in OWN_NUMBERS["suppliers"] or (name in tables["demand"].rows and name not in OFFERS_TABLE.names()):
            table = "suppliers" if name in OWN_NUMBERS["suppliers"] else "demand"
            yield (
                name,
                f"{name} is a column of the {table}, and a formula makes one of the offers. Give it another name.",
            )
        tree = parse_formula(text)
        for column in tree.columns:
            found = f"at position {_position_of(column, tree)} of '{text}', found '{column}'"
            if column in _NAMES or column in rated:
                yield name, f"{found}, which holds words. A formula reads only columns of numbers."
            elif column not in written and (column == name or column not in study.formulas):
                others = [*written, *(other for other in study.formulas if other != name)]
                advice = did_you_mean(column, others) or f" The columns are {listed(others, 20)}."
                if column == SPEND:
                    advice = f" Write {PRICE} + {TRANSPORT}."
                files = listed(dict.fromkeys(table.label for table in sources)).replace(" and ", " or ")
                yield name, f"{found}, which is not a column of {files}.{advice}"


def _price_faults(study: Study, tables: dict[str, Table]) -> Iterator[tuple[str, str]]:
    """Yield a formula and a message for each that cannot follow the price breaks or discounts, if there are any."""
    breaks = tables.get("price_breaks")
    has_breaks = breaks and breaks.rows[ITEM].isin(tables["demand"].rows[ITEM]).any()
    if not (has_breaks or study.discounts):
        return
    cause = "price breaks" if has_breaks else "discounts"
    readers = readers_of(PRICE, study.formulas)
    for name in readers:
        text = study.formulas[name]
        if name in OWN_NUMBERS["offers"]:
            yield (
                name,
                f"reads {PRICE}, which the {cause} make vary, but an offer has one {name}. Read another column.",
            )
        elif node := _nonlinear_part(parse_formula(text), {PRICE, *readers} - {name}):
            message = (
                f"at position {node.position} of '{text}', '{node.symbol}' is not linear in {PRICE}, so the formula "
                f"cannot follow the {cause}. Only add to the price, and multiply or divide it by other columns."
            )
            yield name, message


def _nonlinear_part(tree: Node, varying: Collection[str]) -> Node | None:
    """Return the first operation that keeps a formula from being a + b × price, given the columns that vary with it."""
    for node in tree.walk():
        varies = [any(column in varying for column in part.columns) for part in node.parts]
        if not any(varies) or node.is_operation("+", "-", "default"):
            continue
        is_linear = {"*": not all(varies), "/": not varies[-1], "if": not varies[0]}.get(node.symbol, False)
        if not is_linear:
            return node
    return None


def _report_bad_value(
    bad: BadValue, study: Study, document: Document, tables: dict[str, Table], findings: Findings
) -> None:
    """Report a failure at the cell that causes it, if that is one cell, and else at the offer's row."""
    offers, text = tables["offers"], study.formulas[bad.formula]
    line = document.line_of(document.entry("formulas", bad.formula))
    place = f"{document.label}, line {line}: " if line else ""
    advice = "Correct the cell, or the formula."
    if bad.divisor is None:
        inputs = written_inputs(study.formulas)[bad.formula]
        cells = {column: _cell_of(column, bad.row, tables) for column in inputs}
        shown = listed(
            f"{column} is {cell[0].cell(cell[1], column) or 'empty'}" for column, cell in cells.items() if cell
        )
        advice = f"{f'There {shown}. ' if shown else ''}Correct a cell, or the formula."
    message = (
        f"for the offer of '{offers.rows[SUPPLIER][bad.row]}' for '{offers.rows[ITEM][bad.row]}', the formula for "
        f"{bad.formula} ({place}{text}) {bad.problem}. {advice}"
    )
    divisor = bad.divisor.symbol if bad.divisor and bad.divisor.kind == "column" else ""
    if bad.break_row is not None:
        tables["price_breaks"].fault(
            findings, bad.break_row, PRICE, f"at this price, {message.partition('. There')[0]}."
        )
    elif divisor not in set(study.formulas) - {bad.formula} and (cell := _cell_of(divisor, bad.row, tables)):
        cell[0].fault(findings, cell[1], divisor, message)
    else:
        offers.fault(findings, bad.row, bad.formula, message)


def _cell_of(column: str, row: Hashable, tables: dict[str, Table]) -> tuple[Table, Any] | None:
    """Return the table and row of the cell that an offer takes the column from; None if no file has such a cell."""
    offer, places = tables["offers"].rows.loc[[row]].iloc[0], []
    holders = _holders(column, tables)
    for table in [table for table in holders if table.name != "demand"] or holders:
        key = {"suppliers": SUPPLIER, "demand": DEMAND_ROW if DEMAND_ROW in offer else ITEM}.get(table.name)
        rows = table.rows.index[table.rows[key] == offer[key]] if key else [row]
        places += [(table, found) for found in rows[:1] if column in table.raw.headers]
    return next((place for place in places if place[0].cell(place[1], column)), places[0] if places else None)


def report_empty_results(
    column: str, criterion: str, remedy: str, study: Study, written: dict[str, Table], rows: Any, findings: Findings
) -> None:
    """Report the offers in `rows`, whose formula for the column gives nothing, at the empty cell that is the cause."""
    offers, frames = written["offers"], {name: table.rows for name, table in written.items()}
    is_empty = {name: cells_for_offers(frames, name).isna() for name in _needed_inputs(column, study)}
    for row in rows[:_MAX_REPORTED_VALUES]:
        cause = next((name for name, empty in is_empty.items() if empty[row]), column)
        offer = f"the offer of '{offers.rows[SUPPLIER][row]}' for '{offers.rows[ITEM][row]}'"
        effect = f"so the formula for {column} gives nothing, and '{criterion}' cannot be computed for {offer}"
        advice = f"Fill it in, write default({cause}, NUMBER) in the formula, {remedy}"
        if cell := _cell_of(cause, row, written):
            cell[0].fault(findings, cell[1], cause, f"is empty, {effect}. {advice}")
        else:
            offers.fault(findings, row, SUPPLIER, f"{cause} is not known, {effect}. {advice}")


def _needed_inputs(formula: str, study: Study) -> list[str]:
    """Return the written columns that a formula reads, with those that `default` stands in for last."""
    trees = map(parse_formula, study.formulas.values())
    optional = {
        column
        for tree in trees
        for node in tree.walk()
        if node.is_operation("default")
        for column in node.parts[0].columns
    }
    return sorted(written_inputs(study.formulas)[formula], key=lambda column: column in optional)


def _doubts(study: Study, tables: dict[str, Table]) -> Iterator[str]:
    """Yield a warning for each way in which a formula may not read, or replace, what the buyer expects."""
    offers = tables["offers"]
    for name, text in study.formulas.items():
        tree = parse_formula(text)
        stated = [table.label for table in _holders(name, tables) if table.name != "demand"]
        if stated and name not in tree.columns:
            yield f"The formula for {name} takes the place of the {name} in {listed(stated)}."
        for column in (column for column in tree.columns if column == name or column not in study.formulas):
            holders = _holders(column, tables)
            if len(holders) > 1 and holders[-1].name == "demand":
                yield f"Formulas read {column} from {holders[0].label}, and not from {holders[-1].label}."
            if _is_divided_by_100(column, tree) and any(_is_in_per_cent(column, table) for table in holders):
                yield f"The formula for {name} divides {column} by 100, but a cell such as 20% is already 0.2."
    if PRICE not in study.formulas:
        return
    if PRICE not in parse_formula(study.formulas[PRICE]).columns:
        if (breaks := tables.get("price_breaks")) and len(breaks.rows):
            yield f"The formula for {PRICE} does not read {PRICE}, so it leaves the prices in {breaks.label} alone."
    elif PRICE in offers.derived:
        priced = offers.once_each(offers.rows[offers.rows[PRICE].notna()]).index
        if count := sum(not offers.cell(row, PRICE) for row in priced):
            yield f"The formula for {PRICE} also changes the price that deliveries give {counted(count, 'offer')}."


def _is_divided_by_100(column: str, tree: Node) -> bool:
    divided = (node.parts[0] for node in tree.walk() if node.is_operation("/") and node.parts[1].number == 100)
    return any(column in part.columns for part in divided)


def _is_in_per_cent(column: str, table: Table) -> bool:
    return column in table.raw.headers and "%" in "".join(table.raw.cells[column].tolist())
