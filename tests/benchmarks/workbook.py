"""Reading a large workbook, against openpyxl's streaming read of the same values and formats. `make bench` runs this.

The times are CPU seconds. Imports are not timed.
"""

import math
import random
import re
import statistics
import tempfile
import time
import zipfile
from datetime import date, timedelta
from pathlib import Path

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from supplymix.flows import operations
from supplymix.schemas.sources import TableSource
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.readers.sheet import as_shown

ROWS = 100_000
ROUNDS = 3

STUDY = "history: {from: 2022-01-01, to: 2024-12-31}\n"
HEADER = [
    "order",
    "supplier",
    "item",
    "plant",
    "due_date",
    "delivery_date",
    "quantity",
    "rejected",
    "unit_price",
    "net",
]


def write_export(path):
    """Write made-up deliveries of 500 items by 80 suppliers."""
    draw = random.Random(0).randrange
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Export")

    def in_euros(value):
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = "#,##0.00\\ [$€-407]"
        return cell

    sheet.append(HEADER)
    for row in range(2, ROWS + 2):
        part, quantity, due = draw(500), 1 + draw(2000), date(2022, 1, 10) + timedelta(draw(1070))
        price = (1000 + part * 17 + draw(300)) / 100
        names = [f"PO{4500000 + row // 3}", f"Supplier {(part * 7 + draw(4) * 13) % 80} Ltd", f"Part {part:06} steel"]
        dates = [due, due + timedelta(draw(12) - 9)]
        numbers = [quantity, quantity * draw(3) // 100, in_euros(price), in_euros(round(quantity * price, 2))]
        sheet.append([*names, f"Plant {draw(6)}", *dates, *numbers])
    book.save(path)


def save_as_excel_does(source, path, *, formulas):
    """Copy the workbook with its texts in a shared table, and perhaps with formulas behind its last column's values.

    openpyxl writes each text into its cell, which it is also slower to read, and stores no result for a formula.
    """
    strings = {}

    def shared(found):
        return f't="s"><v>{strings.setdefault(found[1], len(strings))}</v>'

    with zipfile.ZipFile(source) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = re.sub(r't="inlineStr"><is>(.*?)</is>', shared, parts["xl/worksheets/sheet1.xml"]).replace(' t="n"', "")
    if formulas:
        sheet = re.sub(r'<c r="J(\d+)" s="\d+">', r"\g<0><f>G\1*I\1</f>", sheet)
    items = "".join(f"<si>{text}</si>" for text in strings)
    parts |= {"xl/worksheets/sheet1.xml": sheet, "xl/sharedStrings.xml": f'<sst xmlns="{SHEET_MAIN_NS}">{items}</sst>'}
    listed = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", listed)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def with_openpyxl(path):
    """Return the sum of the prices in euros, as openpyxl streams each cell with its number format."""
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    rows = ([(cell.value, cell.number_format) for cell in row] for row in book.active.iter_rows(min_row=2))
    total = math.fsum(row[8][0] for row in rows if "€" in row[8][1])
    book.close()
    return total


def with_reader(path):
    """Return the sum of the prices in euros, as supplymix reads them."""
    sheet = TableFile(path, path.name, "deliveries", TableSource()).read_sheet(HEADER, Findings())
    return math.fsum(float(cells[8]) for _, cells in sheet.rows if as_shown(cells[8]).startswith("€"))


def with_check(path):
    """Do all that `supplymix check` does."""
    operations.check(path.parent)


def timed(read, path):
    """Return the CPU seconds that `read` takes, and its result."""
    started = time.process_time()
    result = read(path)
    return time.process_time() - started, result


def main():
    """Time the three in turn, check that the readers agree, and print the medians."""
    with tempfile.TemporaryDirectory() as folder:
        source, path = Path(folder, "source"), Path(folder, "deliveries.xlsx")
        write_export(source)
        Path(folder, "study.yaml").write_text(STUDY)
        for title, formulas in (("values only", False), ("with a column of formulas", True)):
            save_as_excel_does(source, path, formulas=formulas)
            with_check(path)  # its imports
            rounds = [[timed(read, path) for read in (with_openpyxl, with_reader, with_check)] for _ in range(ROUNDS)]
            assert all(theirs[1] == ours[1] > 0 for theirs, ours, _ in rounds)
            base, reader, check = (statistics.median(run[0] for run in side) for side in zip(*rounds, strict=True))
            print(f"{ROWS:,} rows of {len(HEADER)} columns, {title}; median of {ROUNDS} rounds")
            print(f"openpyxl  {base:.2f} s")
            print(f"reader    {reader:.2f} s, {base / reader:.1f} times as fast")
            print(f"check     {check:.2f} s, {base / check:.1f} times as fast")


if __name__ == "__main__":
    main()
