"""Check the settings that put the trade-off in money: `total-value`, `max_premium` and stated bounds."""

from collections.abc import Iterator

from supplymix.schemas.independence import cross_offer_settings
from supplymix.schemas.rules import Rule
from supplymix.schemas.study import MAX_PREMIUM, TOTAL_VALUE, Study
from supplymix.tasks.ingest.checks.rules import rule_faults
from supplymix.tasks.ingest.checks.scopes import Scopes
from supplymix.tasks.ingest.readers.yaml_file import Document, Location

# A rule that needs of the offers what `max_premium` does, so that one check serves for both.
PREMIUM_AS_RULE = Rule(name=MAX_PREMIUM, limit="spend", max=0)


def check_money_settings(study: Study, document: Document, scopes: Scopes) -> None:
    """Report the faults of these settings. `study` has the method of this run."""
    faults: list[tuple[Location, str]] = []
    if study.max_premium is not None:
        faults += [
            ((MAX_PREMIUM,), f"it {message.removesuffix('.')}, or remove this line.")
            for _, message in rule_faults(PREMIUM_AS_RULE, study, scopes)
        ]
        faults += [
            (("rules", number, "name"), f"the name '{MAX_PREMIUM}' is taken by that setting. Rename the rule.")
            for number, rule in enumerate(study.rules)
            if rule.name == MAX_PREMIUM
        ]
    if study.method.name == TOTAL_VALUE and (message := why_no_total_value(study)):
        faults.append((("criteria",), message))
    if study.bounds_from == "stated":
        faults += _stated_bounds_faults(study, {column for rows in scopes.frames.values() for column in rows.columns})
    for location, message in dict(faults).items():
        document.fault(scopes.findings, location, message)


def why_no_total_value(study: Study) -> str | None:
    """Return a message if `total-value` would have nothing to add up."""
    if not study.criteria or any(criterion.money_worth for criterion in study.criteria.values()):
        return None
    return (
        f"{TOTAL_VALUE} adds up what the criteria are worth, but none has a worth above 0. Give one, as in "
        "'worth: 45', or add cost: {goal: min, value: spend}."
    )


def _stated_bounds_faults(study: Study, columns: set[str]) -> Iterator[tuple[Location, str]]:
    for name, criterion in study.criteria.items() if study.is_graded else ():
        missing = [end for end in ("lower", "upper") if getattr(criterion, end) is None]
        if missing and criterion.weight != 0:
            message = (
                f"'{name}' has no {' or '.join(missing)}, but 'bounds_from: stated' needs both. "
                "'supplymix show --pins' prints those of a version to start from."
            )
            yield ("criteria", name), message
    for setting in cross_offer_settings(study, columns):
        if setting.remedy:
            message = (
                f"{setting.name} {setting.effect}, so a losing offer could change the award, which "
                f"'bounds_from: stated' rules out. {setting.remedy}"
            )
            yield setting.location, message
