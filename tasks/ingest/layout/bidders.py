"""Find each row's supplier where no column names it: in a bid comparison's headings, or in a bidder's own file."""

import glob
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from supplymix.schemas.errors import Fault, InputError, did_you_mean
from supplymix.schemas.inputs import OFFERS_TABLE, PRICE
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, folded, quoted, tidy
from supplymix.tasks.ingest.findings import Findings, Place
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.readers.sheet import HEADER_SEARCH_ROWS, Row, Sheet, UnreadableCell, untitled
from supplymix.tasks.ingest.readers.xlsx_package import column_index

# The titles of a block's columns are looked for in this many rows below its bidder's name. Addresses may come between.
BLOCK_TITLE_ROWS = 8
_NAME_SEPARATORS = " -–:_/|,()[]"

# A bidder's columns in the sheet: the position of each, by its title within the block.
Block = dict[str, int]


@dataclass(frozen=True)
class _Headings:
    """What the headings of a bid comparison say. The data starts below `last_row`."""

    blocks: dict[str, Block]
    titles: list[str]  # of every column, from the row that is nearest to the data
    last_row: int
    unlisted: list[str]  # the names over other blocks like the bidders'


def stack_bidders(sheet: Sheet, options: TableSource, findings: Findings) -> Sheet:
    """Return a row for each bidder and row of the sheet, with the shared columns, the supplier and its own columns."""
    assert options.wide
    below = iter(sheet.rows)
    top = [*sheet.above, (sheet.header_row or 0, sheet.header), *islice(below, HEADER_SEARCH_ROWS)]
    top = [(number, cells + [""] * (len(sheet.header) - len(cells))) for number, cells in top]
    headings = _read_headings(sheet, top, _suppliers_here(top, options), options)
    if headings.unlisted:
        findings.warn(f"{sheet.label}: the prices under {quoted(headings.unlisted)} are not read as a bid.")

    suppliers, blocks = list(headings.blocks), list(headings.blocks.values())
    own_titles = list({column_key(title): title for block in blocks for title in block}.values())
    taken = {SUPPLIER, *map(column_key, own_titles)}
    in_blocks = {position for block in blocks for position in block.values()}
    titles = [title if title.strip() else untitled(position) for position, title in enumerate(headings.titles)]
    mapped = set(map(column_key, options.columns.values()))
    shared = [
        position
        for position, (title, written) in enumerate(zip(map(column_key, titles), headings.titles, strict=True))
        if position not in in_blocks and title not in taken and (written.strip() or title in mapped)
    ]
    by_key = [{column_key(title): position for title, position in block.items()} for block in blocks]
    # For each bidder, where each column of the new sheet comes from; None where the bidder has no such column.
    sources = [[*shared, *(block.get(column_key(title)) for title in own_titles)] for block in by_key]

    def rows() -> Iterator[Row]:
        for number, cells in chain((row for row in top if row[0] > headings.last_row), below):
            for bidder, positions in enumerate(sources):
                own = ["" if position is None else cells[position] for position in positions]
                yield number * len(sources) + bidder, [*own, suppliers[bidder]]

    header = [*(titles[position] for position in shared), *own_titles, SUPPLIER]

    def locate(row: int, position: int) -> Place:
        number, bidder = divmod(row, len(sources))
        if position < len(shared):
            return Place(sheet.label, number, tidy(header[position]))
        is_lone = len(own_titles) == 1 or position == len(header) - 1
        return Place(sheet.label, number, suppliers[bidder] + ("" if is_lone else f" / {tidy(header[position])}"))

    return replace(sheet, header=header, rows=rows(), above=(), locate=locate)


def may_have_pages(options: TableSource) -> bool:
    """Tell whether a comparison may run over several sheets or files, so that one need not have every bidder."""
    return len(options.sheets) > 1 or len(options.file) > 1 or glob.has_magic(options.label)


def _suppliers_here(top: list[Row], options: TableSource) -> tuple[str, ...]:
    """Return the bidders that the sheet must have: all, or those that it names if the comparison has several pages."""
    assert options.wide
    if not may_have_pages(options):
        return options.wide.suppliers
    cells = {cell for _, row in top for cell in row if cell}
    named = [
        name
        for name in options.wide.suppliers
        if any(folded(cell) == folded(name) or without_name(cell, name) for cell in cells)
    ]
    return tuple(named) or options.wide.suppliers


