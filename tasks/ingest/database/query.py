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
from supplymix.tasks.ingest.database.cells import as_rows
from supplymix.tasks.ingest.database.statement import prepare_statement
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.sheet import Row, Sheet

# Gives the text of the secret with this name, or None if there is none.
SecretFinder = Callable[[str], str | None]

_LABEL_ENDING = " query"
_DATE_THAT_DOES_NOT_SORT = re.compile(
    r"(?:(?:19|20)\d\d[/.]?(?:0[1-9]|1[0-2])[/.]?[0-3]\d|\d\d?[-./](?:\d\d?|[A-Za-z]{3})[-./]\d\d(?:\d\d)?)(?:[ T].*)?"
)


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
    def open_sheet(self, max_rows: int, findings: Findings) -> Iterator[Sheet]:
        """Run the query, and yield its result, whose rows count from 1 and can be read within the block.

        Text is read as in a file with commas between its cells, so that such an export gives the same study.
        """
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
            header, batches = stream.header(), stream.batches()
            first = next(batches, [])
            if url.dialect == "sqlite" and statement.parameters and any(self.window):
                self._warn_of_unsorted_dates(header, first, findings)
            rows = self._numbered_rows(chain([first], batches), max_rows)
            yield Sheet(self.label, header, None, rows, delimiter=",", typed=True)

    def _numbered_rows(self, batches: Iterable[Sequence[Sequence[Any]]], max_rows: int) -> Iterator[Row]:
        count, progress = 0, Progress()
        for batch in batches:
            limits.check_count(self.label, count + len(batch), max_rows)
            yield from (row for row in enumerate(as_rows(batch), start=count + 1) if any(row[1]))
            count += len(batch)
            progress.report(f"{self.label}: {count:,} rows read")

    def _warn_of_unsorted_dates(self, header: list[str], rows: Sequence[Sequence[Any]], findings: Findings) -> None:
        """Warn of a column of dates that SQLite, which compares them as text, would place wrongly in the window."""
        for title, values in zip(header, zip(*rows, strict=True), strict=False):
            cells = [str(value) for value in values if value]
            if cells and all(map(_DATE_THAT_DOES_NOT_SORT.fullmatch, cells)):
                findings.warn(
                    f"{self.label}: SQLite compares dates as text, and '{cells[0]}' in {title} is not written like "
                    "2024-01-31. If the query compares it with :first_day or :last_day, rows are lost: remove that.",
                    leading=True,
                )


def no_rows_message(label: str) -> str:
    """Return the message for a file or a query, known by its label, that has columns but no rows."""
    if label.endswith(_LABEL_ENDING):
        return "returned no rows. Check its conditions, and the window that :first_day and :last_day stand for."
    return "has a header but no rows. Add the data below it."
