"""Put what was delivered on a tender's offers, so that each unit counts once and for the site that it went to."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from supplymix.schemas.inputs import CURRENT, DELIVERED_BY_ROW, PAID, PRICE
from supplymix.schemas.keys import DEMAND_ROW, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.sites import describe_records, history_keys
from supplymix.tasks.ingest.history.summing import Deliveries
from supplymix.tasks.ingest.lines import as_lines, with_keys
from supplymix.tasks.ingest.parsing.typed_table import Table


@dataclass(frozen=True, eq=False)
class TodaysSplit:
    """Shares the deliveries among `offers`, a tender's as they are written. `bundles` names their column of bundles."""

    deliveries: Deliveries
    offers: pd.DataFrame
    demand: Table
    keys: KeyColumns
    bundles: str | None

    def columns(
        self, summed: pd.DataFrame, quotes: "pd.Series[float]", paid: "pd.Series[float]", findings: Findings
    ) -> pd.DataFrame:
        """Return each offer's current quantity and, for one that serves any site, the rows of demand that it was for.

        `summed` has the offers' records and `quotes` their own prices, by the offers' index. `paid` has the average
        price of each item at each site.
        """
        by_site, keys = self.deliveries.by_site, self.deliveries.receipts.keys
        lines = self._lines(summed, quotes)
        is_rivalled = lines.duplicated([SUPPLIER, DEMAND_ROW], keep=False)
        chosen = lines.assign(is_rivalled=is_rivalled).drop_duplicates([SUPPLIER, DEMAND_ROW])
        chosen = chosen.join(by_site.set_index(keys.offer)["units_received"], on=keys.offer).join(paid, on=keys.demand)
        # Where the deliveries do not tell rows of demand apart, those share them by their size.
        sizes = chosen.groupby(keys.offer)["demand"]
        part = (chosen["demand"] / sizes.transform("sum")).fillna(1 / sizes.transform("size"))
        chosen[CURRENT] = round_all_significant((chosen["units_received"] * part).where(chosen["counts"]).fillna(0), 15)
        has_all_its_rows = chosen["offer"].map(chosen["offer"].value_counts() - lines["offer"].value_counts()) == 0
        is_told = chosen["open_cells"].gt(0) & (bool(keys.demand_by) | ~has_all_its_rows) & chosen[CURRENT].gt(0)
        for warning in _choice_warning(chosen[chosen[CURRENT] > 0]):
            findings.warn(warning)
        current = chosen.groupby("offer")[CURRENT].sum().reindex(summed.index, fill_value=0.0)
        columns = pd.DataFrame({CURRENT: round_all_significant(current, 15)}, summed.index)
        return columns.assign(**{DELIVERED_BY_ROW: self._by_row(chosen[is_told])}) if is_told.any() else columns

    def _lines(self, summed: pd.DataFrame, quotes: "pd.Series[float]") -> pd.DataFrame:
        """Return the order lines, with the one first that a supplier's deliveries for a row of demand are put on.

        That is an offer that states a current quantity, or else a single offer before a bundle's, one with no label
        before an alternative, the site's own before one for any site, and the one nearest to the price paid.
        """
        keys, offers = self.keys, with_keys(self.offers, self.keys)
        stated, records = offers.reindex(columns=[CURRENT])[CURRENT], summed.reindex(offers.index)
        ranks = pd.DataFrame(
            {
                "is_unstated": ~(stated > 0),
                "is_bundled": offers[self.bundles] != "" if self.bundles else False,
                "is_disowned": stated == 0,
                "is_labelled": (offers[list(keys.labels)] != "").any(axis="columns"),
                "open_cells": (offers[list(keys.demand_by)] == "").sum(axis="columns"),
                "distance": (quotes - records.reindex(columns=[PRICE])[PRICE]).abs().reindex(offers.index).fillna(0),
            }
        )
        usable = offers[offers.index.isin(summed.index) | (stated > 0)]
        tables = as_lines(keys, {"offers": usable[keys.offer], "demand": self.demand.rows[keys.demand]})
        lines = tables["offers"]
        named = history_keys(lines, keys, self.deliveries.receipts.sites).assign(**{DEMAND_ROW: lines[DEMAND_ROW]})
        named["demand"] = self.demand.rows["quantity"].to_numpy()[lines[DEMAND_ROW].astype(int)]
        named = named.join(ranks.assign(counts=records[CURRENT] > 0)).reset_index(names="offer")
        return named.sort_values(list(ranks.columns), kind="stable")

    def _by_row(self, lines: pd.DataFrame) -> "pd.Series[str]":
        """Return the cells of DELIVERED_BY_ROW for the offers of these lines."""
        cells = self.demand.rows[list(self.keys.demand_by)].to_numpy()[lines[DEMAND_ROW].astype(int)].tolist()
        rows: dict[int, list[list[object]]] = {}
        prices = lines[PAID].where(lines["offer"].map(self.offers.reindex(columns=[PAID])[PAID]).isna())
        for offer, row, quantity, price in zip(lines["offer"], cells, lines[CURRENT], prices, strict=True):
            rows.setdefault(offer, []).append([*row, quantity, None if pd.isna(price) else price])
        texts = {offer: json.dumps(sorted(own), ensure_ascii=False) for offer, own in rows.items()}
        return pd.Series(texts, dtype="str")


def warn_of_unknown_sites(deliveries: Deliveries, demand: Table, findings: Findings) -> None:
    """Warn of the sites that goods in demand went to, but that the table of demand does not have."""
    receipts, by_site = deliveries.receipts, deliveries.by_site
    wanted = by_site[by_site[ITEM].isin(demand.rows[ITEM])]
    for site, name in zip(receipts.keys.demand_by, receipts.sites, strict=True):
        if unknown := sorted(set(wanted[site]) - set(demand.rows[name])):
            findings.warn(
                f"{deliveries.label}: no row of {demand.label} has the {name} {quoted(unknown)}, so those lines are no "
                "part of today's split. If they should be, name them as the demand does."
            )


def _choice_warning(chosen: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if deliveries were put on an offer that they may not have been bought under."""
    is_unsure = chosen["is_unstated"] & (chosen["is_bundled"] | chosen["is_labelled"] & chosen["is_rivalled"])
    if unsure := describe_records(chosen[is_unsure].sort_values([ITEM, DEMAND_ROW, SUPPLIER])):
        yield (
            f"The deliveries do not say which bid they were bought under, in {counted(len(unsure), 'case')} "
            f"({listed(unsure, 3)}). Today's split takes the one nearest to the price paid, and a bundle's only if "
            f"there is no other. To choose, give that offer a {CURRENT}."
        )
