"""Validates a study's settings, and keeps what is sound so that the tables can still be checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from supplymix.schemas.errors import closest, did_you_mean
from supplymix.schemas.inputs import DELIVERY_COLUMNS, PRICE
from supplymix.schemas.rules import Limit, Rule
from supplymix.schemas.scenarios import Preference, Scaling, Scenario
from supplymix.schemas.sources import History, TableName, TableSource
from supplymix.schemas.study import (
    DEFAULT_SCALE,
    SPEND,
    Criterion,
    Measure,
    Method,
    Study,
    Term,
    spellings,
    unknown_method,
)
from supplymix.schemas.text import folded, listed, quoted, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document, Location

Model = TypeVar("Model", bound=BaseModel)

_SECTIONS: dict[object, type[BaseModel]] = {
    "criteria": Criterion,
    "scale": Term,
    "tables": TableSource,
    "method": Method,
    "history": History,
    "rules": Rule,
}
_EXPECTED = {
    "float_parsing": "Write a plain number, such as 0.5 or 12000",
    "float_type": "Write a plain number, such as 0.5 or 12000",
    "finite_number": "Write a finite number",
    "greater_than_equal": "Write a number of {ge:g} or more",
    "less_than_equal": "Write a number of at most {le:g}",
    "literal_error": "Write {expected}",
    "greater_than": "Write a number above {gt:g}",
    "int_parsing": "Write a whole number",
    "int_from_float": "Write a whole number",
    "tuple_type": "Write a list, such as [A, B]",
    "bool_parsing": "Write true or false",
    "string_type": "Write one name",
    "string_too_short": "Write a name",
    "too_short": "Give at least one entry",
    "dict_type": "Write 'key: value' entries here",
    "model_type": "Write 'key: value' entries here",
}
_FORMS = {
    "ratio": "Name two columns, as in ratio: [units_rejected, units_received].",
    "missing": "Write worst, mean or a number of 0 or more.",
    "trapezoid": "Write four numbers of 0 or more, as in [0.3, 0.4, 0.4, 0.55].",
}


@dataclass(frozen=True)
class Declared:
    """What the tables are checked against. `study` is None, and the rest partial, if the settings have faults."""

    document: Document
    study: Study | None
    names: list[str]
    measures: dict[str, Measure]
    weighted: list[str]
    terms: dict[str, str] | None
    sources: dict[str, TableSource | None]
    history: History | None


def read_settings(document: Document | None, default_name: str, findings: Findings) -> Declared:
    if document is None:
        return Declared(Document(""), None, [], {}, [], None, {}, None)
    given = document.data
    if not isinstance(given, Mapping):
        findings.fault(document.label, "holds no settings. 'supplymix init' writes a study to start from.")
        return read_settings(None, default_name, findings)

    study = None
    try:
        study = Study.model_validate({"name": default_name, **given})
    except ValidationError as error:
        _report(error.errors(), document, findings)

    criteria = {tidy(str(name)): _entries(entry) for name, entry in _entries(given.get("criteria")).items()}
    _check_names(list(map(str, _entries(given.get("criteria")))), document, findings)
    measures = {name: _sound(Measure, entry) for name, entry in criteria.items()}
    weighted = [
        name
        for name, entry in criteria.items()
        if any(closest(str(key), Criterion.model_fields) == "weight" for key in entry if entry[key] is not None)
    ]
    sources = {name: _sound(TableSource, _entries(entry)) for name, entry in _entries(given.get("tables")).items()}
    sound = {name: measure for name, measure in measures.items() if measure}
    _check_sources(sources, document, findings)
    history = _sound(History, _entries(given.get("history")))
    return Declared(document, study, list(criteria), sound, weighted, _terms(given.get("scale")), sources, history)


def _entries(section: Any) -> Mapping[Any, Any]:
    return section if isinstance(section, Mapping) else {}


def _sound(model: type[Model], entries: Mapping[str, Any]) -> Model | None:
    try:
        return model.model_validate({key: entries[key] for key in _keys(model) if key in entries})
    except ValidationError:
        return None


def _terms(scale: Any) -> dict[str, str] | None:
    if scale is None:
        return spellings(DEFAULT_SCALE)
    try:
        return spellings({tidy(str(term)): Term.model_validate(it) for term, it in _entries(scale).items()}) or None
    except ValueError:
        return None


def _check_names(names: list[str], document: Document, findings: Findings) -> None:
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(folded(name), name)) != name:
            message = f"'{name}' and '{other}' differ only in case or spacing. Rename or remove one."
            document.fault(findings, ("criteria", name), message)


def _check_sources(sources: dict[str, TableSource | None], document: Document, findings: Findings) -> None:
    for table, source in sources.items():
        for name in source.columns if source and table == "deliveries" else ():
            if name not in DELIVERY_COLUMNS:
                advice = did_you_mean(name, DELIVERY_COLUMNS) or f" They have {listed(DELIVERY_COLUMNS, 12)}."
                document.fault(findings, ("tables", table, "columns", name), f"deliveries have no '{name}'.{advice}")
        if source and source.key and table != "deliveries":
            document.fault(findings, ("tables", table, "key"), "only deliveries have a key. Remove it.")


def _report(errors: list[ErrorDetails], document: Document, findings: Findings) -> None:
    # A misspelt key also leaves the right one missing, which needs no second message.
    meant = {
        (*error["loc"][:-1], closest(str(error["loc"][-1]), _keys_beside(error["loc"])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    seen: set[Location] = set()
    for error in errors:
        location = tuple(part for part in error["loc"] if part != "[key]")
        location = location[: {"tables": 4, "scenarios": 5}.get(str(location[0]), 3)]
        if location not in seen and not (error["type"] == "missing" and location in meant):
            seen.add(location)
            document.fault(findings, location, _explain(error, location, document))


def _keys_beside(location: Location) -> list[str]:
    if location[0] == "scenarios" and len(location) > 1:
        inner: dict[object, type[BaseModel]] = {"scale": Scaling, "criteria": Preference, "rules": Rule}
        return _keys(inner.get(location[2], Scenario) if len(location) > 3 else Scenario)
    return _keys(_SECTIONS.get(location[0], Study) if len(location) > 1 else Study)


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _explain(error: ErrorDetails, location: Location, document: Document) -> str:
    kind, key, context = error["type"], str(location[-1]), error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return _unknown_key(key, location)
    if len(location) == 3 and key in _FORMS:
        section = document.data[location[0]][location[1]]
        return f"found {_shown(section.get(key) if isinstance(section, Mapping) else section)}. {_FORMS[key]}"
    if kind == "missing":
        example = {"goal": "'goal: min' or 'goal: max'", "limit": f"it: one of {listed(get_args(Limit), 9)}"}
        return f"is missing. Add {example.get(key, 'it')}."
    if location == ("rules",):
        return "must be a list. Start each rule with a dash, as in '- {limit: spend, max: 100000}'."
    if kind.startswith("date_"):
        return f"found {_shown(error['input'])}. Write a date such as 2024-01-31."
    if location == ("method", "name"):
        return unknown_method(str(error["input"]))
    advice = _EXPECTED[kind].format(**context) if kind in _EXPECTED else error["msg"]
    return f"found {_shown(error['input'])}. {advice}."


def _unknown_key(key: str, location: Location) -> str:
    known = list(get_args(TableName)) if location[:-1] == ("tables",) else _keys_beside(location)
    if key.isdigit():
        return f"unknown key '{key}'. A comma ends a value here: write 0.5 and 12000, not 0,5 and 12,000."
    if ":" in key:
        return f"unknown key '{key}'. Put a space after the colon."
    return f"unknown key '{key}'." + (did_you_mean(key, known) or f" The keys here are {listed(known, 20)}.")


def _shown(value: Any) -> str:
    if value is None or (isinstance(value, Mapping | list) and not value):
        return "nothing"
    return f"a list of {quoted(value)}" if isinstance(value, list | tuple) else f"'{value}'"


DEFAULT_CRITERIA = {
    "cost": Criterion(goal="min", value=SPEND, weight=1, label="Cost"),
    "late": Criterion(goal="min", ratio=("units_late", "units_received"), weight=1, missing="worst", label="Lateness"),
    "rejects": Criterion(
        goal="min", ratio=("units_rejected", "units_received"), weight=1, missing="worst", label="Rejects"
    ),
}


def with_default_criteria(declared: Declared, tables: dict[str, Table], findings: Findings) -> Declared:
    """Cost, and whichever of lateness and rejects the tables can tell."""
    if declared.names or not declared.study:
        return declared
    holders = [tables[name].rows for name in ("offers", "suppliers") if name in tables]
    filled = {column for rows in holders for column in rows.columns if rows[column].notna().any()}
    if PRICE not in filled:
        message = (
            f"no criteria are declared, and without a {PRICE} there is no cost to fall back on. Add that column, or "
            "criteria: {lead: {goal: min, value: COLUMN}}."
        )
        declared.document.fault(findings, ("criteria",), message)
        return declared
    criteria = {name: it for name, it in DEFAULT_CRITERIA.items() if set(it.columns) <= filled | {SPEND}}
    chosen = listed(str(it.label).lower() for it in criteria.values()) + (
        ", equally weighted" if len(criteria) > 1 else " alone"
    )
    findings.warn(f"No criteria are declared, so the award goes by {chosen}.")
    study = declared.study.model_copy(update={"criteria": criteria})
    return replace(declared, study=study, names=list(criteria), measures=dict(criteria), weighted=list(criteria))
