"""Reading and summing delivery lines, against DuckDB's own typed read and GROUP BY. `make bench` runs this.

Each side runs in a process of its own, so that its peak memory can be told. Imports are not timed.
"""

import json
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

LINES = 5_000_000
PAIRS = 3
TARGET_RATIO, TARGET_GB = 4, 2

STUDY = "history: {from: 2022-01-01, to: 2024-12-31}\n"
# Made-up: 5,000 items with 4 of 400 suppliers each, over four years. hash() makes it the same every time.
GENERATE = """
    COPY (
        SELECT n AS id, 'Supplier ' || (part * 7 + hash(n, 2) % 4 * 53) % 400 || ' Ltd' AS supplier,
            'Part ' || lpad(part::VARCHAR, 6, '0') || ' steel' AS item, quantity,
            (100 + part % 9000 + hash(n, 3) % 300) / 100 AS unit_price, due_date,
            due_date + (hash(n, 5) % 12)::INTEGER - 9 AS delivery_date, quantity * (hash(n, 6) % 3) // 100 AS rejected
        FROM (
            SELECT range AS n, hash(n, 0) % 5000 AS part, 1 + hash(n, 1) % 2000 AS quantity,
                DATE '2021-01-01' + (hash(n, 4) % 1461)::INTEGER AS due_date
            FROM range({lines})
        )
    ) TO 'deliveries.csv'
"""
BASELINE = """
    SELECT supplier, item, count(*) AS deliveries, sum(quantity) AS units_received, sum(rejected) AS units_rejected,
        sum(CASE WHEN delivery_date > due_date THEN quantity ELSE 0 END) AS units_late,
        sum(quantity * unit_price) / sum(quantity) AS unit_price
    FROM read_csv('deliveries.csv', header = true, auto_detect = false, columns = {
        id: 'BIGINT', supplier: 'VARCHAR', item: 'VARCHAR', quantity: 'DOUBLE', unit_price: 'DOUBLE',
        due_date: 'DATE', delivery_date: 'DATE', rejected: 'DOUBLE'})
    WHERE delivery_date BETWEEN '2022-01-01' AND '2024-12-31' GROUP BY ALL
"""
COLUMNS = ["deliveries", "units_received", "units_rejected", "units_late", "unit_price"]


def one_side(side):
    """Sum the lines as the `baseline` or as `ours`, and print the seconds, the peak gigabytes and the totals."""
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.ingest.snapshot import open_snapshot
    from supplymix.tasks.ingest.stage import ingest

    started = time.perf_counter()
    if side == "baseline":
        offers = duckdb.execute(BASELINE).df()
    else:
        with open_snapshot(ingest(Source(Path(), quiet_for=0), Path())) as connection:
            offers = connection.execute("FROM snapshot.offers").df()
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([seconds, peak / 1e9, [len(offers), *(math.fsum(offers[name]) for name in COLUMNS)]]))


def timed(side, folder):
    """Run `one_side` in a new process, and return what it printed."""
    done = subprocess.run([sys.executable, __file__, side], cwd=folder, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def main():
    """Time both sides in alternating pairs, check that they agree, and print the medians."""
    with tempfile.TemporaryDirectory() as folder:
        duckdb.execute(GENERATE.format(lines=LINES).replace("deliveries.csv", f"{folder}/deliveries.csv"))
        size = Path(folder, "deliveries.csv").stat().st_size
        for title, key in (("no key", ""), ("with a key", "tables: {deliveries: {key: id}}\n")):
            Path(folder, "study.yaml").write_text(STUDY + key)
            pairs = [(timed("baseline", folder), timed("ours", folder)) for _ in range(PAIRS)]
            for theirs, ours in pairs:
                assert all(math.isclose(a, b, rel_tol=1e-9) for a, b in zip(theirs[2], ours[2], strict=True))
            base, ours = (statistics.median(run[0] for run in side) for side in zip(*pairs, strict=True))
            print(f"{LINES:,} lines, {size / 1e6:.0f} MB, {title}; median of {PAIRS} pairs, {os.cpu_count()} cores")
            print(f"DuckDB     {base:.2f} s")
            print(f"supplymix  {ours:.2f} s, {ours / base:.1f} times the baseline (target: at most {TARGET_RATIO})")
            print(f"peak       {max(pair[1][1] for pair in pairs):.2f} GB (target: under {TARGET_GB})")


if __name__ == "__main__":
    if sys.argv[1:]:
        one_side(sys.argv[1])
    else:
        main()
