"""Give each line the fields that its document states once: on its first row, or in a file of headers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.sources import Join, TableSource
from supplymix.schemas.text import column_key, counted, folded, is_total_word, quoted, tidy
from supplymix.tasks.ingest.findings import Findings, Place
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.readers.sheet import Row, Sheet, UnreadableCell, positions_of, warn_of_title_rows

_LONGEST_TOTAL_WORD = 20


def fill_down(sheet: Sheet, file: TableFile, findings: Findings) -> Sheet:
    """Fill the empty cells of the `fill_down` columns from the row above.

    A filled cell starts a new document for the columns listed after it, so that a field which one document leaves
    empty is not taken from the document before. A totals row is not filled, so that it is still known as one.
    """
    positions = [sheet.find_column(title, file.table, file.options, "fill_down") for title in file.options.fill_down]
    stated_in: dict[int, list[int]] = {}  # for each row that was filled, the rows that its cells came from

    others = {position: set[bool]() for position in _decisive_columns(sheet, file.options) - set(positions)}

    def rows() -> Iterator[Row]:
        above, sources = [""] * len(positions), [0] * len(positions)
        for number, cells in sheet.rows:
            own = [cells[position] for position in positions]
            empty = next((count for count, cell in enumerate(own) if cell.strip()), len(own))
            if empty and any(len(cell) <= _LONGEST_TOTAL_WORD and is_total_word(cell) for cell in cells if cell):
                yield number, cells
                continue
            above, sources = above[:empty] + own[empty:], sources[:empty] + [number] * (len(own) - empty)
            if empty:
                stated_in[number], cells = sources, list(cells)
                for position, cell in zip(positions, above, strict=True):
                    cells[position] = cell
            for position, filled_in_continuation in others.items():
                if cells[position].strip():
                    filled_in_continuation.add(empty == len(positions))
            yield number, cells
        if stated_in and (titles := [sheet.header[position] for position, seen in others.items() if seen == {False}]):
            findings.warn(
                f"{sheet.label}: {quoted(titles)} is filled only on documents' first rows, so their other lines have "
                "none. If it holds for those too, add it to fill_down.",
                leading=True,
            )

    def locate(row: int, position: int) -> Place:
        source = stated_in[row][positions.index(position)] if row in stated_in and position in positions else row
        return sheet.place(source or row, position)

    return replace(sheet, rows=rows(), locate=locate)


def _decisive_columns(sheet: Sheet, options: TableSource) -> set[int]:
    """Return the positions of the columns that decide whether a line counts and how, and may be its document's."""
    names = (options.columns.get(name, name) for name in ("currency", "delivery_date", "due_date"))
    titles = (*options.include, *options.exclude, *options.negative_if, *names, options.order_date or "")
    return {position for title in titles for position in positions_of(title, sheet.header)}


def document_key(cell: str) -> str:
    """Return the form in which document numbers are matched: a spreadsheet makes 7 or 7.0 of 0007."""
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", folded(cell))


def joined_titles(line_titles: list[str], header_titles: list[str], header_file: str) -> list[str]:
    """Return the titles of the headers' columns after a join. One that the lines have too gets its file's name."""
    taken, stem = set(map(column_key, line_titles)) - {""}, Path(header_file).stem
    return [f"{tidy(title)} ({stem})" if column_key(title) in taken else title for title in header_titles]


def join_headers(lines: Sheet, file: TableFile, quiet_for: float, findings: Findings) -> Sheet:
    """Add to each line the cells of its row in the file or query that `join` names."""
    join, plain = file.options.join, TableSource()
    assert join
    path, options = Path(join.file or "join"), TableSource(sheet=join.sheet, encoding=file.options.encoding)
    header_file = TableFile(path, path.name, file.table, options, file.join_query)
    with header_file.open_sheet([column_key(join.key[-1])], quiet_for, findings) as headers:
        warn_of_title_rows(headers.label, len(headers.above), headers.header_row or 0, findings)
        by_key = _index_headers(headers, headers.find_column(join.key[-1], file.table, plain, "join"), findings)
    key_position, width = lines.find_column(join.key[0], file.table, file.options, "join"), len(lines.header)
    header_rows: dict[int, int] = {}

    def rows() -> Iterator[Row]:
        unmatched: list[tuple[int, str]] = []
        for number, cells in lines.rows:
            if found := by_key.get(document_key(cells[key_position])):
                header_rows[number] = found[0]
                yield number, cells + found[1]
            else:
                unmatched.append((number, cells[key_position]))
        if unmatched:
            _report_unmatched(lines.place(unmatched[0][0], key_position), unmatched, headers.label, join, findings)

    def locate(row: int, position: int) -> Place:
        return lines.place(row, position) if position < width else headers.place(header_rows[row], position - width)

    titles = lines.header + joined_titles(lines.header, headers.header, path.name)
    return replace(lines, header=titles, rows=rows(), typed=lines.typed or headers.typed, locate=locate)


def _index_headers(headers: Sheet, key_position: int, findings: Findings) -> dict[str, Row]:
    """Return the headers' rows by key. Two different rows with one key are a fault, since either could be meant."""
    by_key: dict[str, Row] = {}
    for number, cells in headers.rows:
        cell = cells[key_position]
        if isinstance(cell, UnreadableCell):
            findings.fault_at(headers.place(number, key_position), cell.problem)
        elif (key := document_key(cell)) and (first := by_key.setdefault(key, (number, cells)))[1] != cells:
            message = (
                f"found '{cell}', which row {first[0]} has too. A join needs one row for each document: keep one, or "
                "name another key."
            )
            findings.fault_at(headers.place(number, key_position), message)
    return by_key


def _report_unmatched(
    first: Place, unmatched: list[tuple[int, str]], header_file: str, join: Join, findings: Findings
) -> None:
    """Refuse the lines that have no header, or count them if the settings leave them out."""
    lines, keys = counted(len(unmatched), "line"), quoted(dict.fromkeys(cell for _, cell in unmatched), 3)
    if join.unmatched == "leave-out":
        findings.warn(f"{first.file}: left out {lines} with no row in {header_file}: {keys}.")
        return
    message = (
        f"{header_file} has no row for {keys} ({lines}). Export both files for the same period, or leave such lines "
        "out by adding 'unmatched: leave-out' under join."
    )
    raise InputError([Fault(first.file, message, first.row, first.column)])
