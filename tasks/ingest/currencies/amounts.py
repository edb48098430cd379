"""Settle the currency of every amount in the offers, suppliers, demand and price breaks, and note it beside the amount.

A row's currency is that of its `currency` cell, else of its offer (for a price break), else of its supplier. Failing
those, an amount is in the currency of its own sign, else of the row's other signs, else of the study.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import pandas as pd

from supplymix.schemas.formulas import written_inputs
from supplymix.schemas.inputs import CURRENCY, MONEY, PAID, PRICE, currency_column
from supplymix.schemas.keys import BASE_KEYS, SUPPLIER
from supplymix.schemas.study import Study
from supplymix.schemas.text import folded, listed, quoted
from supplymix.tasks.ingest.checks.consistency import possible_codes
from supplymix.tasks.ingest.currencies.money_columns import MoneyInference, is_named_like_money, money_figures
from supplymix.tasks.ingest.currencies.rates import ExchangeRates
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.lines import with_keys
from supplymix.tasks.ingest.parsing.labels import loose_label_form
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document

# Each takes currencies from those before it.
_TABLES = ("suppliers", "offers", "price_breaks", "demand")
_FAULTY = "?"  # in place of a code, so that a fault is not followed by others


@dataclass(eq=False)
class CurrencyBook:
    """What the tables have shown so far of the suppliers' currencies. Suppliers go by their `folded` names."""

    rates: ExchangeRates
    findings: Findings
    of_suppliers: dict[str, str] = field(default_factory=dict)  # the cells of the suppliers table
    foreign: set[str] = field(default_factory=set)  # the suppliers with an amount in another currency
    assumed: dict[str, set[str]] = field(default_factory=dict)  # by file, those with an amount of no stated currency

    def note(self, label: str, suppliers: pd.Series, codes: pd.Series) -> None:
        """Record the currencies of some amounts, which are empty where nothing states them."""
        self.foreign |= set(map(folded, suppliers[codes.notna() & (codes != self.rates.currency)].dropna().unique()))
        self.assumed.setdefault(label, set()).update(suppliers[codes.isna()].dropna().unique())

    def warn_of_assumptions(self) -> None:
        """Warn of amounts that were taken as in the study's currency, from suppliers that use another elsewhere."""
        for label, suppliers in self.assumed.items():
            if doubtful := sorted(name for name in suppliers if folded(name) in self.foreign):
                self.findings.warn(
                    f"{label}: amounts of {quoted(doubtful)} with no currency were taken as {self.rates.currency}, "
                    "though others of theirs are not. If that is wrong, fill in a column named currency."
                )


def label_amounts(study: Study, document: Document, tables: dict[str, Table], book: CurrencyBook) -> None:
    """Give each column of money in `tables` its `currency_column`, and report the currencies that have no rate.

    Where amounts have signs, the tables come with those in that column.
    """
    present = {name: tables[name] for name in _TABLES if name in tables}
    known = {*MONEY, PAID, *(column for table in present.values() for column, _, _ in table.currency_signs)}
    known |= (figures := money_figures(study)) - set(study.formulas)
    inference = MoneyInference(study.formulas, known | set(study.money_columns or ()), figures)
    money = inference.columns if study.money_columns is None else known | set(study.money_columns)

    by_row: dict[str, pd.DataFrame] = {}
    for name, table in present.items():
        columns = [column for column in table.rows.select_dtypes(float) if column in money]
        needs_rate = table.rows[columns].notna().any(axis="columns") | (name == "offers")
        stated = _codes(table, CURRENCY, table.rows.get(CURRENCY, _no_codes(table)).where(needs_rate), book)
        shown = _no_codes(table)
        if name == "suppliers" and CURRENCY in table.rows:
            cells = table.rows[[SUPPLIER, CURRENCY]].dropna()
            book.of_suppliers = dict(zip(map(folded, cells[SUPPLIER]), cells[CURRENCY], strict=True))
        elif name == "price_breaks" and "offers" in by_row:
            of_offer = _folded_keys(table).join(by_row["offers"], on=table.keys.offer)
            stated, shown = stated.fillna(of_offer["stated"]), of_offer["shown"]
        if name in ("offers", "price_breaks") and "suppliers" in present:
            stated = stated.fillna(_suppliers_codes(table, stated.isna(), present["suppliers"], book))
        shown = _label_table(table, columns, stated, shown, book)
        if name == "offers":
            offers = _folded_keys(table).assign(stated=stated, shown=shown)
            by_row[name] = offers.drop_duplicates(table.keys.offer).set_index(table.keys.offer)
            book.foreign |= set(offers[SUPPLIER][stated.notna() & (stated != book.rates.currency)])
    if book.foreign:
        _report_own_columns(study, document, present, money - known, inference, book)


def _no_codes(table: Table) -> "pd.Series[str]":
    return pd.Series(None, table.rows.index, dtype="str")


def _folded_keys(table: Table) -> pd.DataFrame:
    """Return the rows' keys without regard to case or spacing, as they are matched later."""
    rows = with_keys(table.rows, table.keys)
    return pd.DataFrame(
        {key: _folded(rows[key], folded if key in BASE_KEYS.offer else loose_label_form) for key in table.keys.offer}
    )


