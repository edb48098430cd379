"""Keep the delivery lines that count in a Parquet file, for whatever needs more than each offer's sums."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.study import Measure
from supplymix.tasks import duck
from supplymix.tasks.ingest.history.line_status import LineStatus

# For each column of the offers that counts some of the units received, the part of one line that it counts.
LINE_RATES = {"units_late": "is_late::DOUBLE", "units_rejected": "rejected / quantity"}


def rate_from_deliveries(measure: Measure) -> str | None:
    """Return the key of `LINE_RATES` if the measure is that rate, else None."""
    part, whole = measure.ratio or ("", "")
    return part if part in LINE_RATES and whole == "units_received" else None


def exact_sum(figure: str, condition: str = "true") -> str:
    """Return SQL for a sum that is the same to the last digit in whatever order the lines and the threads come."""
    return f"(sum(CAST({figure} * 1e10 AS HUGEINT)) FILTER ({condition})::DOUBLE / 1e10)"


def net_sum(figure: str) -> str:
    """Return SQL for the exact sum of a figure over the receipts, less that over the returns."""
    return exact_sum(f"CASE WHEN is_return THEN -({figure}) ELSE {figure} END")


def write_receipts(
    connection: duck.Connection, scratch: Path, grace_days: int, has_rejects: bool, is_converted: bool
) -> Path:
    """Write the used lines of the view `classified` to a new file in `scratch`, with each name in its one spelling."""
    path, keys = scratch / f"receipts-{uuid4().hex}.parquet", BASE_KEYS.offer
    joins = " ".join(f"JOIN {key}_spellings ON {key}_spellings.written = classified.{key}" for key in keys)
    connection.execute(f"""
        COPY (
            SELECT {", ".join(f"{key}_spellings.name AS {key}" for key in keys)},
                delivery_date AS day, due_date AS due, quantity::DOUBLE AS quantity,
                nullif(line_value, 0)::DOUBLE AS value, freight::DOUBLE AS freight,
                {"rate_change" if is_converted else 1}::DOUBLE AS rate_change,
                {"coalesce(rejected, 0)" if has_rejects else "NULL"}::DOUBLE AS rejected,
                delivery_date > due_date + {grace_days} AS is_late, is_return
            FROM classified {joins} WHERE status = {LineStatus.USED}
        ) TO {duck.literal(str(path))} (FORMAT parquet, PRESERVE_ORDER false)
    """)
    return path


@contextmanager
def open_receipts(receipts: Receipts) -> Iterator[duck.Connection]:
    """Open a connection that has the lines, in no fixed order, as the view `receipts`."""
    with duck.connect() as connection:
        connection.execute(
            f"CREATE VIEW receipts AS FROM read_parquet({duck.exact_file(receipts.path)}, hive_partitioning = false)"
        )
        yield connection
