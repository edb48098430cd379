"""Check a study's rules against its criteria and tables."""

from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.rules import SOURCING, Rule
from supplymix.schemas.study import Study
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks.ingest.attributes import Tables, attributes, item_columns, matching
from supplymix.tasks.ingest.computed import cells_for_offers
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table, report_unreadable_cells
from supplymix.tasks.ingest.readers.yaml_file import Document, Location
from supplymix.tasks.model.limits import LIMIT_KINDS

# The key within a rule that is at fault, and a message that is to follow the rule's name.
RuleFault = tuple[Location, str]


def check_rules(study: Study, document: Document, tables: dict[str, Table], findings: Findings) -> None:
    """Report the faults of every rule, and unreadable cells in its columns. `tables` must hold offers and demand."""
    frames = attribute_frames(tables)
    for number, rule in enumerate(study.rules):
        for key, message in rule_faults(rule, study, frames, findings):
            document.fault(findings, ("rules", number, *key), f"'{rule.name}' {message}")
    for column in dict.fromkeys(column for rule in study.rules for column in rule.columns):
        for name in frames:
            if (raw := tables[name].raw).typed and column in raw.headers:
                report_unreadable_cells(raw, column, findings)


def attribute_frames(tables: dict[str, Table]) -> Tables:
    """Return the rows of the tables whose columns a rule may name."""
    return {name: tables[name].rows for name in ("offers", "suppliers", "demand") if name in tables}


def rule_faults(rule: Rule, study: Study, frames: Tables, findings: Findings) -> list[RuleFault]:
    """Return one rule's faults. What is merely doubtful goes to `findings` as a warning."""
    offers = frames["offers"][frames["offers"][ITEM].isin(frames["demand"][ITEM])]
    return list(_unknown_names(rule, study, frames)) or list(_scope_faults(rule, offers, frames, findings))


def _unknown_names(rule: Rule, study: Study, frames: Tables) -> Iterator[RuleFault]:
    """Yield a fault for each criterion or column that the rule names and the study lacks, or has twice."""
    if rule.of and not rule.counted_column and rule.of not in study.criteria:
        advice = did_you_mean(rule.of, study.criteria) or (
            f" Its criteria are {listed(study.criteria)}. Declare this one too, with weight 0 if only rules use it."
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


def _scope_faults(rule: Rule, offers: pd.DataFrame, frames: Tables, findings: Findings) -> Iterator[RuleFault]:
    """Yield a fault if the rule's filter matches no offer, or the offers that it matches lack what it limits."""
    cells = attributes(offers, frames, rule.columns)
    in_scope = pd.Series(True, offers.index)
    for column, values in rule.where.items():
        matches, known = matching(cells[column], values), sorted(set(cells[column]) - {""})
        in_scope &= matches
        if not matches.any():
            advice = did_you_mean(values[0], known) or f" That column has {quoted(known) or 'no value'}."
            yield ("where", column), f"matches no offer: none has {quoted(values)} as its {column}.{advice}"
            return
        for value in values:
            if not matching(cells[column], [value]).any():
                findings.warn(
                    f"'{rule.name}': no offer has '{value}' as its {column}, so that value has no effect."
                    f"{did_you_mean(value, known)}"
                )
    if rule.where and not in_scope.any():
        yield ("where",), f"matches no offer: none meets the conditions on {listed(rule.where)} together."
    elif not findings.has_faulty_cells and (message := _missing_input(rule, offers, frames, in_scope)):
        yield ("limit",), message
    for warning in _grouping_warnings(rule, offers, cells, frames):
        findings.warn(f"'{rule.name}': {warning}")


def _offers_have(column: str, frames: Tables) -> bool:
    """Tell whether the offers have the column, themselves or through their suppliers."""
    return any(column in frames[name] for name in ("offers", "suppliers") if name in frames)


def _missing_input(rule: Rule, offers: pd.DataFrame, frames: Tables, in_scope: "pd.Series[bool]") -> str | None:
    """Return a message if the rule's kind of limit needs a column that the offers in its scope lack."""
    # The demand may have a column of that name too, which is no offer's price.
    prices = cells_for_offers({**frames, "offers": offers}, PRICE) if _offers_have(PRICE, frames) else None
    return LIMIT_KINDS[rule.limit].missing_input(offers.assign(**{PRICE: prices}), in_scope)


def _grouping_warnings(rule: Rule, offers: pd.DataFrame, cells: pd.DataFrame, frames: Tables) -> Iterator[str]:
    """Yield a warning for each column that may not group or filter the offers as the buyer expects."""
    uses_demand = LIMIT_KINDS[rule.limit].is_relative_to_demand(rule)
    for column in rule.columns:
        if (empty := int((cells[column] == "").sum())) and "" not in rule.where.get(column, ()):
            effect = "the filter leaves them out" if column in rule.where else "they form one group"
            yield f"{column} is empty for {counted(empty, 'offer')}, so {effect}."
        is_offer_column = column in offers and column not in {SUPPLIER, *item_columns(frames)}
        if uses_demand and is_offer_column and _seems_to_describe_items(cells[column], offers):
            yield (
                f"{column} is a column of the offers, so shares are of the demand for all items. "
                "If it describes the item, move it to the demand table."
            )


def _seems_to_describe_items(values: "pd.Series[str]", offers: pd.DataFrame) -> bool:
    """Tell whether the values differ between items, but never between the several offers for one item."""
    if values.nunique() <= 1:
        return False
    by_item = values.groupby(offers[ITEM])
    return bool((by_item.nunique() == 1).all() and by_item.size().max() > 1)
