"""Keep the delivery lines that count in a Parquet file, for whatever needs more than each offer's sums."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.keys import KeyColumns
from supplymix.schemas.study import Measure
from supplymix.tasks import duck
from supplymix.tasks.ingest.history.line_status import UNPRICED_LINES_SQL, LineStatus
from supplymix.tasks.ingest.history.sites import record_key_sql

# Figures are summed as whole numbers of this many parts to the unit.
FIXED_POINT = "1e10"
# For each column of the offers that counts some of the units received, the part of one line that it counts.
LINE_RATES = {"units_late": "is_late::DOUBLE", "units_rejected": "rejected / quantity"}


def rate_from_deliveries(measure: Measure) -> str | None:
    """Return the key of `LINE_RATES` if the measure is that rate, else None."""
    part, whole = measure.ratio or ("", "")
    return part if part in LINE_RATES and whole == "units_received" else None


def exact_sum(figure: str, condition: str = "true") -> str:
    """Return SQL for a sum that is the same to the last digit in whatever order the lines and the threads come."""
    return f"(sum(CAST({figure} * {FIXED_POINT} AS HUGEINT)) FILTER ({condition})::DOUBLE / {FIXED_POINT})"


def net_sum(figure: str) -> str:
    """Return SQL for the exact sum of a figure over the receipts, less that over the returns."""
    return exact_sum(f"CASE WHEN is_return THEN -({figure}) ELSE {figure} END")


def write_receipts(
    connection: duck.Connection, keys: KeyColumns, scratch: Path, grace_days: int, has_rejects: bool, is_converted: bool
) -> Path:
    """Write the used and the unpriced lines of the view `classified` to a new file in `scratch`.

    Each name is in its one spelling.
    """
    path = scratch / f"receipts-{uuid4().hex}.parquet"

    def select(lines: str, is_unpriced: bool) -> str:
        spellings = "unpriced_spellings" if is_unpriced else "spellings"
        joins = " ".join(f"JOIN {key}_{spellings} ON {key}_{spellings}.written = lines.{key}" for key in keys.offer)
        return f"""
            SELECT {", ".join(f"{key}_{spellings}.name AS {key}" for key in keys.offer)},
                delivery_date AS day, due_date AS due, quantity::DOUBLE AS quantity,
                nullif(line_value, 0)::DOUBLE AS value, {"NULL" if is_unpriced else "freight"}::DOUBLE AS freight,
                {"rate_change" if is_converted else 1}::DOUBLE AS rate_change,
                {"coalesce(rejected, 0)" if has_rejects else "NULL"}::DOUBLE AS rejected,
                delivery_date > due_date + {grace_days} AS is_late, is_return, {is_unpriced} AS is_unpriced
            FROM ({lines}) AS lines {joins}
        """

    query = select(f"FROM classified WHERE status = {LineStatus.USED}", False)
    if duck.value(connection, f"SELECT count(*) FROM groups WHERE status = {LineStatus.UNPRICED}"):
        query += f" UNION ALL {select(UNPRICED_LINES_SQL, True)}"
    connection.execute(f"COPY ({query}) TO {duck.literal(str(path))} (FORMAT parquet, PRESERVE_ORDER false)")
    return path


@contextmanager
def open_receipts(receipts: Receipts, with_unpriced: bool = False) -> Iterator[duck.Connection]:
    """Open a connection that has the lines, in no fixed order, as the view `receipts`.

    Only `with_unpriced` does it have the lines that the award leaves out for want of a price, and `is_unpriced`.
    """
    lines = f"FROM read_parquet({duck.exact_file(receipts.path)}, hive_partitioning = false)"
    with duck.connect() as connection:
        query = lines if with_unpriced else f"SELECT * EXCLUDE is_unpriced {lines} WHERE NOT is_unpriced"
        connection.execute(f"CREATE VIEW receipts AS {query}")
        yield connection


@contextmanager
def open_records(receipts: Receipts) -> Iterator[duck.Connection]:
    """Open a connection whose view `receipts` has the lines under the keys of the offers whose record they are.

    The record of an offer for any site has '' for its site. A line comes twice if it is part of two records.
    """
    with open_receipts(receipts) as connection:
        if receipts.records is not None:
            connection.register("records", receipts.records)
            connection.execute(f"""
                ALTER VIEW receipts RENAME TO by_site;
                CREATE TEMP VIEW receipts AS
                SELECT by_site.* REPLACE ({record_key_sql(receipts.keys, "records")})
                FROM by_site JOIN records USING ({", ".join(receipts.keys.offer)})
            """)
        yield connection
