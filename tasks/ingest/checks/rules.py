"""Check a study's rules against its criteria and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.rules import COUNT, Rule
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.ingest.checks.scopes import ScopeFault, Scopes
from supplymix.tasks.ingest.readers.yaml_file import Document
from supplymix.tasks.model.limits import LIMIT_KINDS, Suppliers


def check_rules(study: Study, document: Document, scopes: Scopes) -> None:
    """Report the faults of every rule, and unreadable cells in the columns that any setting groups or filters by."""
    for number, rule in enumerate(study.rules):
        for key, message in rule_faults(rule, study, scopes, document.section(("rules", number))):
            document.fault(scopes.findings, ("rules", number, *key), f"'{rule.name}' {message}")
    scopes.report_unreadable(study.attribute_columns)


def rule_faults(rule: Rule, study: Study, scopes: Scopes, written: Mapping[str, Any] | None = None) -> list[ScopeFault]:
    """Return the faults in one rule's settings, which were `written` so. Those of cells go straight to the findings."""
    return list(_unknown_names(rule, study, scopes, written or {})) or list(_scope_faults(rule, scopes))


def _unknown_names(rule: Rule, study: Study, scopes: Scopes, written: Mapping[str, Any]) -> Iterator[ScopeFault]:
    """Yield a fault for each criterion or column that the rule names and the study lacks, or has twice."""
    if rule.counted_column:
        if problem := scopes.column_problem(rule.counted_column):
            yield ("of",), problem
    elif rule.of and rule.of not in study.criteria:
        advice = did_you_mean(rule.of, study.criteria) or (
            f" Its criteria are {listed(study.criteria)}. Declare this one too, with weight 0 if only rules use it."
        )
        yield ("of",), f"names the criterion '{rule.of}', which the study does not have.{advice}"
    yield from scopes.column_faults(rule.per, rule.where)
    for end, limit in (("min", rule.min), ("max", rule.max)):
        if isinstance(limit, str) and (problem := scopes.figure_problem(limit, written.get(end))):
            yield (end,), problem


def _scope_faults(rule: Rule, scopes: Scopes) -> Iterator[ScopeFault]:
    """Yield a fault if the rule's filter matches no offer, or the offers that it matches lack what it limits."""
    if fault := scopes.filter_fault(rule.name, rule.where):
        yield fault
        return
    in_scope, findings = scopes.matches(rule.where), scopes.findings
    offers = scopes.offers.assign(**{PRICE: scopes.prices})
    if not findings.has_faulty_cells and (message := LIMIT_KINDS[rule.limit].missing_input(offers, in_scope)):
        yield ("limit",), message
    if rule.figure_columns:
        _check_limits_from_columns(rule, scopes, in_scope)
    for warning in _grouping_warnings(rule, scopes, in_scope):
        findings.warn(f"'{rule.name}': {warning}")


def _check_limits_from_columns(rule: Rule, scopes: Scopes, in_scope: "pd.Series[bool]") -> None:
    """Report, at its cell, each group's limit that is not one figure, or that this kind of limit cannot have."""
    # A min per item holds even for an item that the filter leaves no offer, so such an item's figure counts too.
    per_item = [column for column in rule.per if column in scopes.item_columns]
    in_view = scopes.matches({column: rule.where[column] for column in rule.where if column in scopes.item_columns})
    if len(per_item) < len(rule.per):
        in_view &= (views := scopes.group_numbers(per_item)).isin(views[in_scope])
    limits = {}
    for column in rule.figure_columns:
        per, among = (per_item, in_view) if column in scopes.item_columns else (list(rule.per), in_scope)
        limits[column] = found = scopes.group_figures(rule.name, column, per, among)
        if LIMIT_KINDS[rule.limit].is_fraction:
            problem = f"'{rule.name}' limits a {rule.limit}, which runs from 0 to 1. Write 0.7 or 70%."
            scopes.report_figures(column, found[found["figure"] > 1], problem)
        elif rule.limit in (COUNT, Suppliers.name):
            problem = f"'{rule.name}' limits a count. Write a whole number."
            scopes.report_figures(column, found[found["figure"] % 1 > 0], problem)
    if rule.min is None or rule.max is None:
        return
    least, most = (limits[end]["figure"] if isinstance(end, str) else end for end in (rule.min, rule.max))
    is_crossed = (in_view if len(per_item) == len(rule.per) else in_scope) & (least > most)
    if isinstance(rule.min, str):
        named = f"the {rule.max} of the same group" if isinstance(rule.max, str) else amount(rule.max)
        problem = f"that is the min of '{rule.name}', and its max is less: {named}. Correct one of them."
        scopes.report_figures(rule.min, limits[rule.min][is_crossed], problem)
    elif isinstance(rule.max, str):
        problem = f"that is the max of '{rule.name}', and its min is more: {amount(rule.min)}. Correct one of them."
        if rule.if_any:  # then the group gets nothing, which may be what a max of 0 is for
            is_crossed &= limits[rule.max]["figure"] > 0
        scopes.report_figures(rule.max, limits[rule.max][is_crossed], problem)


def _grouping_warnings(rule: Rule, scopes: Scopes, in_scope: "pd.Series[bool]") -> Iterator[str]:
    """Yield a warning for each column that may not group or filter the offers as the buyer expects."""
    uses_demand, offers = LIMIT_KINDS[rule.limit].is_relative_to_demand(rule), scopes.offers
    for column in rule.columns:
        if warning := scopes.empty_cells_warning(column, rule.where):
            yield warning
        is_offer_column = column in offers and column not in {SUPPLIER, *scopes.item_columns}
        if uses_demand and is_offer_column and _seems_to_describe_items(scopes.cells(column), offers):
            yield (
                f"{column} is a column of the offers, so shares are of the demand for all items. "
                "If it describes the item, move it to the demand table."
            )
    if (counted_column := rule.counted_column) in (None, *scopes.tables["offers"].keys.labels):
        return
    if empty := scopes.count(in_scope & (scopes.cells(str(counted_column)) == "")):
        yield f"{counted_column} is empty for {counted(empty, 'offer')}, whose orders are not counted."


def _seems_to_describe_items(values: "pd.Series[str]", offers: pd.DataFrame) -> bool:
    """Tell whether the values differ between items, but never between the several offers for one item."""
    if values.nunique() <= 1:
        return False
    by_item = values.groupby(offers[ITEM])
    return bool((by_item.nunique() == 1).all() and by_item.size().max() > 1)
