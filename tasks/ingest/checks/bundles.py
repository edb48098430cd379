"""Refuse a bundle that can never be met. It would lose unseen, or win without one of its rows.

A bundle's offer is bought for exactly its capacity or, with none, for the demand of each row that it serves.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import CAPACITY, MIN_ORDER, PACK, PRICE, TOTAL_CAPACITY
from supplymix.schemas.keys import DEMAND_ROW, ITEM, OFFER_NUMBER, SUPPLIER
from supplymix.schemas.rows import is_among
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount, counted, folded, quoted
from supplymix.tasks.ingest.checks.consistency import distinct_names
from supplymix.tasks.ingest.checks.scopes import Scopes
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.lines import demand_cells, with_keys
from supplymix.tasks.ingest.parsing.labels import label_form, loose_label_form
from supplymix.tasks.ingest.parsing.typed_table import Table

_MAX_REPORTED = 200
_TOLERANCE = 1e-12  # relative
_OR_SURPLUS = "or set 'surplus: true' to allow more than the demand"
# What people write in a cell that they mean to leave empty.
_PLACEHOLDERS = re.compile(r"[\W_]+|0|n\W?a|no(ne)?|null|nan|false|single|nein|keine?|#(n/?a|nv|\S+[!?])")


def check_bundles(study: Study, written: Table, scopes: Scopes) -> None:
    """Report, at its row, each reason why a bundle cannot be bought whole. `written` are the offers as read."""
    if not (column := study.bundles):
        return
    findings, lines = scopes.findings, scopes.offers.dropna(subset=SUPPLIER)
    lines = lines[lines[column] != ""]
    if lines.empty:
        findings.warn(
            f"{written.label}: no offer for the demand has a {written.raw.headers[column]}, so there are no bundles."
        )
        return
    _warn_of_placeholders(written, column, findings)
    _warn_of_similar_names(written, column, findings)
    has_faulty_cells = findings.has_faulty_cells  # those read as empty, which means something else here
    _report_left_out_rows(study, column, written, lines, findings)
    if not has_faulty_cells:
        _report_rows_without_demand(study, column, written, lines, scopes)
        bundles = _Bundles(study, scopes.tables["offers"], _terms(study, column, lines, scopes), findings)
        bundles.check_offers()
        bundles.check_totals()


def _warn_of_placeholders(offers: Table, column: str, findings: Findings) -> None:
    for label, count in offers.rows[column].value_counts().sort_index().items():
        if _PLACEHOLDERS.fullmatch(label_form(str(label))):
            findings.warn(
                f"{offers.label}: '{label}' in {offers.raw.headers[column]} is taken as the name of a bundle, in "
                f"{counted(count, 'row')}. For a single offer, leave the cell empty.",
                leading=True,
            )


def _warn_of_similar_names(offers: Table, column: str, findings: Findings) -> None:
    """Warn of a supplier's bundles whose names differ only in spaces or punctuation, since each may win alone."""
    first_with_form: dict[tuple[str, str], str] = {}
    for supplier, name in sorted(offers.rows[[SUPPLIER, column]].dropna().drop_duplicates().to_numpy().tolist()):
        form = re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", folded(name))
        if (other := first_with_form.setdefault((supplier, form), name)) != name:
            findings.warn(
                f"{offers.label}: '{other}' and '{name}' of '{supplier}' count as two bundles. If they are one, spell "
                "them alike.",
                leading=True,
            )


def _report_left_out_rows(study: Study, column: str, offers: Table, lines: pd.DataFrame, findings: Findings) -> None:
    """Report the rows that `no_bid` or a filter takes out of a bundle, unless a row that stays stands in for them."""
    key = [SUPPLIER, column, *study.key_columns.demand]

    def forms(rows: pd.DataFrame) -> pd.DataFrame:
        cells = rows.reindex(columns=key).astype("str").fillna("")
        return cells.assign(
            **{
                name: cells[name].map({cell: form(cell) for cell in cells[name].unique()})
                for name, form in zip(key, (folded, label_form, folded, *[loose_label_form] * len(key)), strict=False)
            }
        )

    for part in (part for part in offers.left_out if column in part.cells and len(part.cells)):
        cells = forms(part.cells[part.cells[column] != ""])
        is_broken = is_among(cells[key[:2]], forms(lines)[key[:2]]) & ~is_among(cells, forms(offers.rows))
        for row in cells.index[is_broken & (cells[ITEM] != "")][:_MAX_REPORTED]:
            message = (
                f"this row is left out {part.reason}, but the rest of the bundle '{part.cells[column][row]}' of "
                f"'{part.cells[SUPPLIER][row]}' is not, and would win without '{part.cells[ITEM][row]}'. Bring the row "
                "back, or leave out the whole bundle; if the rest stands alone, empty this cell."
            )
            findings.fault_at(part.raw.place(row, column), message)


