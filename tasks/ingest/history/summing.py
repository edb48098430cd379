"""Read a study's files of deliveries, sum the lines that count by offer, and account for the rest."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.inputs import DELIVERY_COLUMNS, DELIVERY_MONEY, PRICE
from supplymix.schemas.keys import BASE_KEYS, KeyColumns
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.sources import AVERAGE, History, Window
from supplymix.schemas.tables import DELIVERED, guarded
from supplymix.schemas.text import counted, folded, listed, quoted, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.checks.consistency import CurrencyMention
from supplymix.tasks.ingest.currencies.amounts import CurrencyBook
from supplymix.tasks.ingest.currencies.delivery_lines import convert_lines, currencies_paid
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.doubtful_lines import EXTREMES_SQL, warn_of_outlying_lines, warn_of_unread_marks
from supplymix.tasks.ingest.history.line_status import (
    IS_RECEIPT_SQL,
    LineStatus,
    create_classified_view,
    report_faulty_lines,
    signature_sql,
)
from supplymix.tasks.ingest.history.loading import LoadedFile, Loader
from supplymix.tasks.ingest.history.receipts import FIXED_POINT, write_receipts
from supplymix.tasks.ingest.history.sites import find_records, history_keys, spelt_keys_sql
from supplymix.tasks.ingest.history.typed_cells import create_typed_views
from supplymix.tasks.ingest.parsing.labels import loose_label_form
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import TableFile, stable_file

# The columns that a file may lack, and that a line may leave empty.
_OPTIONAL_COLUMNS = ("due_date", "rejected", "freight")
# For each column that can show a currency, the column of `classified` that holds it.
_CURRENCY_COLUMNS = {"currency": "currency"} | {column: f"{column}_sign" for column in DELIVERY_MONEY}
_IS_USED = f"status = {LineStatus.USED}"


@dataclass(frozen=True, eq=False)
class Deliveries:
    """The delivery history, summed by offer, with an account of every line.

    `by_site` has a row for each supplier, item and site. `by_offer` has one for each record, and so is the same table
    unless some offer serves any site. Both have the history's names for their keys.
    """

    label: str
    history: History
    receipts: Receipts
    by_offer: pd.DataFrame
    by_site: pd.DataFrame
    line_counts: "pd.Series[int]"  # for each row of `by_site`, with its returns
    returns: int  # how many lines were netted off
    status_counts: Counter[int]  # of all lines
    empty_counts: dict[str, int]  # of the used lines, by each optional column that the files have
    amount_mismatches: int  # the used lines whose amount is not their price times their quantity
    date_range: Window  # of all lines; found only if none was used
    filter_reasons: list[str]
    currency_mentions: list[CurrencyMention]
    currencies_paid: pd.DataFrame | None = None  # by offer, if the lines were converted

    def in_records(self, is_marked: "pd.Series[bool]") -> "pd.Series[bool]":
        """Return which rows of `by_site` are part of one of the marked rows of `by_offer`."""
        if (records := self.receipts.records) is None:
            return is_marked
        keys = self.receipts.keys
        own = pd.MultiIndex.from_frame(records[[*BASE_KEYS.offer, *(f"record_{site}" for site in keys.demand_by)]])
        rows = records.index[own.isin(pd.MultiIndex.from_frame(self.by_offer[keys.offer][is_marked]))]
        return pd.Series(self.by_site.index.isin(rows), self.by_site.index)


@dataclass(frozen=True, eq=False)
class DeliveryReader:
    """Reads delivery lines under a study's history settings, and counts those in the `window`.

    `needs_prices` is false where a table of offers can give them. With `currencies`, money is converted. The lines
    are summed by those of the study's `keys` that they have, which must be all of `demand_by` if `needs_sites`.
    """

    history: History
    window: Window
    quiet_for: float
    scratch: Path
    findings: Findings
    needs_prices: bool = True
    currencies: CurrencyBook | None = None
    keys: KeyColumns = BASE_KEYS
    needs_sites: bool = False

    def read(
        self,
        files: Sequence[TableFile],
        frame: pd.DataFrame | None,
        known_names: Mapping[str, Collection[str]],
        offers: pd.DataFrame | None = None,
    ) -> Deliveries | None:
        """Return the summed deliveries, or None after a fault.

        A `frame` stands in for the one file. `known_names` has, by column, the study's suppliers, items and sites,
        whose spelling the deliveries take. `offers` are those that a table states.
        """
        findings, earlier_faults = self.findings, len(self.findings.faults)
        with duck.connect() as connection:
            attempts = [self._load(connection, f"file_{number}", file, frame) for number, file in enumerate(files)]
            loaded = [file for file in attempts if file]
            if len(loaded) < len(files) or not _check_same_columns(loaded, findings):
                return None
            label = loaded[0].label if len(files) == 1 else files[0].options.label or "deliveries"
            line_count = sum(duck.value(connection, f"SELECT count(*) FROM {file.table}") for file in loaded)
            limits.check_count(label, line_count, limits.DELIVERY_LINES)

            sites, keys = loaded[0].sites, loaded[0].keys
            create_typed_views(connection, loaded, findings)
            has_prices = self.needs_prices or any(_has_a_price(connection, file) for file in loaded)
            create_classified_view(connection, loaded, self.history, self.window, has_prices, findings)
            if self.currencies:
                convert_lines(connection, loaded, self.currencies)
            _create_groups(connection, keys, self.history.grace_days)
            report_faulty_lines(connection, loaded, findings)
            if len(findings.faults) > earlier_faults:
                return None
            if len(loaded) > 1 and not loaded[0].columns.key_positions:
                _warn_of_overlap(connection, keys, label, len(loaded), findings)
            names = zip(keys.offer, (*BASE_KEYS.offer, *sites), strict=True)
            _create_spelling_tables(
                connection, {key: known_names.get(name, ()) for key, name in names}, label, findings
            )
            warn_of_unread_marks(connection, loaded, label, findings)
            warn_of_outlying_lines(connection, loaded, findings)
            by_site, line_counts = _sum_by_offer(connection, keys)
            by_offer, records = by_site, None
            if sites and offers is not None:
                records = find_records(by_site, history_keys(offers, self.keys, sites), keys)
                connection.register("records", records)
                by_offer, _ = _sum_by_offer(connection, keys, by_record=True)
            statuses = Counter(
                dict(connection.execute("SELECT status, sum(lines)::BIGINT FROM groups GROUP BY ALL").fetchall())
            )
            statuses[LineStatus.ALL_RETURNED] = statuses[LineStatus.USED] - int(line_counts.sum())
            statuses[LineStatus.USED] -= statuses[LineStatus.ALL_RETURNED]
            has_rejects = bool(_count_used(connection, "has_rejected"))
            path = write_receipts(
                connection, keys, self.scratch, self.history.grace_days, has_rejects, bool(self.currencies)
            )
            return Deliveries(
                label=label,
                history=self.history,
                receipts=Receipts(path, self.window, not loaded[0].options.undated, sites, records),
                by_offer=by_offer,
                by_site=by_site,
                line_counts=line_counts,
                returns=int(line_counts.sum() - by_site["deliveries"].sum()),
                status_counts=statuses,
                empty_counts={
                    column: _count_used(connection, f"lines - has_{column}")
                    for column in _OPTIONAL_COLUMNS
                    if column in loaded[0].used
                },
                amount_mismatches=_count_used(connection, "amount_mismatches"),
                date_range=_date_range(connection) if by_offer.empty else (None, None),
                filter_reasons=[row_filter.reason for row_filter in loaded[0].columns.filters],
                currency_mentions=list(_currency_mentions(connection, loaded)),
                currencies_paid=currencies_paid(connection, keys, records is not None, self.history.prices != AVERAGE)
                if self.currencies
                else None,
            )

    def _load(
        self, connection: duck.Connection, table: str, file: TableFile, frame: pd.DataFrame | None
    ) -> LoadedFile | None:
        loader = Loader(
            connection,
            table,
            file,
            self.scratch,
            self.findings,
            quiet_for=self.quiet_for,
            needs_prices=self.needs_prices,
            demand_by=self.keys.demand_by,
            needs_sites=self.needs_sites,
        )
        with self.findings.collecting():
            if frame is not None:
                return loader.load_frame(frame)
            if file.query:
                return loader.load_query(file.query)
            with stable_file(file.path, file.label, self.quiet_for, limits.DELIVERIES_BYTES):
                return loader.load_file()
        return None


def _has_a_price(connection: duck.Connection, file: LoadedFile) -> bool:
    """Tell whether any line has a price or an amount other than 0."""
    is_priced = " OR ".join(f"{name} <> 0 OR {name}_problem IS NOT NULL" for name in (PRICE, "amount"))
    return bool(duck.value(connection, f"SELECT EXISTS (FROM {file.table}_typed WHERE {is_priced})"))


def _check_same_columns(files: Sequence[LoadedFile], findings: Findings) -> bool:
    """Report each file that lacks an optional column that another has, and return whether none does.

    A file that lacks the column of rejects would pass for one with no rejects.
    """
    optional = [column for column in DELIVERY_COLUMNS if column in _OPTIONAL_COLUMNS]
    expected = [column for column in optional if any(column in file.used for file in files)]
    expected += dict.fromkeys(site for file in files for site in file.sites)
    are_same = True
    for file in files:
        if lacking := [column for column in expected if column not in (*file.used, *file.sites)]:
            message = f"lacks {quoted(lacking)}, which the other files of deliveries have. Export it again."
            findings.fault(file.label, message, file.columns.header_row)
            are_same = False
    return are_same


def _create_groups(connection: duck.Connection, keys: KeyColumns, grace_days: int) -> None:
    """Create `groups`, which sums the lines by offer and site as written, status, direction, file and currency.

    This is the one pass over all lines. Sums are exact, so that the order of lines and threads changes no digit.
    """

    def exact_sum(value: str, condition: str = "true") -> str:
        return f"sum(CASE WHEN {_IS_USED} AND {condition} THEN CAST({value} * {FIXED_POINT} AS HUGEINT) END)"

    connection.execute(f"""
        CREATE TABLE groups AS
        SELECT {", ".join(keys.offer)}, status, is_return, file, {", ".join(_CURRENCY_COLUMNS.values())},
            min(line) AS first_line,
            count(*) AS lines,
            {exact_sum("quantity")} AS quantity,
            {exact_sum("line_value")} AS line_value,
            {exact_sum("quantity", "is_return AND coalesce(line_value, 0) = 0")} AS unpriced_quantity,
            {exact_sum("rejected")} AS rejected,
            {exact_sum("freight")} AS freight,
            {exact_sum("quantity", "due_date IS NULL")} AS without_due_date,
            {exact_sum("quantity", f"delivery_date > due_date + {grace_days}")} AS late,
            {", ".join(f"count({column}) AS has_{column}" for column in _OPTIONAL_COLUMNS)},
            count(CASE WHEN abs(line_value - amount) > 0.02 * line_value + 0.01 THEN 1 END) AS amount_mismatches,
            {EXTREMES_SQL}
        FROM classified GROUP BY ALL
    """)


def _warn_of_overlap(
    connection: duck.Connection, keys: KeyColumns, label: str, file_count: int, findings: Findings
) -> None:
    """Warn that files with no key may overlap, and say how many used lines are, cell for cell, in another too."""
    query = f"""
        WITH counts AS (
            SELECT {signature_sql(keys)} AS signature, file, count(*) AS lines
            FROM classified WHERE {_IS_USED} GROUP BY ALL
        )
        SELECT coalesce(sum(extra), 0) FROM (SELECT sum(lines) - max(lines) AS extra FROM counts GROUP BY signature)
    """
    copies = int(duck.value(connection, query))
    evidence = f", and {counted(copies, 'line')} in one match a line in another" if copies else ""
    findings.warn(
        f"{label}: {counted(file_count, 'file')} with no key{evidence}. If the exports overlap, deliveries are "
        "counted twice. Name the column that tells lines apart: tables: {deliveries: {key: HEADER}}."
    )


def _create_spelling_tables(
    connection: duck.Connection, known_names: Mapping[str, Collection[str]], label: str, findings: Findings
) -> None:
    """Create `<column>_spellings` for each key column, which maps each name as it is written to its one spelling.

    It has the used lines' names. `<column>_unpriced_spellings` has the unpriced lines', which give way to those.
    """
    for column, known in known_names.items():
        query = f"SELECT {column}, sum(lines)::BIGINT FROM groups WHERE status = ? GROUP BY ALL"
        used, unpriced = (
            dict(connection.execute(query, [int(status)]).fetchall())
            for status in (LineStatus.USED, LineStatus.UNPRICED)
        )
        form = folded if column in BASE_KEYS.offer else loose_label_form
        spellings = _choose_spellings(used, known, form)
        types = {"written": "VARCHAR", "name": "VARCHAR"}
        duck.create(connection, f"{column}_spellings", list(spellings.items()), types)
        added = _choose_spellings(unpriced, {*known, *spellings.values()}, form) if unpriced else {}
        rows = [(cell, spellings.get(cell, name)) for cell, name in added.items()]
        duck.create(connection, f"{column}_unpriced_spellings", rows, types)
        if changes := sorted({(tidy(cell), name) for cell, name in spellings.items() if tidy(cell) != name}):
            findings.warn(f"{label}: read {listed(f'{cell!r} as {name!r}' for cell, name in changes)}.")


def _choose_spellings(
    line_counts: dict[str, int], known_names: Collection[str], form: Callable[[str], str]
) -> dict[str, str]:
    """Map names that have one `form`, such as in lower case, to one spelling: the study's, else the commonest."""
    known, counts = set(known_names), Counter[str]()
    for cell, count in line_counts.items():
        counts[tidy(cell)] += count
    best_last = sorted(counts, key=lambda name: (counts[name], not name.isupper(), name))
    chosen = {form(name): name for name in best_last}
    known_spellings = Counter(map(form, known))
    chosen |= {form(name): name for name in known if known_spellings[form(name)] == 1}
    return {cell: tidy(cell) if tidy(cell) in known else chosen[form(cell)] for cell in line_counts}


