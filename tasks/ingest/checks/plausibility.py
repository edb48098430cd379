"""Things that read without a fault, but would change the award unseen if they are not what was meant."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.errors import closest
from supplymix.schemas.inputs import (
    CAPACITY,
    FIXED,
    MIN_ORDER,
    OWN_NUMBERS,
    PACK,
    PRICE,
    SUPPLIER_FIXED,
    TOTAL_CAPACITY,
    TRANSPORT,
    UNITS,
    ColumnUse,
)
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.raw_table import warn_of_units
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.settings import ParsedSettings

_ALSO_CALLED = {
    PRICE: r"price|unit_cost",
    TRANSPORT: r"transport|freight|shipping|carriage|delivery_cost",
    CAPACITY: r"capacity|max(imum)?_?(order|qty|quantity)",
}
_TERMS = {
    TOTAL_CAPACITY: r"total_?capacity",
    SUPPLIER_FIXED: r"supplier_?fixed|onboarding_?cost",
    MIN_ORDER: r"(^|_)moq($|_)|min(imum)?_?(order|qty|quantity)",
    PACK: r"(pack|lot|batch)_?size",
    FIXED: r"(setup|tooling|fixed)_?cost",
}


def warn_of_slips(declared: ParsedSettings, tables: dict[str, Table], use: ColumnUse, findings: Findings) -> None:
    holders: dict[str, Table] = {name: tables[name] for name in ("offers", "suppliers") if name in tables}
    ruled = {column for rule in (declared.study.rules if declared.study else ()) for column in rule.columns}
    for name, table in holders.items():
        unread = sorted(set(use.unread_in(name, list(table.raw.headers))) - ruled)
        for column in unread:
            if meant := next((it for it, pattern in _TERMS.items() if re.search(pattern, column)), None):
                home = "offers" if meant in OWN_NUMBERS["offers"] else "suppliers"
                findings.warn(
                    f"{table.label}: the award does not heed '{table.raw.headers[column]}'. "
                    f"If it should, make it the column {meant} of the {home}."
                )
        if name == "offers":
            _near_headers(table, unread, findings)
            warn_of_units(table.raw.columns, set(table.raw.headers) - set(unread), findings)
        elif CAPACITY in unread:
            findings.warn(
                f"{table.label}: its capacity column limits nothing. Call it total_capacity, or move it to the offers."
            )
    for name, table in tables.items():
        for column in [it for it in UNITS if it in use.numbers_in(name) and it in table.raw.headers]:
            if not (table.raw.decimal or table.raw.typed):
                _points_in_quantities(name, table, column, findings)
    for name, criterion in (declared.study.criteria if declared.study else {}).items():
        if criterion.goal == "max" and {criterion.value, criterion.share} & {SPEND, PRICE, TRANSPORT}:
            findings.warn(f"'{name}' has the goal max, so it favours the dearest offers. Did you mean min?")


def column_like(column: str, others: list[str]) -> str | None:
    """The column among `others` that is probably `column` under another name."""
    pattern = _ALSO_CALLED.get(column)
    return closest(column, others, 0.8) or next((it for it in others if pattern and re.search(pattern, it)), None)


def _near_headers(offers: Table, unread: list[str], findings: Findings) -> None:
    for column in _ALSO_CALLED:
        if column not in offers.rows and (near := column_like(column, unread)):
            header = offers.raw.headers[near]
            findings.warn(
                f"{offers.label} has no {column} column, and '{header}' is not read. If it is that, rename it."
            )


def _points_in_quantities(name: str, table: Table, column: str, findings: Findings) -> None:
    """5.000 among decimal points is 5, but whoever typed it may have meant five thousand."""
    if "." not in "".join(table.raw.cells[column].tolist()):
        return
    cells = table.raw.cells[column][table.rows.index].astype("str")
    pointed = cells[cells.str.contains(".", regex=False)]
    if len(pointed) and pointed.str.fullmatch(r"[1-9]\d{0,2}\.\d{3}").all():
        row = pointed.index[0]
        if (value := table.rows[column][row]) < 1000:
            findings.warn(
                f"{table.label}, row {row}: {column} '{pointed[row]}' was read as {value:g}. If that point marks "
                f'thousands, remove it; if not, tables: {{{name}: {{decimal: "."}}}} in study.yaml says so.'
            )


FAR = 5
MOST_NAMED = 5
_LEGAL_FORMS = re.compile(
    r"\b(ltd|limited|inc|incorporated|llc|llp|plc|corp|corporation|co|company|gmbh|ag|kg|sa|sas|sarl|srl|spa|bv|nv|ab|"
    r"oy|pvt|pty|and|the)\b"
)


def warn_of_outliers(study: Study, offers: Table, findings: Findings) -> None:
    rows, items = offers.rows, pd.factorize(offers.rows["item"], sort=True)[0]
    if PRICE in rows:
        _warn(offers, items, PRICE, rows[PRICE], findings, is_price=True)
    for columns in dict.fromkeys(it.columns for it in study.criteria.values() if it.ratio or it.value):
        # A rate that was summed from deliveries is no slip, however bad.
        if set(columns) <= set(offers.raw.headers) - {PRICE}:
            values = rows[columns[0]] / (rows[columns[1]].replace(0, np.nan) if len(columns) > 1 else 1)
            _warn(offers, items, columns[0], values, findings, per=columns[1:])
    if pairs := sorted(set(_near_names(rows["supplier"].unique().tolist()))):
        both = listed((f"'{one}' and '{other}'" for one, other in pairs), MOST_NAMED)
        findings.warn(f"{offers.label}: {both} count as separate suppliers. If they are one, spell them alike.")


def _warn(
    offers: Table,
    items: np.ndarray,
    column: str,
    values: "pd.Series[float]",
    findings: Findings,
    *,
    is_price: bool = False,
    per: tuple[str, ...] = (),
) -> None:
    """Far is FAR times the median of the item's other offers. Beside prices, it must also be twice any of theirs.

    Rates compare across items, so one must be that far from the median of all too, which can stand in for peers.
    """
    rows = np.flatnonzero(values > 0)
    rows = rows[np.lexsort((values.to_numpy()[rows], items[rows]))]
    ordered, counts = values.to_numpy()[rows], np.bincount(items[rows])
    start, peers = (np.cumsum(counts) - counts)[items[rows]], counts[items[rows]] - 1
    rank = np.arange(len(rows)) - start

    def peer(nth: np.ndarray) -> np.ndarray:
        return np.asarray(ordered[np.clip(start + nth + (nth >= rank), 0, len(rows) - 1)])

    # Of two middle peers the nearer, so that one slip does not make the others look like slips too.
    usual = np.where(peers > 0, np.clip(ordered, peer((peers - 1) // 2), peer(peers // 2)), ordered)
    far = ordered >= FAR * usual
    if is_price:
        far = far | ((ordered * FAR <= usual) & (peers > 1))
    elif per and len(rows) > FAR:
        overall = np.median(ordered)
        far = (ordered >= FAR * overall) & ((peers == 0) | (far & (ordered >= 2 * peer(peers - 1))))
        usual = np.where(peers > 0, usual, overall)
    else:
        far &= (peers > 1) & (ordered >= 2 * peer(peers - 1))
    found = offers.rows[["supplier", "item"]].take(rows[far]).assign(value=ordered[far], usual=usual[far])
    found = found.assign(by=np.abs(np.log(ordered / usual))[far]).sort_values("by", ascending=False)
    for row, it in zip(found.index[:MOST_NAMED], found.to_dict("records"), strict=False):
        cell = offers.cell(row, column)
        place = f"{offers.label}, row {row}: " if cell else ""
        usual_figure = float(f"{it['usual']:.3g}")
        rate = f" of {offers.cell(row, per[0])} {per[0]} ({it['value']:.3g})" if per else ""
        findings.warn(
            f"{place}{column} {cell or figure(it['value'])}{rate} of '{it['supplier']}' for '{it['item']}' is far from "
            f"the {figure(usual_figure)} of its peers. Check it."
        )
    if len(found) > MOST_NAMED:
        findings.warn(f"{column} is far from its peers in {counted(len(found) - MOST_NAMED, 'more offer')}.")


def _near_names(names: list[str]) -> Iterator[tuple[str, str]]:
    """Names alike but for case, accents, punctuation, a legal form, or one letter in a long word."""
    first: dict[str, str] = {}
    for name in sorted(names):
        plain = "".join(it for it in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(it))
        words = re.findall(r"\w+", _LEGAL_FORMS.sub(" ", plain.replace(".", ""))) or [plain]
        forms = {"".join(words)}
        for n, word in enumerate(words):
            if 5 <= len(word) <= 30 and word.isalpha():
                # The first letter and the last stay: VendorA and VendorB are two.
                forms |= {
                    "".join([*words[:n], word[:k] + word[k + 1 :], *words[n + 1 :]]) for k in range(1, len(word) - 1)
                }
        if others := sorted({other for form in forms if (other := first.setdefault(form, name)) != name}):
            yield others[0], name
