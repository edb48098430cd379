"""Read one of the study's tables: type its cells, refuse a totals row, and validate it against its Pandera schema."""

import math
import re
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandera.errors import SchemaErrors

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import (
    DISCOUNTS_TABLE,
    FIGURES,
    LARGEST,
    MIN_QUANTITY,
    PRICE,
    ColumnUse,
    currency_column,
    filled_key,
    input_schema,
    table_key,
)
from supplymix.schemas.keys import BASE_KEYS, SUPPLIER, KeyColumns
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, folded, is_total_label, is_total_word, listed, quoted
from supplymix.tasks.ingest.database.query import no_rows_message
from supplymix.tasks.ingest.findings import Findings, Place
from supplymix.tasks.ingest.layout.bidders import may_have_pages
from supplymix.tasks.ingest.layout.reshape import reshape
from supplymix.tasks.ingest.parsing.labels import with_one_spelling
from supplymix.tasks.ingest.parsing.numbers import CurrencySigns, currency_signs_of, parse_numbers
from supplymix.tasks.ingest.parsing.offer_rows import drop_no_bids, merge_repeated_rows, split_tiers
from supplymix.tasks.ingest.parsing.raw_table import RawTable, expected_headers, raw_table
from supplymix.tasks.ingest.parsing.repeated_keys import duplicate_advice
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.readers.sheet import UnreadableCell, sheet_from_frame

