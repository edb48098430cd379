"""Checks a study's scenarios against its criteria, rules and tables."""

from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.study import METHOD_NAMES, Study, unknown_method
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.attributes import Tables, item_columns
from supplymix.tasks.ingest.checks.rules import frames_of, rule_faults
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document, Location


def check_scenarios(study: Study, document: Document, tables: dict[str, Table], findings: Findings) -> None:
    frames = frames_of(tables)
    for name, scenario in study.scenarios.items():
        faults = [*_settings(scenario, study), *_scalings(scenario, frames)]
        filters: list[tuple[Location, Rule]] = [(("rules", n), it) for n, it in enumerate(scenario.rules)]
        filters += [(("exclude", it), _as_rule(name, {it: values})) for it, values in scenario.exclude.items()]
        filters += [(("scale", n), _as_rule(name, it.where)) for n, it in enumerate(scenario.scale)]
        for key, rule in filters:
            rule = rule.model_copy(update={"name": rule.name or name})
            faults += [(key, f"'{rule.name}' {message}") for _, message in rule_faults(rule, study, frames, findings)]
        for key, message in faults:
            document.fault(findings, ("scenarios", name, *key), message)


def _as_rule(name: str, where: dict[str, tuple[str, ...]]) -> Rule:
    return Rule(name=name, limit="quantity", where=where, max=0)


def _settings(scenario: Scenario, study: Study) -> Iterator[tuple[Location, str]]:
    if scenario.method and scenario.method not in METHOD_NAMES:
        yield ("method",), unknown_method(scenario.method)
    rules = [rule.name for rule in study.rules]
    for name in [it for it in scenario.drop_rules if it not in rules]:
        yield ("drop_rules",), f"the study has no rule '{name}'.{did_you_mean(name, rules)}"
    for name, preference in scenario.criteria.items():
        if name not in study.criteria:
            yield ("criteria", name), f"the study has no criterion '{name}'.{did_you_mean(name, study.criteria)}"
        elif study.criteria[name].weight == 0 and (preference.weight or preference.min_satisfaction):
            yield ("criteria", name), f"'{name}' has weight 0, and so no bounds to grade it on. Give it a small weight."
    weights = {name: it.weight for name, it in scenario.criteria.items() if it.weight is not None}
    if weights and not any(weights.get(name, it.weight) != 0 for name, it in study.criteria.items()):
        yield ("criteria",), "every weight is 0. Leave at least one above 0."


def _scalings(scenario: Scenario, frames: Tables) -> Iterator[tuple[Location, str]]:
    numbers = {column: name for name, rows in reversed(list(frames.items())) for column in _numbers(rows)}
    for n, scaling in enumerate(scenario.scale):
        if scaling.column not in numbers:
            advice = did_you_mean(scaling.column, numbers) or f" It reads {listed(sorted(numbers), 12)}."
            yield ("scale", n), f"the study reads no numbers in '{scaling.column}'.{advice}"
        elif numbers[scaling.column] == "demand" and (other := set(scaling.where) - item_columns(frames)):
            yield ("scale", n), f"{scaling.column} is the item's, so it cannot be picked by {listed(sorted(other))}."


def _numbers(rows: pd.DataFrame) -> list[str]:
    return list(rows.select_dtypes(float).columns)
