"""Reading and summing a query's delivery lines, against pandas' `read_sql` and `groupby`. `make bench` runs this.

Each side runs in a process of its own, so that its peak memory can be told. Imports are not timed.
"""

import json
import math
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from processes import timed

from support.postgres import postgres_programs, running_postgres

LINES = 1_000_000
PAIRS = 3

QUERY = "SELECT * FROM receipts WHERE delivery_date BETWEEN :first_day AND :last_day"
WINDOW = {"first_day": "2021-01-01", "last_day": "2024-12-31"}
# Made-up: 5,000 items with 4 of 400 suppliers each, over four years. Both databases make the same lines of it.
GENERATE = """
    CREATE TABLE receipts AS
    WITH RECURSIVE lines(n) AS (SELECT CAST(0 AS bigint) UNION ALL SELECT n + 1 FROM lines WHERE n + 1 < {lines})
    SELECT n AS id, 'Supplier ' || ((n % 5000 * 7 + n / 5000 % 4 * 53) % 400) || ' Ltd' AS supplier,
        'Part ' || (n % 5000) || ' steel' AS item, 100 + n * 7919 % 1999 AS quantity,
        round((1000 + n % 5000 + n * 104729 % 307) / 100.0, 2) AS unit_price, {due} AS due_date,
        {delivered} AS delivery_date, n % 3 AS rejected
    FROM lines
"""
DAY = {"sqlite": "date('2021-01-10', ({}) || ' days')", "postgresql": "date '2021-01-10' + ({})::integer"}
COLUMNS = ["deliveries", "units_received", "units_rejected", "units_late", "unit_price"]


def generate(dialect):
    due = "n * 31 % 1447"
    day = DAY[dialect].format
    return GENERATE.format(lines=LINES, due=day(due), delivered=day(f"{due} + n % 11 - 8"))


def with_pandas():
    import pandas as pd
    from sqlalchemy import create_engine, text

    with create_engine(os.environ["ERP_URL"]).connect() as connection:
        lines = pd.read_sql(text(QUERY), connection, params=WINDOW)
    lines["late"] = lines["quantity"] * (lines["delivery_date"] > lines["due_date"])
    lines["value"] = lines["quantity"] * lines["unit_price"]
    offers = lines.groupby(["supplier", "item"]).agg(
        deliveries=("id", "size"),
        units_received=("quantity", "sum"),
        units_rejected=("rejected", "sum"),
        units_late=("late", "sum"),
        value=("value", "sum"),
    )
    return offers.assign(unit_price=offers["value"] / offers["units_received"])


def one_side(side, folder):
    """Sum the lines as the `baseline` or as `ours`, and print the seconds and the totals."""
    import psycopg  # noqa: F401

    import supplymix.tasks.ingest.database.stream  # noqa: F401
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.ingest.snapshot import read_tables
    from supplymix.tasks.ingest.stage import ingest

    started, cpu = time.perf_counter(), time.process_time()
    offers = with_pandas() if side == "baseline" else read_tables(ingest(Source(folder), folder), ["offers"])["offers"]
    totals = [len(offers), *(math.fsum(offers[name]) for name in COLUMNS)]
    print(json.dumps({"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu, "totals": totals}))


def compare(title, url, folder):
    """Time both sides in alternating pairs, check that they agree, and print the medians."""
    os.environ["ERP_URL"] = url
    pairs = [[timed(__file__, side, folder) for side in ("baseline", "ours")] for _ in range(PAIRS)]
    for theirs, ours in pairs:
        totals = zip(theirs.printed["totals"], ours.printed["totals"], strict=True)
        assert all(math.isclose(a, b, rel_tol=1e-9) for a, b in totals)
        assert ours.printed["totals"][:2] == [20_000, LINES]
    print(f"{LINES:,} lines from {title}; median of {PAIRS} pairs, {os.cpu_count()} cores")
    medians = []
    for name, runs in zip(("pandas", "supplymix"), zip(*pairs, strict=True), strict=True):
        seconds = [run.printed["seconds"] for run in runs]
        medians.append(statistics.median(seconds))
        peak = max(run.gigabytes for run in runs)
        cpu = statistics.median(run.printed["cpu"] for run in runs)
        spread = f"{min(seconds):.1f} to {max(seconds):.1f}"
        print(f"{name:10} {medians[-1]:.1f} s ({spread}), {cpu:.1f} CPU seconds, peak {peak:.2f} GB")
    print(f"ratio      {medians[1] / medians[0]:.2f}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        history = dict(zip(("from", "to"), WINDOW.values(), strict=True))
        settings = {"history": history, "tables": {"deliveries": {"database": "ERP_URL", "query": QUERY}}}
        Path(folder, "study.yaml").write_text(json.dumps(settings))
        with closing(sqlite3.connect(f"{folder}/erp.db")) as connection:
            connection.execute(generate("sqlite"))
        compare("SQLite", f"sqlite:///{folder}/erp.db", folder)
        if not postgres_programs():
            sys.exit("PostgreSQL is not installed.")
        with running_postgres() as server:
            server.execute(generate("postgresql"))
            server.execute("VACUUM ANALYZE receipts")
            compare("PostgreSQL", server.url, folder)


if __name__ == "__main__":
    if sys.argv[1:]:
        one_side(sys.argv[1], Path(sys.argv[2]))
    else:
        main()
