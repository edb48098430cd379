"""Checks that the tables of a study agree with one another."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import KEYS
from supplymix.schemas.text import counted, folded, listed, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table


def check_relations(tables: dict[str, Table], findings: Findings) -> None:
    if not (offers := tables.get("offers")):
        return
    if demand := tables.get("demand"):
        respell(offers, "item", distinct(demand.rows["item"]), demand.label, findings)
        unwanted = offers.rows["item"][~offers.rows["item"].isin(demand.rows["item"])].dropna()
        if len(unwanted):
            why = "have no deliveries, and so no demand" if demand.derived else f"{demand.label} does not list"
            findings.warn(
                f"{offers.label}: left out {counted(len(unwanted), 'offer')} for items that {why}: "
                f"{quoted(sorted(set(unwanted)))}."
            )
    if suppliers := tables.get("suppliers"):
        offering = distinct(offers.rows["supplier"])
        respell(suppliers, "supplier", offering, offers.label, findings)
        respell(offers, "supplier", distinct(suppliers.rows["supplier"]), suppliers.label, findings)
        if idle := sorted(distinct(suppliers.rows["supplier"]) - offering):
            findings.warn(f"{suppliers.label} lists {quoted(idle)}, with no offer in {offers.label}.")


def distinct(names: "pd.Series[str]") -> set[str]:
    return {it for it in set(np.asarray(names).tolist()) if isinstance(it, str)}


def respell(table: Table, column: str, names: Collection[str], source: str, findings: Findings) -> None:
    """Give a name the spelling it has in `names`, where just one differs from it only in case or spacing."""
    written = table.rows[column]
    unknown = sorted(distinct(written) - set(names))
    candidates: dict[str, list[str]] = {}
    for name in names if unknown else ():
        candidates.setdefault(folded(name), []).append(name)
    changes = {name: found[0] for name in unknown if len(found := candidates.get(folded(name), [])) == 1}
    if not changes:
        return
    table.rows[column] = written.replace(changes)
    findings.warn(f"{table.label}: read {listed(f'{a!r} as {b!r}' for a, b in changes.items())}, as in {source}.")
    keys = table.rows[list(KEYS[table.name])]
    for row in keys.index[keys.duplicated(keep=False) & written.isin(changes)]:
        message = f"duplicate: another row has '{written[row]}' as '{changes[written[row]]}'. Keep one row."
        table.fault(findings, row, column, message)
