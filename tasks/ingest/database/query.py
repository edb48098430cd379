"""A table that is the result of an SQL query, read into the same `Sheet` as a file."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.sources import Window
from supplymix.tasks.context import Progress
from supplymix.tasks.ingest.database.cells import as_cells
from supplymix.tasks.ingest.database.statement import prepare_statement
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.sheet import Row, Sheet

# Gives the text of the secret with this name, or None if there is none.
SecretFinder = Callable[[str], str | None]
# Some of a result's rows, as a list of its columns.
Batch = Sequence[Sequence[Any]]

# Text is read as in a file with this delimiter, so that a result and its export give the same study.
DELIMITER = ","
_LABEL_ENDING = " query"
_DATE_THAT_DOES_NOT_SORT = re.compile(
    r"(?:(?:19|20)\d\d[/.]?(?:0[1-9]|1[0-2])[/.]?[0-3]\d|\d\d?[-./](?:\d\d?|[A-Za-z]{3})[-./]\d\d(?:\d\d)?)(?:[ T].*)?"
)


@dataclass(frozen=True, eq=False)
class QueryResult:
    """The columns' names, and the rows as they arrive. `batches` can be iterated once, and starts with `first`."""

    label: str
    header: list[str]
    first: Batch
    batches: Iterable[Batch]

    def sheet(self) -> Sheet:
        """Return the result as cells. Its rows count from 1."""
        return Sheet(self.label, self.header, None, _numbered_rows(self.batches), delimiter=DELIMITER, typed=True)

    def first_rows(self) -> list[Row]:
        """Return the first batch as cells, without using it up."""
        return list(_numbered_rows([self.first]))


@dataclass(frozen=True)
class Query:
    """The query for `table`, on the database whose URL is in the variable or secret that is called `database`."""

    table: str
    database: str
    sql: str
    window: Window
    timezone: str | None = None
    find_secret: SecretFinder | None = None

    @property
    def label(self) -> str:
        """What messages call the result."""
        return self.table + _LABEL_ENDING

    @contextmanager
    def run(self, max_rows: int, findings: Findings) -> Iterator[QueryResult]:
        """Run the query, and yield its result, which can be read within the block."""
        from supplymix.tasks.ingest.database.stream import RowStream
        from supplymix.tasks.ingest.database.url import find_url

        try:
            url = find_url(self.database, self.find_secret)
            statement = prepare_statement(self.sql, url.dialect, self.window)
            stream = RowStream(url, statement, self.label, self.timezone)
        except ValueError as error:
            raise InputError([Fault(self.label, str(error))]) from None
        if statement.cuts_last_day:
            findings.warn(
                f"{self.label}: :last_day is cast to a date, so a time on that day lies beyond it. To keep such rows, "
                "compare with :last_day as it is.",
                leading=True,
            )
        with stream:
            header, batches = stream.header(), self._counted(stream.batches(), max_rows)
            first = next(batches, [])
            if url.dialect == "sqlite" and statement.parameters and any(self.window):
                self._warn_of_unsorted_dates(header, first, findings)
            yield QueryResult(self.label, header, first, chain([first] if first else [], batches))

    def _counted(self, batches: Iterable[Batch], max_rows: int) -> Iterator[Batch]:
        """Yield the batches, report how far they are, and refuse more rows than the limit."""
        count, progress = 0, Progress()
        for columns in batches:
            count += len(columns[0])
            limits.check_count(self.label, count, max_rows)
            progress.report(f"{self.label}: {count:,} rows read")
            yield columns

    def _warn_of_unsorted_dates(self, header: list[str], first: Batch, findings: Findings) -> None:
        """Warn of a column of dates that SQLite, which compares them as text, would place wrongly in the window."""
        for title, values in zip(header, first, strict=False):
            cells = [str(value) for value in values if value]
            if cells and all(map(_DATE_THAT_DOES_NOT_SORT.fullmatch, cells)):
                findings.warn(
                    f"{self.label}: SQLite compares dates as text, and '{cells[0]}' in {title} is not written like "
                    "2024-01-31. If the query compares it with :first_day or :last_day, rows are lost: remove that.",
                    leading=True,
                )


def _numbered_rows(batches: Iterable[Batch]) -> Iterator[Row]:
    rows = chain.from_iterable(zip(*map(as_cells, columns), strict=True) for columns in batches)
    return ((number, list(cells)) for number, cells in enumerate(rows, start=1) if any(cells))


def no_rows_message(label: str) -> str:
    """Return the message for a file or a query, known by its label, that has columns but no rows."""
    if label.endswith(_LABEL_ENDING):
        return "returned no rows. Check its conditions, and the window that :first_day and :last_day stand for."
    return "has a header but no rows. Add the data below it."