_MAX_TOTALS_CANDIDATES = 1000


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Rows of one file of offers that the settings left out, as text. `reason` completes 'this row is left out'."""

    raw: RawTable
    cells: pd.DataFrame
    reason: str


@dataclass(eq=False)
class Table:
    """A typed table, with the text that it was read from. `rows` is indexed by row number.

    Columns that the study does not use stay text. In a table of order lines, `origins` has each line's written row.
    """

    name: str
    raw: RawTable
    rows: pd.DataFrame
    currency_signs: CurrencySigns = field(default_factory=list)
    derived: frozenset[str] = frozenset()  # the columns that deliveries fill
    price_breaks: "Table | None" = None  # of offers that have a row for each tier
    keys: KeyColumns = BASE_KEYS
    left_out: tuple[LeftOut, ...] = ()  # only in a study whose offers have labels
    origins: "pd.Series[int] | None" = None

    @property
    def key(self) -> list[str]:
        """The columns that tell its rows apart."""
        return table_key(self.name, self.keys, self.rows.columns)

    def with_lines(self, lines: pd.DataFrame) -> "Table":
        """Return a table of these lines, which are indexed by their rows here. A line's faults go to its row."""
        lines = lines.sort_index(kind="stable")
        origins, written = lines.index.to_numpy(), self.raw
        cells = written.cells.loc[origins].reset_index(drop=True) if written.headers else written.cells
        raw = replace(written, cells=cells, locate=lambda line, column: written.place(origins[line], column))
        return replace(self, raw=raw, rows=lines.reset_index(drop=True), origins=pd.Series(origins))

    def once_each(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return, of these of its rows, the first that comes from each written row."""
        return rows if self.origins is None else rows[~self.origins[rows.index].duplicated()]

    @property
    def label(self) -> str:
        """What messages call the table's file."""
        return self.raw.label

    def fault(self, findings: Findings, row: Any, column: str, message: str) -> None:
        """Record a fault in a cell, or in the whole table if that was summed from deliveries and has no cells."""
        if self.raw.headers:
            findings.fault_at(self.raw.place(row, column), message)
        else:
            findings.fault(self.label, message)

    def cell(self, row: Any, column: str) -> str:
        """Return a cell as it was written, or '' if the file has no such column."""
        return str(self.raw.cells.at[row, column]) if column in self.raw.headers else ""


def read_table(
    files: Sequence[TableFile],
    findings: Findings,
    *,
    use: ColumnUse,
    frame: pd.DataFrame | None = None,
    quiet_for: float = 0,
    terms: dict[str, str] | None = None,
    criteria_count: int = 0,
    named_columns: Collection[str] = (),
) -> Table | None:
    """Return the typed table, even if cells are at fault; None if it lacks a required column or has no rows.

    Only offers can be several files. A `frame` stands in for the one file. `terms` maps each spelling of a term to the
    term, and is None if the scale is not known. `named_columns` are those that rules and scenarios read as text.
    """
    name, options = files[0].table, files[0].options
    parts: list[tuple[Table, bool]] = []
    bidders: set[str] = set()
    left_out: list[LeftOut] = []
    has_labels = name == "offers" and bool(use.keys.labels)
    for file in files:
        if options.wide and options.wide.value in use.formula_inputs - {PRICE}:
            # The study reads a column of this name, so it is not merely the header of the price.
            columns = {options.wide.value: options.wide.value} | file.options.columns
            file = replace(file, options=file.options.model_copy(update={"columns": columns}))
        with findings.collecting():
            raw = whole = read_raw(file, frame, quiet_for, criteria_count, findings, keep_left_out=has_labels)
            if name == "offers":
                bidders.update(raw.cells[SUPPLIER] if options.wide else ())
                raw = drop_no_bids(raw, options, use.written_price, len(files) > 1, findings)
            if whole.left_out is not None:
                left_out.append(LeftOut(whole, whole.left_out, "by include or exclude"))
                left_out.append(LeftOut(whole, whole.cells.drop(index=raw.cells.index), "as no bid"))
            parts.append(_type_cells(name, raw, use, options, terms, findings))
    if len(parts) < len(files):
        return None
    has_pages = may_have_pages(options) and not options.include  # a filter may leave out a whole bidder
    if options.wide and has_pages and (absent := [name for name in options.wide.suppliers if name not in bidders]):
        findings.fault(options.label, f"tables.offers.wide names {quoted(absent)}, but no sheet has that heading.")
    table = parts[0][0] if len(parts) == 1 else _stacked([part for part, _ in parts], options.label or name)
    table.keys, table.left_out = use.keys, tuple(left_out)
    is_complete = all(has_columns for _, has_columns in parts)
    if has_labels and (absent := [label for label in use.keys.labels if label not in table.rows]):
        is_complete = parts[0][0].raw.columns.require(absent, (), findings)  # of several files, one having it is enough
    needs_rows = name in ("offers", "demand", "plan")
    if table.raw.cells.empty and needs_rows and is_complete and not findings.has_faults_in(table.label):
        no_bids = "has a header but no row with a price. Fill in a bid."
        findings.fault(table.label, no_bids if table.raw.is_filtered else no_rows_message(table.label))
        return None
    if is_complete:
        table.rows = with_one_spelling(table.rows, table.key, use.keys, table.label, findings)
        _merge_rows(table, options, use, named_columns, findings)
    _validate(table, use, terms, findings, is_complete)
    return table if is_complete else None


def read_raw(
    file: TableFile,
    frame: pd.DataFrame | None,
    quiet_for: float,
    criteria_count: int,
    findings: Findings,
    *,
    keep_left_out: bool = False,
) -> RawTable:
    """Read one file as text. Offers that are too many are refused unread, unless the settings may leave fewer."""
    options = file.options
    may_shrink = options.include or options.exclude or options.no_bid or options.tiers or options.duplicates != "refuse"
    limit_offers = file.table == "offers" and not may_shrink
    headers = expected_headers(_required_columns(file.table), options)
    if frame is not None:
        limits.check_count(file.label, len(frame), limits.TABLE_ROWS)
        if limit_offers:
            limits.check_offers(file.label, len(frame), criteria_count)
        sheet = reshape(sheet_from_frame(frame, file.label, headers), file, headers, quiet_for, findings)
        return raw_table(sheet, file.table, options, findings, keep_left_out=keep_left_out)
    if file.query:
        with file.open_sheet(headers, quiet_for, findings) as sheet:
            reshaped = reshape(sheet, file, headers, quiet_for, findings)
            return raw_table(reshaped, file.table, options, findings, keep_left_out=keep_left_out)
    with stable_file(file.path, file.label, quiet_for, limits.TABLE_BYTES):
        if limit_offers:
            limits.check_offers(file.label, file.estimate_rows(), criteria_count)
        sheet = reshape(file.read_sheet(headers, findings), file, headers, quiet_for, findings)
        return raw_table(sheet, file.table, options, findings, keep_left_out=keep_left_out)


def _stacked(parts: list[Table], label: str) -> Table:
    """Return the tables of several files as one, whose rows count from 0. A column that a file lacks is empty there."""
    cells = pd.concat([part.raw.cells for part in parts], keys=range(len(parts)))
    origins = cells.index  # each row's file, and its number there
    rows = pd.concat([part.rows for part in parts], keys=range(len(parts)))
    rows.index = pd.Index(origins.get_indexer(rows.index))

    def locate(row: int, column: str) -> Place:
        file, number = origins[row]
        return parts[int(file)].raw.place(number, column)

    columns = copy(parts[0].raw.columns)
    columns.label = label
    columns.headers = {name: header for part in reversed(parts) for name, header in part.raw.headers.items()}
    raw = replace(
        parts[0].raw,
        columns=columns,
        cells=cells.fillna("").reset_index(drop=True),
        typed=any(part.raw.typed for part in parts),
        locate=locate,
    )
    signs = [
        (column, origins.get_loc((file, row)), sign)
        for file, part in enumerate(parts)
        for column, row, sign in part.currency_signs
    ]
    return Table(parts[0].name, raw, rows, signs)


def _merge_rows(
    table: Table, options: TableSource, use: ColumnUse, named_columns: Collection[str], findings: Findings
) -> None:
    """Leave one row for each key, as far as `duplicates` and `tiers` say how, and set the table's price breaks."""
    columns = list(table.rows.columns)
    must_agree = {*columns} - {*use.unread_in(table.name, columns)} | {"currency", *named_columns}
    if options.duplicates != "refuse":
        table.rows = merge_repeated_rows(table.raw, table.rows, options, must_agree, use, findings)
    if options.tiers and table.raw.columns.require([PRICE], (), findings):
        tiers = Table("price_breaks", table.raw, table.rows.fillna({MIN_QUANTITY: 0}), keys=use.keys)
        _validate(tiers, use, None, findings)
        table.rows, further_tiers = split_tiers(table.raw, tiers.rows, use, must_agree, findings)
        table.price_breaks = replace(tiers, rows=further_tiers) if len(further_tiers) else None


def _name_columns(table: str, keys: KeyColumns = BASE_KEYS) -> list[str]:
    """Return the table's key columns that must hold names, which a price break's quantity does not."""
    return [key for key in filled_key(table, keys) if key not in FIGURES.get(table, ())]


def _required_columns(table: str, keys: KeyColumns = BASE_KEYS) -> list[str]:
    """Return the columns that the table must have, in the order in which messages list them."""
    if table == DISCOUNTS_TABLE.name:
        return list(DISCOUNTS_TABLE.names(required=True))
    if table not in FIGURES:
        return filled_key(table, keys)
    names = _name_columns(table)
    return [*reversed(names), *_name_columns(table, keys)[len(names) :], *FIGURES[table]]


def _type_cells(
    name: str, raw: RawTable, use: ColumnUse, options: TableSource, terms: dict[str, str] | None, findings: Findings
) -> tuple[Table, bool]:
    """Read each column of one file as numbers, terms or text. Also return whether it has the required columns."""
    columns = list(raw.cells.columns)
    if name == "demand":  # read from a bid comparison, it has each bidder's discount and the like
        columns = [
            column
            for column in columns
            if column == "quantity" or not (column in use.formula_inputs and raw.columns.is_repeated(column))
        ]
    wanted_numbers = use.numbers_in(name) | ({MIN_QUANTITY} if options.tiers else set())
    numbers = [column for column in columns if column in wanted_numbers and column not in use.keys.offer]
    rated = [column for column in columns if column in use.terms_in(name, columns) and column not in numbers]
    further_keys = [column for column in table_key(name, use.keys, columns) if column in use.keys.extra]
    is_complete = raw.columns.require(
        _required_columns(name, use.keys),
        [*numbers, *rated, *further_keys],
        findings,
        read=[*numbers, *further_keys],
        demand_by=use.keys.demand_by,
    )
    if raw.typed:
        for column in sorted(set(columns) - set(use.unread_in(name, columns)) | set(numbers)):
            report_unreadable_cells(raw, column, findings)

    typed_columns, signs = parse_numbers(raw, numbers, terms or (), findings, use.converts)
    if options.price_per and raw.columns.require([use.written_price], (), findings):
        prices = typed_columns[use.written_price]
        typed_columns[use.written_price] = pd.Series(
            round_all_significant(prices / options.price_per, 15), prices.index
        )
    if use.converts and signs:  # each sign stays beside its amount while rows are merged
        beside = {currency_column(column): currency_signs_of(raw.cells[column]) for column, _, _ in signs}
        raw, columns = replace(raw, cells=raw.cells.assign(**beside)), [*columns, *beside]
    for column in columns:
        if column not in typed_columns:
            typed_columns[column] = _text_column(raw.cells[column], terms if column in rated else None)
    rows = pd.DataFrame({column: typed_columns[column] for column in columns}, index=raw.cells.index)

    table = Table(name, raw, rows, signs, keys=use.keys)
    if is_complete:
        table.rows = rows.drop(index=_report_totals_rows(table, findings))
        if name == "demand" and use.keys.demand_by:
            table.rows = table.rows.drop(index=_report_subtotals(table, findings))
    return table, is_complete


def report_unreadable_cells(raw: RawTable, column: str, findings: Findings) -> None:
    """Report the error values and uncalculated formulas in a column."""
    for row, cell in zip(raw.cells.index.tolist(), raw.cells[column].tolist(), strict=True):
        if isinstance(cell, UnreadableCell):
            findings.fault_at(raw.place(row, column), cell.problem)


def _text_column(cells: pd.Series, terms: dict[str, str] | None) -> "pd.Series[str]":
    """Return the cells as plain text, with NaN for an empty one and each of `terms` in its usual spelling."""
    written = cells.tolist()
    values = {cell: (terms.get(column_key(cell), str(cell)) if terms else str(cell)) or np.nan for cell in set(written)}
    return pd.Series(np.array(list(map(values.__getitem__, written)), dtype=object), cells.index, dtype="str")


def totals_row_message(cell: str, table: str, header: str) -> str:
    """Return the message for a totals row, given the cell that shows it."""
    found = f"found '{cell}', in what looks like" if cell else "the cell is empty, in what may be"
    remedy = "Remove the row"
    if table != "plan":
        remedy += f', or leave it out with tables: {{{table}: {{exclude: {{{header}: ["{cell}"]}}}}}}'
    advice = "" if cell or table == "plan" else fill_down_advice(header)
    return f"{found} a totals row. {remedy}.{advice}"


def fill_down_advice(header: str) -> str:
    """Return a sentence, with a space in front, about the setting that fills an empty cell from the row above."""
    return f" If the row continues the one above, list the columns to carry down: 'fill_down: [{header}]'."


def _report_totals_rows(table: Table, findings: Findings) -> list[int]:
    """Report and return the rows of totals, which would otherwise be bought or awarded.

    Total is also a supplier's name, so the word alone is not enough: the row must lack a name, or add up.
    """
    names, numbers = table.rows[_name_columns(table.name, table.keys)].fillna(""), table.rows.select_dtypes(float)
    labels = names.isin([name for name in pd.unique(names.to_numpy().ravel()) if is_total_label(name)])
    totals_rows = []
    for row in table.rows.index[(labels | (names == "")).any(axis=1)][:_MAX_TOTALS_CANDIDATES]:
        is_label, is_empty = labels.loc[row], names.loc[row] == ""
        lacks_names = len(is_label) > 1 and is_label.any() and (is_label | is_empty).all()
        if lacks_names or ((is_empty.any() or is_label.iloc[0]) and _sums_other_rows(numbers, row)):
            column = str(is_label.idxmax() if is_label.any() else is_empty.idxmax())
            message = totals_row_message(names[column][row], table.name, table.raw.headers[column])
            table.fault(findings, row, column, message)
            totals_rows.append(row)
    return totals_rows


def _report_subtotals(demand: Table, findings: Findings) -> list[int]:
    """Report and return the rows that total an item over its sites, or a site over its items, as a pivot table's do.

    An offer for any site would serve the site 'Total' too, and the item would be bought twice.
    """
    rows, subtotals = demand.rows, []
    for column in demand.key:
        names = rows[column].dropna().unique()
        is_label = rows[column].isin([name for name in names if is_total_label(name) or _is_all(name)])
        if not is_label.any():
            continue
        groups = rows["quantity"].mask(is_label).groupby([rows[key] for key in demand.key if key != column])
        adds_up = np.isclose(groups.transform("sum"), rows["quantity"], rtol=1e-6) & (groups.transform("count") > 1)
        is_word = rows[column].isin([name for name in names if column in demand.keys.demand_by and is_total_word(name)])
        for row in rows.index[is_label & (adds_up | is_word)]:
            demand.fault(
                findings, row, column, totals_row_message(rows[column][row], "demand", demand.raw.headers[column])
            )
            subtotals.append(row)
    return subtotals


def _is_all(name: str) -> bool:
    return bool(re.fullmatch(r"\(?alle?( \w+)?\)?", folded(name)))


def _sums_other_rows(numbers: pd.DataFrame, row: int) -> bool:
    """Tell whether, in some column, the row holds the sum of all the others, of which several are above 0."""
    return any(
        (others > 0).sum() > 1 and math.isclose(others.sum(), numbers[column][row], rel_tol=1e-6)
        for column, others in numbers.drop(index=row).items()
    )


def _validate(
    table: Table, use: ColumnUse, terms: dict[str, str] | None, findings: Findings, is_complete: bool = True
) -> None:
    """Validate the table against its schema, and report each failure in the buyer's words."""
    name, filled = table.name, filled_key(table.name, use.keys)
    keys = table_key(name, use.keys, [*table.rows.columns, *filled])
    # An absent key is already a fault; an empty column in its place lets the other columns be checked.
    absent_keys = [key for key in keys if key not in table.rows]
    rows = table.rows.assign(
        **{key: pd.Series(dtype=float if key in use.numbers_in(name) else "str") for key in absent_keys}
    )
    try:
        input_schema(name, rows.columns, use).validate(rows, lazy=True)
    except SchemaErrors as errors:
        failures = errors.failure_cases
    else:
        return
    # Pandera lists a failed check on a whole row once for each of its cells.
    of_whole_row = failures["schema_context"] == "DataFrameSchema"
    failures = pd.concat([failures[~of_whole_row], failures[of_whole_row].drop_duplicates(["check", "index"])])
    if name == "offers" and not is_complete and not set(use.keys.labels) <= set(keys):
        failures = failures[failures["check"] != "duplicate"]  # the missing column may tell them apart
    first_rows = rows.index.to_series().groupby([rows[key] for key in keys], dropna=False).transform("first")
    unread = [column for column in use.unread_in(name, rows.columns) if column in table.raw.headers]
    advice = duplicate_advice(name, rows, keys, use.keys, unread, table.raw.headers)
    for check, column, row in zip(failures["check"], failures["column"], failures["index"], strict=True):
        if check == "duplicate":
            named = [*(key for key in reversed(keys) if key not in use.keys.extra), *use.keys.extra]
            shared = " and ".join(
                f"{key} '{table.cell(row, key)}'" if table.cell(row, key) or key in filled else f"no {key}"
                for key in named
                if key in keys
            )
            column = keys[-1 if name == "price_breaks" else 0]
            first = table.raw.place(first_rows[row], column).seen_from(table.raw.place(row, column))
            message = f"duplicate: {first} already has {shared}. Keep one row, or merge them.{advice}"
            table.fault(findings, row, column, message)
        elif check.startswith("exceeds:"):
            _, part, whole = check.split(":")
            message = f"found {table.cell(row, part)}, more than the {table.cell(row, whole)} in {whole}. Correct one."
            table.fault(findings, row, part, message)
        elif column not in absent_keys and not (check == "unknown_term" and terms is None):
            message = _cell_message(check, table.cell(row, column), use)
            if check == "not_nullable" and column in use.keys.offer and name != "plan":
                message += fill_down_advice(table.raw.headers[column])
            table.fault(findings, row, column, message)


def _cell_message(check: str, cell: str, use: ColumnUse) -> str:
    """Return the message for a cell that fails the schema's check of this name."""
    return {
        "not_nullable": "the cell is empty. Fill it in, or remove the row.",
        "negative": f"found {cell}, which is negative. Write a number of 0 or more.",
        "too_large": f"found {cell}, which is beyond {LARGEST:g}. Correct it; for no limit, leave a capacity empty.",
        "unknown_term": f"unknown term '{cell}'.{did_you_mean(cell, use.terms)} Use one of {listed(use.terms, 12)}.",
    }[check]
