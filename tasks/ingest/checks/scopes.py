"""Check what rules, charges and discounts share: the columns that they name, their filters, and their figures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import DEMAND_ROW, ITEM, OFFER_NUMBER, SUPPLIER
from supplymix.schemas.rows import number_groups
from supplymix.schemas.rules import SOURCING
from supplymix.schemas.text import amount, counted, folded, listed, quoted
from supplymix.tasks.ingest.attributes import Tables, attributes, item_columns, matching
from supplymix.tasks.ingest.computed import cells_for_offers
from supplymix.tasks.ingest.findings import Findings, Place
from supplymix.tasks.ingest.parsing.typed_table import Table, report_unreadable_cells
from supplymix.tasks.ingest.readers.yaml_file import Location

# The key within a rule, charge or discount that is at fault, and a message that is to follow its name.
ScopeFault = tuple[Location, str]
Where = Mapping[str, Sequence[str]]

_MAX_REPORTED = 50
# A figure with a currency or a multiple beside it, such as '100 EUR', 'USD 100' or '5k'.
_MISTYPED_FIGURE = re.compile(r"\W*([a-z]{1,3}\W*_?)?\d[\d.,'_ ]*\W*[a-z._ /]*\W*")


@dataclass(eq=False)
class Scopes:
    """The offers for the items in demand, with the cells that settings group and filter them by.

    `tables` must hold offers and demand. In a study with further keys the offers are order lines.
    """

    tables: dict[str, Table]
    findings: Findings
    _cells: dict[str, "pd.Series[str]"] = field(default_factory=dict)

    @cached_property
    def frames(self) -> Tables:
        """The rows of the tables whose columns a setting may name."""
        return {name: self.tables[name].rows for name in ("offers", "suppliers", "demand") if name in self.tables}

    @cached_property
    def offers(self) -> pd.DataFrame:
        """The offers for the items in demand."""
        return self.frames["offers"][self.frames["offers"][ITEM].isin(self.frames["demand"][ITEM])]

    @cached_property
    def item_columns(self) -> frozenset[str]:
        """The columns that describe an item."""
        return item_columns(self.frames)

    @cached_property
    def prices(self) -> "pd.Series[float]":
        """Each offer's price, or NaN. The demand may have a column of that name too, which is no offer's price."""
        if not any(PRICE in rows for name, rows in self.frames.items() if name != "demand"):
            return pd.Series(np.nan, self.offers.index)
        return cells_for_offers({**self.frames, "offers": self.offers}, PRICE)

    def cells(self, column: str) -> "pd.Series[str]":
        """Return each offer's cell as text, from whichever table has the column."""
        if column not in self._cells:
            self._cells[column] = attributes(self.offers, self.frames, [column])[column]
        return self._cells[column]

    def count(self, which: "pd.Series[bool]") -> int:
        """Return how many written offers these lines come from."""
        return len(self.tables["offers"].once_each(which[which].to_frame())) if which.any() else 0

    def report_unreadable(self, columns: Sequence[str]) -> None:
        """Report the error values and uncalculated formulas in these columns."""
        for column in dict.fromkeys(columns):
            for name in self.frames:
                if (raw := self.tables[name].raw).typed and column in raw.headers:
                    report_unreadable_cells(raw, column, self.findings)

    # Columns and filters

    def column_problem(self, column: str) -> str | None:
        """Return why a setting cannot name this column, or None if it can."""
        known = sorted(
            {SOURCING, *(name for rows in self.frames.values() for name in rows.columns)} - {DEMAND_ROW, OFFER_NUMBER}
        )
        if column not in known:
            advice = did_you_mean(column, known) or f" They have {listed(known, 20)}."
            return f"names the column '{column}', which offers, suppliers and demand do not have.{advice}"
        if all(name in self.frames and column in self.frames[name] for name in ("suppliers", "demand")):
            return f"names '{column}', which both suppliers and demand have. Rename one of the two."
        return None

    def column_faults(self, per: Sequence[str], where: Where) -> Iterator[ScopeFault]:
        """Yield a fault for each column to group or filter by that the study lacks, or has twice."""
        for column in dict.fromkeys([*per, *where]):
            if problem := self.column_problem(column):
                yield ("where", column) if column in where else ("per",), problem

    def figure_problem(self, column: str, written: object) -> str | None:
        """Return why a setting that was `written` so cannot take its figure from the column, or None if it can."""
        holders = [name for name, rows in self.frames.items() if column in rows]
        if not holders and _MISTYPED_FIGURE.fullmatch(column):
            return (
                f"has '{written or column}', which is neither a plain number nor a column. Write only the digits, as "
                "in 5000; money is in the study's currency."
            )
        if problem := self.column_problem(column):
            return problem if holders else f"{problem} Write a number, or the name of a column."
        if not holders or any(self.frames[name][column].dtype != float for name in holders):
            return f"takes a figure from '{column}', which holds words. Write a number, or name a column of numbers."
        if {"offers", "demand"} <= set(holders):
            demand, offers = self.tables["demand"].label, self.tables["offers"].label
            self.findings.warn(f"Limits and charges read {column} from {demand}, and not from {offers}.")
        return None

    def matches(self, where: Where, among: pd.Index | None = None) -> "pd.Series[bool]":
        """Return which offers pass a filter: all offers, or those `among` them."""
        passes = pd.Series(True, self.offers.index if among is None else among)
        for column, values in where.items():
            passes &= matching(self.cells(column) if among is None else self.cells(column)[among], values)
        return passes

    def filter_fault(
        self, name: str, where: Where, among: pd.Index | None = None, owner: str = ""
    ) -> ScopeFault | None:
        """Return a fault if the filter matches no offer, and warn of values with no effect. `owner` follows 'offer'."""
        for column, values in where.items():
            cells = self.cells(column) if among is None else self.cells(column)[among]
            present = set(cells.unique())
            known, forms = sorted(present - {""}), set(map(folded, present))
            if len(unmatched := [value for value in values if folded(value) not in forms]) == len(values):
                advice = did_you_mean(values[0], known) or f" That column has {quoted(known) or 'no value'}."
                return ("where", column), f"matches no offer{owner}: none has {quoted(values)} as its {column}.{advice}"
            for value in unmatched:
                self.findings.warn(
                    f"'{name}': no offer{owner} has '{value}' as its {column}, so that value has no effect."
                    f"{did_you_mean(value, known)}"
                )
        if len(where) > 1 and not self.matches(where, among).any():
            return ("where",), f"matches no offer{owner}: none meets the conditions on {listed(where)} together."
        return None

    def empty_cells_warning(self, column: str, where: Where, among: pd.Index | None = None) -> str | None:
        """Return a warning if some offers have nothing in a column that groups or filters them."""
        cells = self.cells(column) if among is None else self.cells(column)[among]
        is_label = column in self.tables["offers"].keys.labels and column in where  # where a single offer has none
        if is_label or "" in where.get(column, ()) or not (empty := self.count(cells == "")):
            return None
        effect = "the filter leaves them out" if column in where else "they form one group"
        return f"{column} is empty for {counted(empty, 'offer')}, so {effect}."

    # Figures from a column

    def group_numbers(self, per: Sequence[str]) -> "pd.Series[int]":
        """Number each combination of values in the columns. Only the cells of keys are told apart by case."""
        cells = {column: self.cells(column) for column in per}
        return pd.Series(number_groups(cells, self.tables["offers"].keys.offer, len(self.offers)), self.offers.index)

    def group_figures(self, name: str, column: str, per: Sequence[str], among: "pd.Series[bool]") -> pd.DataFrame:
        """Return for each offer its group's `figure` in a column, and the `source`: the offer whose cell that is.

        Only the cells `among` the offers count. A second figure in a group is reported at its cell.
        """
        groups, cells = self.group_numbers(per), self.cells(column)
        figures = cells[among & (cells != "")].astype(float)
        sources = figures.index.to_series().groupby(groups[figures.index]).first()
        firsts = groups[figures.index].map(sources)
        differing = figures[figures != figures[firsts].to_numpy()]
        is_new = ~pd.DataFrame({"group": groups[differing.index], "figure": differing}).duplicated()
        for offer in differing.index[is_new][:_MAX_REPORTED]:
            place, first = self.place(offer, column), firsts[offer]
            group = f"for {quoted(self.cells(key)[offer] for key in per)}" if per else "for all its offers"
            advice = "Give them the same value, or leave one empty, or add the column that tells them apart to 'per'."
            self.findings.fault_at(
                place,
                f"found {amount(figures[offer])}, but {self.place(first, column).seen_from(place)} has "
                f"{amount(figures[first])}, and '{name}' needs one {column} {group}. {advice}",
            )
        if figures.empty and not self.findings.has_faulty_cells:
            self.findings.warn(f"'{name}': {column} is empty for all its offers, so that figure has no effect.")
        return (
            pd.DataFrame({"source": sources, "figure": figures[sources].to_numpy()})
            .reindex(groups)
            .set_index(groups.index)
        )

    def report_figures(self, column: str, wrong: pd.DataFrame, problem: str) -> None:
        """Report these rows of `group_figures` at their cells. `problem` follows 'found 3, but'."""
        for source, figure in wrong[["source", "figure"]].drop_duplicates()[:_MAX_REPORTED].to_numpy():
            self.findings.fault_at(self.place(int(source), column), f"found {amount(figure)}, but {problem}")

    def place(self, offer: Any, column: str) -> Place:
        """Return the cell from which an offer has its value in a column: the demand's, its own or its supplier's."""
        table, key = self.tables["offers"], None
        if column in self.item_columns:
            table, key = self.tables["demand"], DEMAND_ROW if DEMAND_ROW in self.offers else ITEM
        elif column in self.frames.get("suppliers", ()) and (
            column not in self.offers or pd.isna(self.offers[column][offer])
        ):
            table, key = self.tables["suppliers"], SUPPLIER
        return table.raw.place(
            table.rows.index[table.rows[key] == self.offers[key][offer]][0] if key else offer, column
        )