def _folded(names: pd.Series, form: Callable[[str], str] = folded) -> "pd.Series[str]":
    return names.map({name: form(name) for name in names.dropna().unique()}).astype("str")


def _codes(table: Table, column: str, written: pd.Series, book: CurrencyBook) -> "pd.Series[str]":
    """Return the code of each cell or sign, and report the first row of each that has none."""
    codes = {}
    for row, cell in written.dropna().drop_duplicates().items():
        try:
            codes[cell] = book.rates.code_of(cell, book.rates.as_of)
        except ValueError as error:
            codes[cell] = _FAULTY
            table.fault(book.findings, row, column, str(error))
    return written.map(codes).astype("str")


def _suppliers_codes(table: Table, needed: pd.Series, suppliers: Table, book: CurrencyBook) -> "pd.Series[str]":
    """Return the currency of each row's supplier. Only a supplier that some row needs must have a rate."""
    if CURRENCY not in suppliers.rows:
        return _no_codes(table)
    names, listed_names = _folded(table.rows[SUPPLIER]), _folded(suppliers.rows[SUPPLIER])
    codes = _codes(suppliers, CURRENCY, suppliers.rows[CURRENCY].where(listed_names.isin(names[needed])), book)
    return names.map(dict(zip(listed_names, codes, strict=True))).astype("str")


def _label_table(
    table: Table, columns: Iterable[str], stated: pd.Series, shown: pd.Series, book: CurrencyBook
) -> "pd.Series[str]":
    """Label one table's amounts, and return the currency that each row's signs show, its price's first.

    `stated` is each row's currency where a cell states it. `shown` is what its offer's signs show, for a price break.
    """
    own_signs = {}
    for column in sorted(columns, key=lambda name: (name != PRICE, name in MONEY)):
        signs = table.rows.get(currency_column(column), _no_codes(table))
        pairs = pd.DataFrame({"sign": signs, "code": stated.where(stated != _FAULTY)}).dropna().drop_duplicates()
        for row, sign, code in pairs.itertuples():
            if code not in possible_codes(sign):
                table.fault(book.findings, row, column, clash_message(sign, code))
        own_signs[column] = _codes(table, column, signs.where(stated.isna()), book)
    for codes in reversed(own_signs.values()):
        shown = codes.fillna(shown)

    for column, signs in own_signs.items():
        codes, has_amount = stated.fillna(signs).fillna(shown), table.rows[column] > 0
        if SUPPLIER in table.rows:
            book.note(table.label, table.rows[SUPPLIER][has_amount], codes[has_amount])
        if (codes.isna() & has_amount).any() and signs.notna().any() and not (signs == book.rates.currency).all():
            book.findings.warn(
                f"{table.label}: only some amounts in {column} have a currency sign; "
                f"the others were taken as {book.rates.currency}."
            )
        labels = codes.fillna(book.rates.currency).where(table.rows[column].notna())
        table.rows[currency_column(column)] = labels.astype("str")
    return shown


def clash_message(sign: str, code: str) -> str:
    """Return the message for an amount whose sign is not that of the currency that its row, or its supplier, states."""
    return f"found an amount in {sign}, but the currency of its row is {code}. Correct one of the two."


def _report_own_columns(
    study: Study,
    document: Document,
    tables: dict[str, Table],
    own_money: set[str],
    inference: MoneyInference,
    book: CurrencyBook,
) -> None:
    """Say which of the study's own columns were converted, and report those that perhaps should have been."""
    findings, currency = book.findings, book.rates.currency
    suppliers_tables = [tables[name].rows for name in ("offers", "suppliers") if name in tables]
    numbers = {str(column) for rows in suppliers_tables for column in rows.select_dtypes(float)}
    converted = {column for column in numbers if any(currency_column(column) in rows for rows in suppliers_tables)}
    price_inputs = [column for column in written_inputs(study.formulas).get(PRICE, ()) if column in numbers]
    if price_inputs and not converted & set(price_inputs) and study.money_columns != ():
        message = (
            f"some offers are not in {currency}, and it is not clear which of {listed(price_inputs)} is money and "
            f"must be converted. Name it, as in money_columns: [{price_inputs[0]}]; or write [] if none is."
        )
        document.fault(findings, document.entry("formulas", PRICE), message)
    if study.money_columns is not None:
        return
    if inferred := sorted(own_money & numbers):
        findings.warn(
            f"The formulas use {listed(inferred)} as money, so {'that was' if len(inferred) == 1 else 'those were'} "
            f"converted to {currency} too. To confirm or change this, write money_columns: [{', '.join(inferred)}]."
        )
    doubtful = {column for columns in inference.unsure.values() for column in columns}
    if unconverted := sorted((doubtful | set(filter(is_named_like_money, numbers))) & numbers - converted):
        findings.warn(
            f"Nothing in {listed(unconverted)} was converted, and a number in a formula counts as {currency}. "
            "List under money_columns every column of your own that holds money in the supplier's currency."
        )
