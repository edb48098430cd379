"""The cells of a Parquet file, through DuckDB. Rows count from 1."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import duckdb

from supplymix.schemas.errors import Fault, InputError
from supplymix.tasks import duck
from supplymix.tasks.ingest.readers.limits import TABLE_ROWS, check_count
from supplymix.tasks.ingest.readers.sheet import NumericCell, Row, Sheet

MARK = b"PAR1"


class Parquet:
    """`cells` has SQL for each column as text, over `source`; `figures` has the positions of those with decimals."""

    def __init__(self, connection: duck.Connection, path: Path, label: str, most_rows: int) -> None:
        self.label, self.source = label, f"read_parquet({duck.exact_file(path)}, hive_partitioning = false)"
        with self.unharmed():
            columns = connection.execute(f"SELECT column_name, column_type FROM (DESCRIBE FROM {self.source})")
            kinds = dict(columns.fetchall())
            self.count = int(duck.value(connection, f"SELECT count(*) FROM {self.source}"))
        check_count(label, self.count, most_rows)
        self.header = list(kinds)
        self.figures = {n for n, kind in enumerate(kinds.values()) if kind.startswith(("DOUBLE", "FLOAT", "DECIMAL"))}
        self.cells = [f"CAST({duck.identifier(name)} AS VARCHAR)" for name in kinds]

    def as_name(self, position: int) -> str:
        """An id column with one gap is often stored as floats: 7.0 is the name 7."""
        cell = self.cells[position]
        return rf"regexp_replace({cell}, '\.0*$', '')" if position in self.figures else cell

    @contextmanager
    def unharmed(self) -> Iterator[None]:
        try:
            yield
        except duckdb.InterruptException:
            raise
        except duckdb.Error:
            raise InputError([Fault(self.label, "is not a whole Parquet file. Export it again.")]) from None


def count_rows(path: Path, label: str) -> int:
    with duck.connect() as connection:
        return Parquet(connection, path, label, TABLE_ROWS).count


def read_parquet(path: Path, label: str, most_rows: int) -> Sheet:
    connection = duck.connect()  # the rows close it
    file = Parquet(connection, path, label, most_rows)
    cells = ", ".join(f"coalesce({file.as_name(n)}, '')" for n in range(len(file.header)))

    def rows() -> Iterator[Row]:
        with connection, file.unharmed():
            connection.execute(f"SELECT {cells} FROM {file.source}")
            for number, row in enumerate(chain.from_iterable(iter(lambda: connection.fetchmany(2048), [])), start=1):
                if any(row):
                    yield (
                        number,
                        [NumericCell(it) if n in file.figures and "." in it else it for n, it in enumerate(row)],
                    )

    return Sheet(label, file.header, None, rows(), typed=True)
