"""Convert delivery lines to the study's currency, each at the rate that was in force on its date."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from supplymix.schemas.inputs import CURRENCY, PAID_IN, PAID_RATE, PRICE, currency_column
from supplymix.schemas.keys import SUPPLIER, KeyColumns, site_keys
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.text import folded, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.checks.consistency import possible_codes
from supplymix.tasks.ingest.currencies.amounts import CurrencyBook, clash_message
from supplymix.tasks.ingest.history.line_status import LineStatus
from supplymix.tasks.ingest.history.loading import LoadedFile
from supplymix.tasks.ingest.history.sites import history_keys, spelt_keys_sql
from supplymix.tasks.ingest.parsing.typed_table import Table

# The columns of money, in the order in which their signs tell the currency of the goods.
_SIGNED = (PRICE, "amount", "freight")
# The cells that decide a line's currencies, as SQL by name. Lines that agree in them are settled together.
_CELLS = {SUPPLIER: SUPPLIER, CURRENCY: CURRENCY} | {f"{name}_sign": f"coalesce({name}_sign, '')" for name in _SIGNED}
_HAS_MONEY = f"status = {LineStatus.USED} AND (line_value <> 0 OR freight <> 0)"


def convert_lines(connection: duck.Connection, files: Sequence[LoadedFile], book: CurrencyBook) -> None:
    """Put the money in the view `classified` into the study's currency, and report the lines that have no rate.

    The view gains `goods_currency`; `own_value`, which is the line's value before it was converted; and `rate_change`,
    the factor by which that currency has risen from then to the as-of date.
    """
    rates = book.rates
    day = f"DATE '{rates.as_of}'" if files[0].options.undated else "delivery_date"
    cells = ", ".join(f"{cell} AS {name}" for name, cell in _CELLS.items())
    query = f"""
        SELECT {cells}, min({{'day': {day}, 'file': file, 'line': line}}) AS earliest
        FROM classified WHERE {_HAS_MONEY} GROUP BY ALL ORDER BY earliest
    """
    kinds, problems = duck.records(connection, query), set[str]()
    codes = [_settle(kind, files, book, problems) for kind in kinds]
    suppliers = pd.Series([tidy(kind[SUPPLIER]) for kind in kinds], dtype="str")
    label = files[0].label if len(files) == 1 else "The deliveries"
    book.note(label, suppliers, pd.Series([goods for goods, _ in codes], dtype="str"))

    rows = [(*(kind[name] for name in _CELLS), *pair) for kind, pair in zip(kinds, codes, strict=True)]
    duck.create(connection, "line_currencies", rows, dict.fromkeys([*_CELLS, "goods", "carriage"], "VARCHAR"))
    dated = [(code, start or date.min, rate) for code, start, rate in rates.rows.itertuples(index=False)]
    duck.create(connection, "rates", dated, {"code": "VARCHAR", "start": "DATE", "rate": "DOUBLE"})
    duck.create(connection, "rates_now", list(rates.in_force.items()), {"code": "VARCHAR", "rate": "DOUBLE"})
    connection.execute(f"""
        ALTER VIEW classified RENAME TO unconverted;
        CREATE VIEW classified AS
        SELECT lines.* REPLACE (
                line_value * coalesce(of_goods.rate, 1) AS line_value,
                amount * coalesce(of_goods.rate, 1) AS amount,
                freight * coalesce(of_carriage.rate, 1) AS freight
            ), lines.line_value AS own_value, kinds.goods AS goods_currency,
            coalesce(now.rate / of_goods.rate, 1) AS rate_change
        FROM (SELECT *, {day} AS rate_day FROM unconverted) AS lines
        LEFT JOIN line_currencies AS kinds
            ON {" AND ".join(f"kinds.{name} = coalesce(lines.{name}, '')" for name in _CELLS)}
        LEFT JOIN rates_now AS now ON now.code = kinds.goods
        ASOF LEFT JOIN rates AS of_goods ON of_goods.code = kinds.goods AND rate_day >= of_goods.start
        ASOF LEFT JOIN rates AS of_carriage ON of_carriage.code = kinds.carriage AND rate_day >= of_carriage.start
    """)


def _settle(
    kind: dict[str, Any], files: Sequence[LoadedFile], book: CurrencyBook, problems: set[str]
) -> tuple[str | None, str | None]:
    """Return the currency of the goods and of the freight in one kind of line; None where nothing states it.

    A fault is reported at the kind's earliest line, unless the same is among the `problems` already.
    """
    earliest = kind["earliest"]
    file = files[earliest["file"]]

    def report(column: str, problem: str, message: str) -> None:
        if problem not in problems:
            problems.add(problem)
            (place,) = file.places([earliest["line"]], column if column in file.used else SUPPLIER)
            book.findings.fault_at(place, message)

    def code_of(column: str, written: str) -> str | None:
        try:
            return book.rates.code_of(written, earliest["day"])
        except ValueError as error:
            report(column, written, str(error))
            return None

    signs = {name: sign for name in _SIGNED if (sign := kind[f"{name}_sign"])}
    if written := tidy(kind[CURRENCY]) or book.of_suppliers.get(folded(kind[SUPPLIER])):
        code = code_of(CURRENCY, written)
        for name, sign in signs.items():
            if code and code not in possible_codes(sign):
                report(name, f"{sign} in {code}", clash_message(sign, code))
        return code, code
    codes = {name: code_of(name, sign) for name, sign in signs.items()}
    goods = next(iter(codes.values()), None)
    return goods, codes.get("freight", goods)


def currencies_paid(connection: duck.Connection, keys: KeyColumns, by_record: bool, at_rates_now: bool) -> pd.DataFrame:
    """Return, by offer, the one currency that all its lines are in, if they are, and their average or today's rate."""
    value = "line_value * rate_change" if at_rates_now else "line_value"
    names, joins = spelt_keys_sql("classified", keys, by_record)

    def net(column: str) -> str:  # in whole numbers, so that the order of the lines changes no digit
        return f"sum(CAST(CASE WHEN is_return THEN -{column} ELSE {column} END * 1e10 AS HUGEINT))::DOUBLE"

    paid = connection.execute(f"""
        SELECT {", ".join(f"{name} AS {key}" for key, name in names.items())},
            min(goods_currency) AS code, {net(value)} / nullif({net("own_value")}, 0) AS rate
        FROM classified {joins} WHERE status = {LineStatus.USED} AND line_value > 0
        GROUP BY {", ".join(names.values())}
        HAVING count(goods_currency) = count(*) AND min(goods_currency) = max(goods_currency)
    """).df()
    paid = paid[paid["rate"] > 0].astype(dict.fromkeys([*names, "code"], "str")).set_index(keys.offer)
    return pd.DataFrame({PAID_IN: paid["code"], PAID_RATE: round_all_significant(paid["rate"], 15)})


def note_currencies_paid(offers: Table, paid: pd.DataFrame, keys: KeyColumns, sites: Sequence[str]) -> None:
    """Give the offers whose price comes from their deliveries the currency of those, and their average rate."""
    is_from_deliveries = offers.rows.reindex(columns=[currency_column(PRICE)]).isna().all(axis="columns")
    found = history_keys(offers.rows, keys, sites)[is_from_deliveries].join(paid, on=site_keys(sites).offer).dropna()
    if len(found):
        offers.rows = offers.rows.join(found[[PAID_IN, PAID_RATE]])
