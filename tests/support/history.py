"""A small delivery history, with its sums worked by hand."""

from datetime import date, timedelta
from pathlib import Path

import yaml

from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.snapshot import open_snapshot
from supplymix.tasks.ingest.stage import ingest

LINES = """\
id,supplier,item,quantity,unit_price,due_date,delivery_date,rejected,freight
1,Müller,Disc,1500,10.5,2024-01-10,2024-01-15,30,150
2,Müller,Disc,500,12.5,2024-02-01,2024-02-01,10,50
3,Acme,Disc,1000,14,2024-03-20,2024-03-22,0,300
4,Acme,007,40,2,2024-06-30,2024-06-28,1,0
"""
COLUMNS = ["deliveries", "units_received", "units_late", "units_rejected", "unit_price", "transport_cost"]
SUMS = {
    ("Müller", "Disc"): [2, 2000, 1500, 40, (15750 + 6250) / 2000, 0.1],
    ("Acme", "Disc"): [1, 1000, 1000, 0, 14, 0.3],
    ("Acme", "007"): [1, 40, 0, 1, 2, 0],
}

# Leeds got 300 of A at 1 and 100 of B at 2. York got 100 of A at 4 and 300 of B at 3.
SITE_LINES = """\
supplier,item,site,quantity,unit_price,due_date,delivery_date
A,Bolt,Leeds,100,1,2024-01-10,2024-01-10
A,Bolt,LEEDS,200,1,2024-01-10,2024-01-12
B,Bolt,Leeds,100,2,2024-01-10,2024-01-10
A,Bolt,York,100,4,2024-01-10,2024-01-10
B,Bolt,York,300,3,2024-01-10,2024-01-12
"""


def slipping_lines(days=150):
    """Return daily lines of A at 1 and B at 2, each late one time in ten, but A four times from its 101st."""
    lines = ["supplier,item,quantity,unit_price,due_date,delivery_date"]
    for n in range(days):
        day = date(2024, 1, 1) + timedelta(n)
        for supplier, price, in_ten in [("A", 1, 4 if n >= 100 else 1), ("B", 2, 1)]:
            lines.append(f"{supplier},Bolt,100,{price},{day - timedelta(n % 10 < in_ten)},{day}")
    return "\n".join(lines) + "\n"


def history_study(lines=LINES, settings=None, deliveries=None, **tables):
    """Write a study of these delivery lines, and return its folder.

    `deliveries` has that table's settings; `tables` are further CSV files.
    """
    folder = Path("study")
    folder.mkdir(exist_ok=True)
    settings = (settings or {}) | ({"tables": {"deliveries": deliveries}} if deliveries else {})
    (folder / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    for name, text in (tables | ({} if lines is None else {"deliveries": lines})).items():
        (folder / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def summed(study, columns=COLUMNS, **source):
    """Return the offers as ingest leaves them, and its warnings but for the one about the default criteria."""
    snapshot = ingest(Source(study, **source), Path())
    with open_snapshot(snapshot) as connection:
        rows = connection.execute(f"SELECT supplier, item, {', '.join(columns)} FROM snapshot.offers").fetchall()
    warnings = [warning for warning in snapshot.warnings if not warning.startswith("No criteria")]
    return {row[:2]: list(row[2:]) for row in rows}, warnings
