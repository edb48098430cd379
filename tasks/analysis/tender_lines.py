"""Tell, for each of a market's order lines, whose deliveries it rests on and whether it was decided with others."""

from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market, Snapshot
from supplymix.schemas.keys import BASE_KEYS, OFFER_NUMBER, SUPPLIER
from supplymix.schemas.numeric import Mask
from supplymix.schemas.tenders import Charge, Discount
from supplymix.tasks.ingest.attributes import matching
from supplymix.tasks.ingest.history.sites import history_keys
from supplymix.tasks.ingest.lines import as_lines
from supplymix.tasks.ingest.snapshot import read_tables


class TenderLines:
    """The lines of a study with deliveries, tender or not. Tables and vectors go by the market's offers."""

    def __init__(self, snapshot: Snapshot, market: Market) -> None:
        self._snapshot, self._study, self._market = snapshot, snapshot.study, market

    @cached_property
    def _written(self) -> dict[str, pd.DataFrame]:
        return read_tables(self._snapshot, ("offers", "demand", "suppliers"))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables before rates and formulas, with the offers as lines."""
        tables = as_lines(self._study.key_columns, self._written)
        return tables | {"offers": self._market.offers[self._market.keys.offer].merge(tables["offers"], how="left")}

    @cached_property
    def offer_keys(self) -> pd.DataFrame:
        """The keys of the offer that each line comes from, under the history's names."""
        if not self._study.key_columns.extra:
            return self._market.offers[BASE_KEYS.offer]
        assert self._snapshot.receipts
        offers = self._written["offers"].take(self.tables["offers"][OFFER_NUMBER].to_numpy(dtype=np.intp))
        return history_keys(offers.reset_index(drop=True), self._study.key_columns, self._snapshot.receipts.sites)

    @cached_property
    def has_thresholds(self) -> Mask:
        """Whether the line is in the scope of a discount, or of a charge that may be waived."""
        waived = [charge for charge in self._study.charges if charge.waived_from is not None]
        return self._in_scope([*self._study.discounts, *waived])

    @cached_property
    def is_tied(self) -> Mask:
        """Whether the line's own price cannot say what it costs to choose: it has a bundle, a discount or a charge."""
        is_bundled = (self._market.offers[self._study.bundles] != "").to_numpy() if self._study.bundles else False
        return np.asarray(self._in_scope([*self._study.discounts, *self._study.charges]) | is_bundled)

    def _in_scope(self, terms: list[Charge | Discount]) -> Mask:
        found = np.zeros(len(self._market.offers), dtype=bool)
        for term in terms:
            where = {**term.where, SUPPLIER: (term.supplier,)} if isinstance(term, Discount) else term.where
            tests = [matching(self._market.attributes[column], values) for column, values in where.items()]
            found |= np.all(tests, axis=0)
        return found