def _sum_by_offer(
    connection: duck.Connection, keys: KeyColumns, by_record: bool = False
) -> tuple[pd.DataFrame, "pd.Series[int]"]:
    """Return a row for each offer, with its counts and its average price and transport cost, and its number of lines.

    Returns come off the quantity and the value, and leave the rates as they are. An offer of which they leave nothing
    has no row. The lines are summed for each site, or `by_record` as the table `records` says.
    """

    def total(column: str, lines: str = "NOT is_return") -> str:
        return f"(coalesce(sum({column}) FILTER ({lines}), 0)::DOUBLE / {FIXED_POINT})"

    def net(column: str) -> str:
        return total(f"CASE WHEN is_return THEN -{column} ELSE {column} END", "true")

    def if_any_line_has(column: str, value: str) -> str:
        return f"CASE WHEN sum(sum(has_{column})) OVER () > 0 THEN {value} END"

    gross, (names, joins) = total("quantity"), spelt_keys_sql("groups", keys, by_record)
    priced_units = f"units_received + {total('unpriced_quantity', 'is_return')}"
    # A line with no due date is not counted as on time: it is taken to be as late as its offer's other lines.
    sums = connection.execute(f"""
        SELECT {", ".join(f"{name} AS {column}" for column, name in names.items())},
            sum(lines) FILTER (NOT is_return)::DOUBLE AS deliveries,
            {net("quantity")} AS units_received,
            {total("late")} * (units_received / nullif({gross} - {total("without_due_date")}, 0)) AS units_late,
            {if_any_line_has("rejected", f"{total('rejected')} * (units_received / {gross})")} AS units_rejected,
            CASE WHEN {total("line_value")} > 0 THEN {net("line_value")} / ({priced_units}) END AS unit_price,
            {if_any_line_has("freight", f"{total('freight')} / {gross}")} AS transport_cost,
            sum(lines)::BIGINT AS line_count
        FROM groups {joins}
        WHERE {_IS_USED}
        GROUP BY {", ".join(names.values())}
        ORDER BY {", ".join(names[column] for column in keys.offer_order)}
    """).df()
    sums = sums[(sums["units_received"] > 0) & ~(sums[PRICE] <= 0)].reset_index(drop=True)
    line_counts = sums.pop("line_count")
    figures = sums.columns[len(keys.offer) :]
    sums[figures] = round_all_significant(sums[figures], 15)
    return guarded(sums.astype(dict.fromkeys(keys.offer, "str")), DELIVERED), line_counts


def _count_used(connection: duck.Connection, count: str) -> int:
    """Return the sum of a count, given as SQL, over the groups of used lines that are not returns."""
    return int(duck.value(connection, f"SELECT coalesce(sum({count}), 0) FROM groups WHERE {IS_RECEIPT_SQL}"))


def _date_range(connection: duck.Connection) -> Window:
    first, last = connection.execute("SELECT min(delivery_date), max(delivery_date) FROM classified").fetchall()[0]
    return first, last


def _currency_mentions(connection: duck.Connection, files: Sequence[LoadedFile]) -> Iterator[CurrencyMention]:
    """Yield where each currency first shows in the lines that are used."""
    for column, cell in _CURRENCY_COLUMNS.items():
        query = f"""
            SELECT file, min(first_line), trim({cell}) AS shown FROM groups WHERE {_IS_USED} AND shown <> ''
            GROUP BY ALL ORDER BY ALL
        """
        for number, line, currency in connection.execute(query).fetchall():
            (place,) = files[number].places([line], column)
            yield CurrencyMention(currency, "deliveries", place.file, place.row, place.column, column)