def _read_headings(sheet: Sheet, top: list[Row], suppliers: tuple[str, ...], options: TableSource) -> _Headings:
    """Find each bidder's columns: a block below its name, one column under its name, or those that carry its name."""
    assert options.wide
    value_title = options.columns.get(options.wide.value, options.wide.value)
    header_row = sheet.header_row or 0
    blocks = _prefixed_blocks(sheet.header, suppliers)
    if all(column_key(value_title) in map(column_key, block) for block in blocks.values()):
        return _Headings(_with_price(blocks, value_title, options), sheet.header, header_row, [])
    # Names may also stand in a list of bidders above the table, so the row nearest to the header is tried first.
    by_nearness = sorted(range(len(top)), key=lambda index: abs(top[index][0] - header_row))
    for index in by_nearness:
        number, names = top[index]
        starts = _name_positions(names, suppliers, sheet, number)
        if len(starts) < len(suppliers):
            continue
        spans = _spans(names, starts)
        for title_row, titles in top[index + 1 : index + 1 + BLOCK_TITLE_ROWS]:
            blocks = {name: _block(titles, span) for name, span in spans.items()}
            if all(column_key(value_title) in map(column_key, block) for block in blocks.values()):
                merged = [title if title.strip() else above for title, above in zip(titles, sheet.header, strict=False)]
                unlisted = _unlisted_names(names, titles, blocks, value_title)
                return _Headings(
                    _with_price(blocks, value_title, options), merged, max(title_row, header_row), unlisted
                )
        _refuse_blocks_without_value(sheet, top[index + 1 : index + 1 + BLOCK_TITLE_ROWS], spans, value_title)
        blocks = {name: {value_title: position} for name, position in starts.items()}
        return _Headings(_with_price(blocks, value_title, options), sheet.header, max(number, header_row), [])
    raise _missing_bidder_error(sheet, top, suppliers, value_title)


def _name_positions(names: list[str], suppliers: tuple[str, ...], sheet: Sheet, row: int) -> dict[str, int]:
    """Return where each supplier's name first stands in a row. A name in two places that do not touch is a fault."""
    cells, starts = [folded(name) for name in names], {}
    for supplier in suppliers:
        if found := [position for position, cell in enumerate(cells) if cell == folded(supplier)]:
            starts[supplier] = found[0]
            if found[-1] - found[0] >= len(found) and set(map(folded, suppliers)) <= set(cells):
                message = f"'{supplier}' heads two columns, so its price is not clear. Rename or remove one."
                raise InputError([Fault(sheet.label, message, row)])
    return starts


def _spans(names: list[str], starts: dict[str, int]) -> dict[str, range]:
    """Return each bidder's columns: from its name to the next heading in that row."""

    def end(start: int) -> int:
        others = (at for at in range(start, len(names)) if folded(names[at]) not in ("", folded(names[start])))
        return next(others, len(names))

    return {name: range(start, end(start)) for name, start in starts.items()}


def _block(titles: list[str], span: range) -> Block:
    """Return the titled columns in a span. Where a title comes again, a block with no name has begun."""
    block: Block = {}
    for position in span:
        if title := tidy(titles[position]):
            if title in block:
                break
            block[title] = position
    return block


def _unlisted_names(names: list[str], titles: list[str], blocks: dict[str, Block], value_title: str) -> list[str]:
    """Return the headings of the price columns that belong to no listed bidder."""
    taken = {position for block in blocks.values() for position in block.values()}
    prices = [at for at, title in enumerate(titles) if column_key(title) == column_key(value_title) and at not in taken]
    headings = (next((tidy(name) for name in reversed(names[: at + 1]) if name.strip()), "") for at in prices)
    return [name if name and name not in blocks else "no name" for name in headings]


def _with_price(blocks: dict[str, Block], value_title: str, options: TableSource) -> dict[str, Block]:
    """Return the blocks with the value under the title unit_price, if `value` gave the price's own header."""
    assert options.wide
    known = {*OFFERS_TABLE.names(), *options.columns}
    is_header = any(len(block) > 1 for block in blocks.values()) and options.wide.value not in known
    if not is_header or PRICE in options.columns:
        return blocks
    return {
        name: {PRICE if column_key(title) == column_key(value_title) else title: at for title, at in block.items()}
        for name, block in blocks.items()
    }