def _report_rows_without_demand(study: Study, column: str, offers: Table, lines: pd.DataFrame, scopes: Scopes) -> None:
    """Report a bundle's rows that serve no demand. A bundle with only such rows is merely left out."""
    rows, demand = with_keys(offers.rows, study.key_columns), scopes.tables["demand"]
    idle = rows[~np.isin(np.arange(len(rows)), lines[OFFER_NUMBER]) & (rows[column] != "")]
    idle = idle[is_among(idle[[SUPPLIER, column]], lines[[SUPPLIER, column]])][:_MAX_REPORTED]
    known = {key: distinct_names(demand.rows[key]) for key in study.key_columns.demand}
    for row, cells in idle.iterrows():
        stated = [key for key in known if cells[key]]
        at = next((key for key in stated if cells[key] not in known[key]), stated[-1])
        hint = "" if cells[at] in known[at] else did_you_mean(cells[at], known[at])
        message = (
            f"the bundle '{cells[column]}' of '{cells[SUPPLIER]}' can never win: {demand.label} has no row for "
            f"{quoted(cells[stated])}.{hint} Add that row, or remove the bundle."
        )
        offers.fault(scopes.findings, row, at, message)


def _terms(study: Study, column: str, lines: pd.DataFrame, scopes: Scopes) -> pd.DataFrame:
    """Return the bundles' lines with their order terms, their row's `demand`, and their offer's `quantity`."""
    terms = lines.reindex(columns=[SUPPLIER, ITEM, OFFER_NUMBER, DEMAND_ROW, CAPACITY, MIN_ORDER, PACK])
    demand = demand_cells(lines, scopes.frames["demand"], "quantity")
    terms = terms.assign(
        name=lines[column],
        bundle=lines.groupby([SUPPLIER, column]).ngroup(),
        price=scopes.prices[lines.index],
        demand=np.ceil(demand - np.minimum(demand * 1e-14, 0.4)) if study.quantities == "whole" else demand,
        is_spread=lines[OFFER_NUMBER].duplicated(keep=False),
        **{PACK: terms[PACK].where(terms[PACK] > 0)},
    )
    needed = terms["demand"]
    if study.surplus:
        needed = needed.where(terms["is_spread"] | (needed == 0), needed.clip(lower=terms[MIN_ORDER]))
        needed = (np.ceil(needed / terms[PACK] * (1 - _TOLERANCE)) * terms[PACK]).fillna(needed)
    terms["quantity"] = terms[CAPACITY].fillna(needed.groupby(terms[OFFER_NUMBER]).transform("sum"))
    suppliers = scopes.frames.get("suppliers", pd.DataFrame()).reindex(columns=[SUPPLIER, TOTAL_CAPACITY])
    terms[TOTAL_CAPACITY] = terms[SUPPLIER].map(dict(suppliers.to_numpy())).astype(float)
    return terms


def _exceeds(quantity: "pd.Series[float]", limit: "pd.Series[float]") -> "pd.Series[bool]":
    return quantity > limit * (1 + _TOLERANCE)


def _is_broken(quantity: "pd.Series[float]", step: "pd.Series[float] | float") -> "pd.Series[bool]":
    """Return where a quantity is not a whole number of steps."""
    steps = quantity / step
    return (steps - steps.round()).abs() > _TOLERANCE * steps


