"""Warn of delivery lines that count, but would sway the award if they should not.

That is a line that is most of the spend or unlike its offer's others, and lines that an unread column casts doubt on.
"""

from collections.abc import Sequence

from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.text import amount, counted, figure, quoted, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import IS_RECEIPT_SQL, OFFER_KEY_SQL, Line
from supplymix.tasks.ingest.history.loading import LoadedFile
from supplymix.tasks.ingest.row_marks import warn_of_unheeded_cells

# Among fewer lines than these, one may well be most of the spend, or differ from the others.
_MIN_LINES, _MIN_LINES_OF_OFFER = 4, 3
# A line is far from its offer's others at this many times their median price, or that part of it.
_PRICE_FACTOR = 5
# Quantities vary more. One is far at this many times the median, if it is also most of what its offer delivered.
_QUANTITY_FACTOR = 100
_MAX_NAMED = 5

# What `groups` keeps so that the lines are gone through again only for the offers that may have an outlier.
EXTREMES_SQL = (
    "max(line_value) AS greatest_value, min(quantity) AS least_quantity, max(quantity) AS greatest_quantity, "
    "min(line_value / quantity) AS least_price, max(line_value / quantity) AS greatest_price, "
    "sum(line_value) AS total_value, sum(quantity) AS total_quantity"
)


def warn_of_unread_marks(
    connection: duck.Connection, files: Sequence[LoadedFile], label: str, findings: Findings
) -> None:
    """Warn of what the lines that count show in the watched columns, such as 'Cancelled', or two units for an item."""
    watched = {(file.header(column), role): file for file in files for column, role in file.watched.items()}
    for (title, role), file in watched.items():
        cells = [
            f"WHEN {number} THEN {column}"
            for number, other in enumerate(files)
            for column in other.watched
            if other.header(column) == title
        ]
        lines = f"SELECT {ITEM}, CASE file {' '.join(cells)} END AS cell FROM classified WHERE {IS_RECEIPT_SQL}"
        if role != "unit":
            counts = connection.execute(
                f"SELECT cell, count(*) FROM ({lines}) WHERE cell NOT NULL GROUP BY ALL ORDER BY ALL"
            )
            warn_of_unheeded_cells(label, "deliveries", title, role, dict(counts.fetchall()), file.vocabulary, findings)
            continue
        query = f"""
            SELECT {ITEM}, list(DISTINCT cell) AS units FROM ({lines}) WHERE cell <> '' GROUP BY ALL
            HAVING len(units) > 1 ORDER BY {ITEM}
        """
        units_by_item = connection.execute(query).fetchall()
        if mixed := [item for item, units in units_by_item if len(set(map(file.vocabulary.unit_key, units))) > 1]:
            findings.warn(
                f"{label}: {quoted(mixed, 3)} came in more than one unit, by '{title}', and their quantities were "
                f"added up. To keep them apart, set tables: {{deliveries: {{split_items_by: {title}}}}}. If the units "
                f"are the same, add 'ignore: [{title}]' there.",
                leading=True,
            )


def warn_of_outlying_lines(connection: duck.Connection, files: Sequence[LoadedFile], findings: Findings) -> None:
    """Name the line that is most of the spend, and those that are furthest from their offer's other lines."""
    _warn_of_dominant_line(connection, files, findings)
    lines = _far_lines(connection)
    for line, description in zip(lines, _describe(lines, files), strict=True):
        found = f"{figure(line['price'])} for one unit" if line["is_far_price"] else f"{amount(line['quantity'])} units"
        usual = figure(line["usual_price"] if line["is_far_price"] else line["usual_quantity"])
        findings.warn(f"{description} has {found}, far from the usual {usual} of that offer's lines. Check it.")
    if lines and (more := lines[0]["total"] - len(lines)):
        findings.warn(f"{counted(more, 'more delivery line is', 'more delivery lines are')} as far from the usual.")


def _warn_of_dominant_line(connection: duck.Connection, files: Sequence[LoadedFile], findings: Findings) -> None:
    query = f"SELECT sum(lines), max(greatest_value), sum(total_value) FROM groups WHERE {IS_RECEIPT_SQL}"
    ((count, greatest, spend),) = connection.execute(query).fetchall()
    if not spend or count < _MIN_LINES or greatest <= spend / 2:
        return
    (line,) = duck.records(connection, f"FROM classified WHERE {IS_RECEIPT_SQL} ORDER BY line_value DESC LIMIT 1")
    (description,) = _describe([line], files)
    findings.warn(
        f"{description} is {greatest / spend:.1%} of all the spend: {amount(line['quantity'])} units at "
        f"{figure(greatest / line['quantity'])} each. Check its quantity and its price.",
        leading=True,
    )


def _far_lines(connection: duck.Connection) -> list[Line]:
    """Return the far lines that move the most money, each with `total`, the count of all the far ones."""
    connection.execute(f"""
        CREATE TABLE uneven_offers AS
        SELECT {OFFER_KEY_SQL}, currency FROM groups WHERE {IS_RECEIPT_SQL} GROUP BY ALL
        HAVING sum(lines) >= {_MIN_LINES_OF_OFFER} AND (max(greatest_price) >= {_PRICE_FACTOR} * min(least_price)
            OR max(greatest_quantity) >= {_QUANTITY_FACTOR} * min(least_quantity)
                AND 2 * max(greatest_quantity) > sum(total_quantity))
    """)
    if not duck.value(connection, "SELECT count(*) FROM uneven_offers"):
        return []
    query = f"""
        WITH lines AS (
            SELECT {OFFER_KEY_SQL}, currency, file, line, quantity, line_value / quantity AS price
            FROM classified SEMI JOIN uneven_offers USING ({OFFER_KEY_SQL}, currency) WHERE {IS_RECEIPT_SQL}
        ), usual AS (
            SELECT {OFFER_KEY_SQL}, currency, median(price) AS usual_price, median(quantity) AS usual_quantity,
                sum(quantity) AS delivered
            FROM lines GROUP BY ALL
        )
        SELECT *, greatest(price / usual_price, usual_price / price) >= {_PRICE_FACTOR} AS is_far_price,
            count(*) OVER () AS total
        FROM lines JOIN usual USING ({OFFER_KEY_SQL}, currency)
        WHERE is_far_price OR quantity >= {_QUANTITY_FACTOR} * usual_quantity AND 2 * quantity > delivered
        ORDER BY CASE WHEN is_far_price THEN abs(price - usual_price) ELSE price END * quantity DESC, file, line
        LIMIT {_MAX_NAMED}
    """
    return duck.records(connection, query)


def _describe(lines: Sequence[Line], files: Sequence[LoadedFile]) -> list[str]:
    """Return for each line, say, "lines.csv, row 5: the line of 'Aspen' for 'Disc'".

    Each file is asked once, because a large one is read again to find its rows.
    """
    places = {
        number: iter(files[number].places([line["line"] for line in lines if line["file"] == number], "quantity"))
        for number in {line["file"] for line in lines}
    }
    return [
        f"{next(places[line['file']])}: the line of '{tidy(line[SUPPLIER])}' for '{tidy(line[ITEM])}'" for line in lines
    ]
