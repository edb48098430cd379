"""The settings by which a study looks across offers, so that an offer that wins nothing can change the award."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from supplymix.schemas.rules import SOURCING
from supplymix.schemas.sources import LATEST, LIKE_FOR_LIKE
from supplymix.schemas.study import MAX_PREMIUM, SPEND, TOTAL_VALUE, Study


@dataclass(frozen=True)
class CrossOfferSetting:
    """One such setting: its keys in study.yaml, its `name` and `effect` for a sentence, and what to do instead.

    One with no `remedy` bears on the award only in rare cases, or through a stated fact such as today's split.
    """

    location: tuple[str | int, ...]
    name: str
    effect: str
    remedy: str | None = None


def cross_offer_settings(study: Study, columns: Collection[str]) -> Iterator[CrossOfferSetting]:
    """Yield each setting that lets one offer bear on another. `columns` are those of its tables that hold a value."""
    in_rules = {rule.of for rule in study.rules}
    for name, criterion in study.criteria.items():
        if study.method.name == TOTAL_VALUE:
            counts = bool(criterion.money_worth or criterion.min_satisfaction)
        else:
            counts = criterion.weight != 0
        if counts or name in in_rules:
            yield from _of_criterion(study, name)
    if study.history and study.history.prices == LIKE_FOR_LIKE:
        yield CrossOfferSetting(("history", "prices"), "like-for-like", "sets a price against other offers' deliveries")
    elif study.history and study.history.prices == LATEST and study.history.shrinkage:
        yield CrossOfferSetting(("history", "shrinkage"), "shrinkage", "draws a price toward other offers' deliveries")
    for number, rule in enumerate(study.rules):
        place, name = ("rules", number), f"the rule '{rule.name}'"
        if SOURCING in rule.columns and SOURCING not in columns:
            remedy = "Mark the items in a column of the demand, and name that."
            yield CrossOfferSetting(place, f"{SOURCING} in {name}", "counts each item's offers", remedy)
        if rule.limit == "change":
            yield CrossOfferSetting(place, name, "reads the current_quantity of every offer")
        elif rule.soft and (rule.max == 0 or rule.limit == "average"):
            yield CrossOfferSetting(place, name, "measures a bend against the most that the offers could supply")
        elif "supplier_fixed_cost" in columns and _splits_suppliers(study, number):
            yield CrossOfferSetting(place, name, "counts a supplier's fixed cost only if it covers all of its offers")
    if study.max_premium is not None:
        remedy = "Remove it, and state a budget as a rule with 'limit: spend'."
        yield CrossOfferSetting((MAX_PREMIUM,), MAX_PREMIUM, "is measured from the cheapest offers", remedy)


def _of_criterion(study: Study, name: str) -> Iterator[CrossOfferSetting]:
    criterion, place = study.criteria[name], ("criteria", name)
    if criterion.share:
        effect, remedy = "divides by the sum of the item's offers", f"Write 'value: {criterion.share}'."
        yield CrossOfferSetting((*place, "share"), f"the share in '{name}'", effect, remedy)
    if isinstance(criterion.missing, str):
        setting = f"'missing: {criterion.missing}' in '{name}'"
        yield CrossOfferSetting((*place, "missing"), setting, "is taken from the other offers", "Give it a number.")
    if study.history and study.history.shrinkage and criterion.ratio and criterion.ratio[1] == "units_received":
        effect = "draws a rate toward those of the item's other offers"
        yield CrossOfferSetting(("history", "shrinkage"), f"the shrinkage of '{name}'", effect, "Remove it.")
    if study.method.name == TOTAL_VALUE and criterion.min_satisfaction and None in (criterion.lower, criterion.upper):
        setting = f"the min_satisfaction of '{name}'"
        yield CrossOfferSetting((*place, "min_satisfaction"), setting, "rests on bounds that come from all the offers")


def _splits_suppliers(study: Study, number: int) -> bool:
    """Tell whether the rule limits money in groups that may hold only some of a supplier's offers."""
    rule = study.rules[number]
    limits_money = rule.limit == "spend" or bool(
        rule.of and rule.of in study.criteria and study.criteria[rule.of].value == SPEND
    )
    return limits_money and bool(set(rule.columns) - {"supplier"})