@dataclass(eq=False)
class _Bundles:
    """The checks of the bundles' quantities and prices. `terms` are those of `_terms`, and `offers` their table."""

    study: Study
    offers: Table
    terms: pd.DataFrame
    findings: Findings
    reported: set[float] = field(default_factory=set)  # the numbers of the offers that have a fault

    def check_offers(self) -> None:
        """Report what is wrong with one offer of a bundle."""
        terms, surplus = self.terms, self.study.surplus
        capacity, pack = terms[CAPACITY], terms[PACK]
        self._report(
            terms["price"].isna() & terms["price"].notna().groupby(terms["bundle"]).transform("any"),
            PRICE,
            lambda _: "this row has no price, but others of the bundle have. Fill it in; write 0 if it comes free.",
        )
        self._report(
            capacity == 0, CAPACITY, lambda _: "this row's capacity is 0. Correct it, or remove the whole bundle."
        )
        self._report(
            _is_broken(capacity, 1) & pack.isna() & (self.study.quantities == "whole"),
            CAPACITY,
            lambda line: f"{_bought(line)}, but orders are whole units. Correct it, or set 'quantities: continuous'.",
        )
        self._report(
            _is_broken(capacity, pack) & (pack.fillna(0).groupby(terms[OFFER_NUMBER]).transform("nunique") == 1),
            CAPACITY,
            lambda line: f"{_bought(line)}, which is not whole packs of {amount(line[PACK])}. Correct one of the two.",
        )
        self._report(
            _is_broken(terms["demand"], pack) & capacity.isna() & (not surplus),
            PACK,
            lambda line: (
                f"this row is bought for a demand of {amount(line['demand'])}, which is not whole packs of "
                f"{amount(line[PACK])}. Correct the pack, {_OR_SURPLUS}."
            ),
        )
        self._report(
            _exceeds(terms[MIN_ORDER], terms["quantity"]) & (terms["quantity"] > 0),
            MIN_ORDER,
            lambda line: (
                f"{_bought(line)}, which is below its minimum order of {amount(line[MIN_ORDER])}. Correct one of the "
                + ("two." if surplus or line["is_spread"] or pd.notna(line[CAPACITY]) else f"two, {_OR_SURPLUS}.")
            ),
        )

    def check_totals(self) -> None:
        """Report the offers that a bundle, whole, buys more of than the demand or its supplier's capacity allows."""
        terms = self.terms
        is_first = ~terms[OFFER_NUMBER].duplicated()
        running = terms["quantity"].where(is_first, 0).groupby(terms["bundle"]).cumsum()
        over = terms.assign(total=running.groupby(terms["bundle"]).transform("max"))[
            _exceeds(running, terms[TOTAL_CAPACITY])
        ]
        self._report_lines(
            over.drop_duplicates("bundle"),
            str(self.study.bundles),
            lambda line: (
                f"its rows come to {amount(line['total'])} units, but the supplier's {TOTAL_CAPACITY} is "
                f"{amount(line[TOTAL_CAPACITY])}. Correct one of the two, or remove the bundle."
            ),
        )
        if not self.study.surplus:
            self._check_against_demand()
            self._check_overlaps()

    def _check_against_demand(self) -> None:
        """Report the offers whose capacity is above the demand that they serve."""
        terms = self.terms
        room, served = self._room(terms["demand"]), terms["demand"].groupby(terms[OFFER_NUMBER]).transform("sum")
        self._report_lines(
            terms.assign(room=room, served=served)[_exceeds(terms[CAPACITY], room)],
            CAPACITY,
            lambda line: (
                f"{_bought(line)}, but the demand that it serves is {amount(line['served'])}"
                + (f", which takes {amount(line['room'])} in whole packs" if line["room"] < line["served"] else "")
                + f". Correct it, {_OR_SURPLUS}."
            ),
        )

    def _check_overlaps(self) -> None:
        """Report the offers of a bundle that serve the same rows, and together exceed their demand."""
        self.terms = terms = self.terms[~self.terms[OFFER_NUMBER].isin(self.reported)]
        offer, row = terms[OFFER_NUMBER], [terms["bundle"], terms[DEMAND_ROW]]
        # An offer with a capacity and several rows may choose among them. All other lines have a set quantity.
        is_free = terms["is_spread"] & terms[CAPACITY].notna()
        taken = terms[CAPACITY].fillna(terms["demand"]).mask(is_free, 0)
        is_over = _exceeds(taken.groupby(row).cumsum(), terms["demand"]) & ~is_free
        is_over |= is_free & _exceeds(
            terms[CAPACITY], self._room((terms["demand"] - taken.groupby(row).transform("sum")).clip(lower=0))
        )
        item = [terms["bundle"], terms[ITEM]]
        served = terms["demand"].mask(terms.duplicated(["bundle", DEMAND_ROW]), 0).groupby(item).transform("sum")
        is_over |= _exceeds(terms["quantity"].mask(offer.duplicated(), 0).groupby(item).cumsum(), served)
        # Each of these has another offer of its bundle for the same item.
        first, last = (terms.index.to_series().groupby(item).transform(end) for end in ("first", "last"))
        other = first.where(offer[first].to_numpy() != offer, last)
        self._report_lines(
            terms.assign(other=other)[is_over & (offer[other].to_numpy() != offer)].drop_duplicates(["bundle", ITEM]),
            ITEM,
            lambda line: (
                f"this row and {self._seen_from(line)} are both bought with it, and together they exceed the demand "
                f"for '{line[ITEM]}'. Give each a capacity within the demand, or a bundle of its own, {_OR_SURPLUS}."
            ),
        )

    def _room(self, demand: "pd.Series[float]") -> "pd.Series[float]":
        """Return for each line the most that its offer can deliver, in whole packs, to rows with this demand."""
        pack = self.terms[PACK]
        in_packs = (np.floor(demand / pack * (1 + _TOLERANCE)) * pack).fillna(demand)
        return pd.Series(in_packs.groupby(self.terms[OFFER_NUMBER]).transform("sum"))

    def _seen_from(self, line: "pd.Series[Any]") -> str:
        return self.offers.raw.place(line["other"], ITEM).seen_from(self.offers.raw.place(line.name, ITEM))

    def _report(self, which: "pd.Series[bool]", column: str, reason: Callable[["pd.Series[Any]"], str]) -> None:
        self._report_lines(self.terms[which], column, reason)

    def _report_lines(self, lines: pd.DataFrame, column: str, reason: Callable[["pd.Series[Any]"], str]) -> None:
        """Report the lines' offers, but for those with a fault already, from which this one may follow."""
        lines = lines[~lines[OFFER_NUMBER].isin(self.reported)].drop_duplicates(OFFER_NUMBER)
        self.reported.update(lines[OFFER_NUMBER])
        for label, line in lines[:_MAX_REPORTED].iterrows():
            message = f"the bundle '{line['name']}' of '{line[SUPPLIER]}' can never win: {reason(line)}"
            self.offers.fault(self.findings, label, column, message)


def _bought(line: "pd.Series[Any]") -> str:
    basis = "its capacity" if pd.notna(line[CAPACITY]) else "the demand that it serves"
    return f"this row is bought for exactly {basis}, {amount(line['quantity'])}"
