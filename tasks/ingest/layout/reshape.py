"""Apply a table's layout settings to the sheet that was read from its file."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain

from supplymix.schemas.keys import ITEM
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.layout.bidders import add_supplier, stack_bidders
from supplymix.tasks.ingest.layout.documents import fill_down, join_headers
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.readers.sheet import Row, Sheet, UnreadableCell, positions_of, warn_of_title_rows


def changes_layout(options: TableSource) -> bool:
    """Tell whether the settings change a file's rows or columns, so that DuckDB cannot load it as it is."""
    return bool(options.wide or options.supplier_from or options.fill_down or options.join or options.split_items_by)


def reshape(sheet: Sheet, file: TableFile, required: Collection[str], quiet_for: float, findings: Findings) -> Sheet:
    """Return the sheet as one row for each record. `required` are the keys of the headers that the study needs."""
    options = file.options
    if options.wide:
        sheet = stack_bidders(sheet, options, findings)
    else:
        if not (options.supplier_from and options.supplier_from.cell):
            warn_of_title_rows(sheet.label, len(sheet.above), sheet.header_row or 0, findings)
        sheet = _without_second_header(sheet, required, findings)
    if options.supplier_from:
        sheet = add_supplier(sheet, file)
    if options.fill_down:
        sheet = fill_down(sheet, file, findings)
    if options.join:
        sheet = join_headers(sheet, file, quiet_for, findings)
    if options.split_items_by:
        sheet = _split_items(sheet, file)
    return sheet


def _without_second_header(sheet: Sheet, required: Collection[str], findings: Findings) -> Sheet:
    """Pass over the lower row of a header whose cells are merged down, which repeats every title that is needed."""
    needed = [position for position, title in enumerate(sheet.header) if column_key(title) in required]
    rows = iter(sheet.rows)
    if len(needed) < 2 or not (first := next(rows, None)):
        return sheet
    number, cells = first
    if not sheet.typed or any(cells[position] != sheet.header[position] for position in needed):
        return replace(sheet, rows=chain([first], rows))
    findings.warn(f"{sheet.label}: row {number} was taken as part of the header.")
    return replace(sheet, rows=rows)


def _split_items(sheet: Sheet, file: TableFile) -> Sheet:
    """Add the cells of the `split_items_by` columns to each item's name, as in 'Bolt (BOX)'."""
    item = sheet.find_column(file.options.columns.get(ITEM, ITEM), file.table, file.options, "split_items_by")
    titles = file.options.split_items_by
    by_row = "row" in titles and not positions_of("row", sheet.header)
    parts = [
        sheet.find_column(title, file.table, file.options, "split_items_by")
        for title in titles
        if not (by_row and title == "row")
    ]

    def rows() -> Iterator[Row]:
        for number, cells in sheet.rows:
            details = [
                *(tidy(cells[position]) for position in parts),
                f"row {sheet.place(number, item).row}" if by_row else "",
            ]
            name, suffix = tidy(cells[item]), ", ".join(filter(None, details))
            unreadable = [cells[position] for position in (item, *parts) if isinstance(cells[position], UnreadableCell)]
            if name and suffix:
                cells = [*cells[:item], unreadable[0] if unreadable else f"{name} ({suffix})", *cells[item + 1 :]]
            yield number, cells

    return replace(sheet, rows=rows())
