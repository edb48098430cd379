"""The stage before the measures: make order lines of the offers, convert their money, and apply the formulas."""

from dataclasses import replace

import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import ComputedTables, Snapshot
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.tables import BREAKS, typed
from supplymix.tasks.ingest.computed import BadValue, compute_tables, quotes
from supplymix.tasks.ingest.lines import as_lines
from supplymix.tasks.ingest.snapshot import read_tables

_MAX_FAULTS = 20


def compute_columns(snapshot: Snapshot) -> Snapshot:
    """Return the snapshot with its `computed` tables; as it is, if it has no rates, formulas or further keys.

    The snapshot's own tables stay as they were written, since the store and the independent check read those.
    """
    study = snapshot.study
    if not study.has_derived_tables:
        return snapshot
    written = read_tables(snapshot, ("offers", "demand", "suppliers", "price_breaks"))
    written = as_lines(study.key_columns, written)
    offers = written["offers"][written["offers"][ITEM].isin(written["demand"][ITEM])]
    keys = study.key_columns.of_lines(offers.columns)
    written["offers"] = offers.sort_values(keys.offer_order, ignore_index=True)
    if "price_breaks" in written:
        written["price_breaks"] = written["price_breaks"].reset_index(drop=True)
    computation = compute_tables(study, written)
    if computation.bad_values:  # ingest has reported those of the study itself, so these are a what-if's
        file = snapshot.files["offers"]
        raise InputError(_fault(bad, written["offers"], file) for bad in computation.bad_values[:_MAX_FAULTS])
    tables = computation.tables
    computed = ComputedTables(
        offers=tables["offers"],
        demand=tables["demand"],
        suppliers=tables.get("suppliers"),
        breaks=typed(tables.get("price_breaks", pd.DataFrame()), BREAKS, keys.extra),
        slopes=computation.slopes,
        quotes=quotes(study, written) if study.rates else None,
    )
    return replace(snapshot, computed=computed)


def _fault(bad: BadValue, offers: pd.DataFrame, file: str) -> Fault:
    offer = f"the offer of '{offers[SUPPLIER][bad.row]}' for '{offers[ITEM][bad.row]}'"
    tier = "" if bad.break_row is None else " at one of its price breaks"
    return Fault(file, f"for {offer}{tier}, the formula for {bad.formula} {bad.problem}.")
