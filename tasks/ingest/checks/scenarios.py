"""Check a study's scenarios against its criteria, rules and tables."""

from collections.abc import Collection, Iterator

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.keys import DEMAND_ROW, ITEM, OFFER_NUMBER
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Scaling, Scenario
from supplymix.schemas.study import MAX_PREMIUM, SPEND, TOTAL_VALUE, Study
from supplymix.schemas.text import folded, listed
from supplymix.tasks.ingest.attributes import Tables, attributes, item_columns, matching
from supplymix.tasks.ingest.checks.money import PREMIUM_AS_RULE, why_no_total_value
from supplymix.tasks.ingest.checks.rules import rule_faults
from supplymix.tasks.ingest.checks.scopes import Scopes
from supplymix.tasks.ingest.readers.yaml_file import Document, Location
from supplymix.tasks.solve.methods import METHOD_NAMES, unknown_method

# What the comparison of scenarios calls the unchanged study.
_BASE = "base"


def check_scenarios(study: Study, document: Document, scopes: Scopes) -> None:
    """Report the faults of every scenario."""
    frames, tables, findings = scopes.frames, scopes.tables, scopes.findings
    for name, scenario in study.scenarios.items():
        if folded(name) == _BASE:  # no fault, since the study can be solved all the same
            findings.warn(
                f"A scenario is called '{name}', but 'supplymix scenarios' lists the unchanged study as '{_BASE}'. "
                "Rename the scenario, so that the two can be told apart."
            )
        faults = [*_setting_faults(scenario, study), *_scaling_faults(scenario, frames)]
        faults += [] if faults else _method_faults(scenario, study, tables)
        for key, rule in _rules_and_filters(name, scenario, frames):
            written = document.section(("scenarios", name, *key))
            faults += [(key, f"'{rule.name}' {message}") for _, message in rule_faults(rule, study, scopes, written)]
        for key, message in faults:
            document.fault(findings, ("scenarios", name, *key), message)


def _rules_and_filters(name: str, scenario: Scenario, frames: Tables) -> Iterator[tuple[Location, Rule]]:
    """Yield the scenario's rules, and each of its filters as a rule, so that one check serves for both."""
    for number, rule in enumerate(scenario.rules):
        yield ("rules", number), rule.model_copy(update={"name": rule.name or name})
    if scenario.max_premium is not None:
        yield (MAX_PREMIUM,), PREMIUM_AS_RULE
    for column, values in scenario.exclude.items():
        yield ("exclude", column), Rule(name=name, limit="quantity", where={column: values}, max=0)
    for number, scaling in enumerate(scenario.scale):
        if not _picks_only_unoffered_rows(scaling, frames):
            yield ("scale", number), Rule(name=name, limit="quantity", where=scaling.where, max=0)


def _picks_only_unoffered_rows(scaling: Scaling, frames: Tables) -> bool:
    """Tell whether the scaling is of rows of demand that exist, but that nobody offers, as `shortfall` allows."""
    demand = frames["demand"]
    if scaling.column in frames["offers"] or not {scaling.column, *scaling.where} <= set(demand.columns):
        return False
    cells = attributes(demand, frames, scaling.where)
    for column, values in scaling.where.items():
        cells = cells[matching(cells[column], values)]
    key = DEMAND_ROW if DEMAND_ROW in demand else ITEM
    return bool(len(cells)) and not demand[key][cells.index].isin(frames["offers"][key]).any()


def _setting_faults(scenario: Scenario, study: Study) -> Iterator[tuple[Location, str]]:
    """Yield the faults in the scenario's method, dropped rules and criteria."""
    if scenario.method and scenario.method not in METHOD_NAMES:
        yield ("method",), unknown_method(scenario.method)
    rule_names = [rule.name for rule in study.rules] + ([] if study.max_premium is None else [MAX_PREMIUM])
    for name in scenario.drop_rules:
        if name not in rule_names:
            yield ("drop_rules",), f"the study has no rule '{name}'.{did_you_mean(name, rule_names)}"
    weights = {name: criterion.weight for name, criterion in study.criteria.items()}
    for name, preference in scenario.criteria.items():
        if name not in weights:
            yield ("criteria", name), f"the study has no criterion '{name}'.{did_you_mean(name, study.criteria)}"
        elif weights[name] == 0 and (preference.weight or preference.min_satisfaction):
            message = f"'{name}' has weight 0 in the study, so it is not graded. Give it a small weight there."
            yield ("criteria", name), message
    changed = {name: change.weight for name, change in scenario.criteria.items() if change.weight is not None}
    if changed and all(changed.get(name, weight) == 0 for name, weight in weights.items()):
        yield ("criteria",), "every weight is 0. Leave at least one above 0."


def _method_faults(scenario: Scenario, study: Study, tables: Collection[str]) -> Iterator[tuple[Location, str]]:
    """Yield a fault where the scenario's method lacks what it goes by, or takes no notice of what is changed."""
    changed = study.with_scenario(scenario)
    if changed.is_graded and not study.is_graded and not study.has_weights(tables):
        yield (), "it needs weights, which the study does not give. Give every criterion a weight."
    is_total_value = changed.method.name == TOTAL_VALUE
    if is_total_value and (message := why_no_total_value(changed)):
        yield (), message
    for name, preference in scenario.criteria.items():
        if preference.weight is not None and is_total_value:
            yield ("criteria", name, "weight"), f"{TOTAL_VALUE} goes by worths, not weights. Change the worth instead."
        if preference.worth is not None and not is_total_value:
            yield ("criteria", name, "worth"), f"only {TOTAL_VALUE} goes by worths. Add 'method: {TOTAL_VALUE}'."
        elif preference.worth not in (None, 1) and study.criteria[name].value == SPEND:
            yield ("criteria", name, "worth"), "the spend is money already. Remove the worth."


def _scaling_faults(scenario: Scenario, frames: Tables) -> Iterator[tuple[Location, str]]:
    """Yield a fault for each scaling whose column holds no numbers, or cannot be narrowed by its filter."""
    table_of: dict[str, str] = {}
    for table, rows in reversed(list(frames.items())):  # of two tables with the column, the first counts
        table_of |= dict.fromkeys(rows.select_dtypes(float).columns.difference([DEMAND_ROW, OFFER_NUMBER]), table)
    for number, scaling in enumerate(scenario.scale):
        column = scaling.column
        if column not in table_of:
            advice = did_you_mean(column, table_of) or f" It reads {listed(sorted(table_of), 12)}."
            yield ("scale", number), f"the study reads no numbers in '{column}'.{advice}"
        elif table_of[column] == "demand" and (others := set(scaling.where) - item_columns(frames)):
            message = (
                f"{column} is a column of the demand, so it cannot be picked by {listed(sorted(others))}. "
                "In 'where', name only columns that describe the item."
            )
            yield ("scale", number), message