def _refuse_blocks_without_value(sheet: Sheet, below: list[Row], spans: dict[str, range], value_title: str) -> None:
    """Refuse names that head titled blocks of which some lack the value, since the first column may be a total."""
    for number, cells in below:
        blocks = {name: _block(cells, span) for name, span in spans.items()}
        if any(re.search(r"\d", title) for block in blocks.values() for title in block):
            return
        if any(len(block) > 1 for block in blocks.values()):
            name = next(name for name, block in blocks.items() if column_key(value_title) not in map(column_key, block))
            message = (
                f"under '{name}' there is no column '{value_title}'; found {quoted(blocks[name]) or 'none'}. Put each "
                "name over the first column of its block, and name the price: tables: {offers: {columns: "
                "{unit_price: HEADER}}}."
            )
            raise InputError([Fault(sheet.label, message, number)])


def without_name(title: str, name: str) -> str | None:
    """Return what is left of a title that starts or ends with the name, as 'Aspen price' does; else None."""
    gap = f"[{re.escape(_NAME_SEPARATORS)}]"
    words, title = r"\s+".join(map(re.escape, name.split())), " ".join(tidy(title).split())
    match = re.fullmatch(rf"{words}{gap}+(.+)|(.+?){gap}+{words}[)\]]?", title, re.IGNORECASE)
    return (match[1] or match[2]) if match else None


def _prefixed_blocks(header: list[str], suppliers: tuple[str, ...]) -> dict[str, Block]:
    """Return the columns whose titles carry each bidder's name. The longest name that fits a title gets it."""
    blocks: dict[str, Block] = {name: {} for name in suppliers}
    for position, title in enumerate(header):
        for name in sorted(suppliers, key=len, reverse=True):
            if rest := without_name(title, name):
                blocks[name].setdefault(rest, position)
                break
    return blocks


def _missing_bidder_error(sheet: Sheet, top: list[Row], suppliers: tuple[str, ...], value_title: str) -> InputError:
    wanted = set(map(folded, suppliers))
    number, cells = max(top, key=lambda row: (len(wanted & set(map(folded, row[1]))), row[0] == sheet.header_row))
    headings = list(filter(None, map(tidy, cells)))
    absent = [name for name in suppliers if folded(name) not in map(folded, headings)]
    message = (
        f"tables.offers.wide names {quoted(absent)}, but no column has that heading, or that name beside "
        f"'{value_title}'. For headers such as 'Alder rate', add 'columns: {{unit_price: rate}}'."
        f"{did_you_mean(absent[0], headings) or f' This row has {quoted(headings, 12)}.'}"
    )
    return InputError([Fault(sheet.label, message, number or None)])


def add_supplier(sheet: Sheet, file: TableFile) -> Sheet:
    """Give every row the supplier named by the file, the sheet or one cell, in place of any such column."""
    assert file.options.supplier_from
    by_sheet = file.options.supplier_from.name_of == "sheet"
    name, rows = str(file.options.sheet) if by_sheet else file.path.stem, iter(sheet.rows)
    if address := file.options.supplier_from.cell:
        first_rows = list(islice(rows, HEADER_SEARCH_ROWS))
        rows = chain(first_rows, rows)
        name = _cell_at(address, [*sheet.above, (sheet.header_row or 0, sheet.header), *first_rows], sheet.label)
    header = [f"{title} (unused)" if column_key(title) == SUPPLIER else title for title in sheet.header]

    def locate(row: int, position: int) -> Place:
        return sheet.place(row, position) if position < len(header) else Place(sheet.label, row, SUPPLIER)

    with_supplier = ((number, [*cells, name]) for number, cells in rows)
    return replace(sheet, header=[*header, SUPPLIER], rows=with_supplier, locate=locate)


def _cell_at(address: str, rows: list[Row], label: str) -> str:
    """Return the supplier's name in the cell with an address such as B2."""
    letters = address.rstrip("0123456789")
    position, number = column_index(letters), int(address[len(letters) :])
    cell = next((cells[position] for row, cells in rows if row == number and position < len(cells)), "")
    if isinstance(cell, UnreadableCell):
        raise InputError([Fault(label, cell.problem, number, letters)])
    if not tidy(cell):
        message = f"the cell {address} is empty, but supplier_from takes the supplier's name from it. Fill it in."
        raise InputError([Fault(label, message, number, letters)])
    return tidy(cell)
