"""Checks a study's rules against its criteria and tables."""

from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import CURRENT, PRICE
from supplymix.schemas.rules import SOURCING, Rule
from supplymix.schemas.study import Study
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks.ingest.attributes import Tables, attributes, item_columns, matching
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.sheet import Unreadable
from supplymix.tasks.ingest.readers.yaml_file import Document


def check_rules(study: Study, document: Document, tables: dict[str, Table], findings: Findings) -> None:
    """`tables` holds offers and demand."""
    frames = frames_of(tables)
    for number, rule in enumerate(study.rules):
        for key, message in rule_faults(rule, study, frames, findings):
            document.fault(findings, ("rules", number, *key), f"'{rule.name}' {message}")
    for column in dict.fromkeys(column for rule in study.rules for column in rule.columns):
        for table in [tables[name] for name in frames if tables[name].raw.typed and column in tables[name].raw.headers]:
            for row, cell in table.raw.cells[column].items():
                if isinstance(cell, Unreadable):
                    table.fault(findings, row, column, cell.why)


def frames_of(tables: dict[str, Table]) -> Tables:
    return {name: tables[name].rows for name in ("offers", "suppliers", "demand") if name in tables}


def rule_faults(rule: Rule, study: Study, frames: Tables, findings: Findings) -> list[tuple[tuple[str, ...], str]]:
    """Each with the key that it concerns. What is merely doubtful goes to `findings` as a warning."""
    offers = frames["offers"][frames["offers"]["item"].isin(frames["demand"]["item"])]
    return list(_names(rule, study, frames)) or list(_matches(rule, offers, frames, findings))


def _names(rule: Rule, study: Study, frames: Tables) -> Iterator[tuple[tuple[str, ...], str]]:
    if rule.of and rule.of not in study.criteria:
        advice = (
            did_you_mean(rule.of, study.criteria)
            or f" Declare it, with weight 0 if need be, beside {listed(study.criteria)}."
        )
        yield ("of",), f"names the criterion '{rule.of}', which the study does not have.{advice}"
    known = sorted({SOURCING, *(column for rows in frames.values() for column in rows.columns)})
    for column in rule.columns:
        key = ("where", column) if column in rule.where else ("per",)
        if column not in known:
            advice = did_you_mean(column, known) or f" They have {listed(known, 20)}."
            yield key, f"names the column '{column}', which offers, suppliers and demand do not have.{advice}"
        elif all(name in frames and column in frames[name] for name in ("suppliers", "demand")):
            yield key, f"names '{column}', which both suppliers and demand have. Rename one of the two."


def _matches(
    rule: Rule, offers: pd.DataFrame, frames: Tables, findings: Findings
) -> Iterator[tuple[tuple[str, ...], str]]:
    cells = attributes(offers, frames, [*rule.columns, *(it for it in (PRICE, CURRENT) if _anywhere(it, frames))])
    chosen = pd.Series(True, offers.index)
    for column, values in rule.where.items():
        fits, known = matching(cells[column], values), sorted(set(cells[column]) - {""})
        chosen &= fits
        if not fits.any():
            advice = did_you_mean(values[0], known) or f" It has {quoted(known) or 'no value'}."
            yield ("where", column), f"matches no offer: none has {quoted(values)} as its {column}.{advice}"
            return
        for value in [it for it in values if not matching(cells[column], [it]).any()]:
            findings.warn(f"'{rule.name}': no offer has '{value}' as its {column}.{did_you_mean(value, known)}")
    if not chosen.any():
        yield ("where",), f"matches no offer: none meets the conditions on {listed(rule.where)} together."
    elif rule.limit == "spend" and (unpriced := (cells[PRICE][chosen] == "").sum() if PRICE in cells else chosen.sum()):
        yield ("limit",), f"limits the spend, but {PRICE} is not known for {counted(unpriced, 'offer')}. Fill it in."
    elif rule.limit == "change" and not _has_current(offers, chosen):
        yield ("limit",), f"limits change, but none of its items has a {CURRENT}. Add that column, or deliveries."
    for warning in _doubts(rule, offers, cells, frames):
        findings.warn(f"'{rule.name}': {warning}")


def _anywhere(column: str, frames: Tables) -> bool:
    return any(column in frames[name] for name in ("offers", "suppliers") if name in frames)


def _has_current(offers: pd.DataFrame, chosen: "pd.Series[bool]") -> bool:
    return CURRENT in offers and bool(offers["item"][chosen].isin(offers["item"][offers[CURRENT] > 0]).any())


def _doubts(rule: Rule, offers: pd.DataFrame, cells: pd.DataFrame, frames: Tables) -> Iterator[str]:
    for column in rule.columns:
        if (empty := int((cells[column] == "").sum())) and "" not in rule.where.get(column, ()):
            effect = "the filter leaves them out" if column in rule.where else "they form one group"
            yield f"{column} is empty for {counted(empty, 'offer')}, so {effect}."
        uses_demand = rule.limit in ("share", "change") or (rule.limit == "suppliers" and rule.min)
        is_offers = column in offers and column not in {"supplier", *item_columns(frames)}
        if uses_demand and is_offers and cells[column].nunique() > 1:
            by_item = cells[column].groupby(offers["item"])
            if (by_item.nunique() == 1).all() and by_item.size().max() > 1:
                yield (
                    f"{column} is a column of the offers, so shares are of the demand for all items. "
                    "If it describes the item, move it to the demand table."
                )
