"""Read the cells of a Parquet file, through DuckDB."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import duckdb

from supplymix.schemas.errors import Fault, InputError
from supplymix.tasks import duck
from supplymix.tasks.ingest.readers.limits import TABLE_ROWS, check_count
from supplymix.tasks.ingest.readers.sheet import NumericCell, Row, Sheet

SIGNATURE = b"PAR1"
_FETCH_SIZE = 2048


class ParquetFile:
    """A Parquet file's header and size, and the SQL that reads its columns as text from `source`."""

    def __init__(self, connection: duck.Connection, path: Path, label: str, max_rows: int) -> None:
        self.label = label
        connection.execute("SET TimeZone = 'UTC'")  # or a time with a zone would be written in this machine's
        self.source = f"read_parquet({duck.exact_file(path)}, hive_partitioning = false)"
        with self.refusing_damage():
            columns = connection.execute(f"SELECT column_name, column_type FROM (DESCRIBE FROM {self.source})")
            types = dict(columns.fetchall())
            self.row_count = int(duck.value(connection, f"SELECT count(*) FROM {self.source}"))
        check_count(label, self.row_count, max_rows)
        self.header: list[str] = list(types)
        # The positions of the columns that hold numbers with decimals.
        self.decimal_columns = {
            position for position, kind in enumerate(types.values()) if kind.startswith(("DOUBLE", "FLOAT", "DECIMAL"))
        }

    def text_sql(self, position: int) -> str:
        """Return SQL for a column as text."""
        return f"CAST({duck.identifier(self.header[position])} AS VARCHAR)"

    def name_sql(self, position: int) -> str:
        """Return SQL for a column as text in which 7.0 is 7, since ids with one gap are often stored as floats."""
        text = self.text_sql(position)
        return rf"regexp_replace({text}, '\.0*$', '')" if position in self.decimal_columns else text

    @contextmanager
    def refusing_damage(self) -> Iterator[None]:
        """Turn DuckDB's failure to read the file into an InputError."""
        try:
            yield
        except duckdb.InterruptException:
            raise
        except duckdb.Error:
            raise InputError([Fault(self.label, "is not a whole Parquet file. Export it again.")]) from None


def count_rows(path: Path, label: str) -> int:
    """Return the number of rows in the file."""
    with duck.connect() as connection:
        return ParquetFile(connection, path, label, TABLE_ROWS).row_count


def read_parquet(path: Path, label: str, max_rows: int) -> Sheet:
    """Return the file's table. Its rows count from 1, since no row holds the header."""
    connection = duck.connect()  # closed when the rows have been read
    file = ParquetFile(connection, path, label, max_rows)
    select = ", ".join(f"coalesce({file.name_sql(position)}, '')" for position in range(len(file.header)))

    def rows() -> Iterator[Row]:
        with connection, file.refusing_damage():
            connection.execute(f"SELECT {select} FROM {file.source}")
            batches = iter(lambda: connection.fetchmany(_FETCH_SIZE), [])
            for number, row in enumerate(chain.from_iterable(batches), start=1):
                if any(row):
                    cells = [
                        NumericCell(cell) if position in file.decimal_columns and "." in cell else cell
                        for position, cell in enumerate(row)
                    ]
                    yield number, cells

    return Sheet(label, file.header, None, rows(), typed=True)
