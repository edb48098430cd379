"""The settings by which a study looks across offers, so that an offer that wins nothing can change the award."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from supplymix.schemas.rules import SOURCING, Rule
from supplymix.schemas.sources import LATEST, LIKE_FOR_LIKE
from supplymix.schemas.study import MAX_PREMIUM, SPEND, TOTAL_VALUE, Study
from supplymix.schemas.tenders import Charge, Discount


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
        yield from _of_scope(place, name, rule, columns)
        if rule.limit == "change":
            yield CrossOfferSetting(place, name, "reads the current_quantity of every offer")
        elif rule.soft and (rule.max == 0 or rule.limit == "average"):
            yield CrossOfferSetting(place, name, "measures a bend against the most that the offers could supply")
        elif "supplier_fixed_cost" in columns and _splits_suppliers(study, number):
            yield CrossOfferSetting(place, name, "counts a supplier's fixed cost only if it covers all of its offers")
        elif charge := _split_charge(study, rule):
            yield CrossOfferSetting(
                place, name, f"counts '{charge.name}' only if it covers all the offers that share it"
            )
    for number, charge in enumerate(study.charges):
        yield from _of_scope(("charges", number), f"the charge '{charge.name}'", charge, columns)
    for number, discount in enumerate(study.discounts):
        yield from _of_scope(("discounts", number), f"the discount '{discount.name}'", discount, columns)
    if study.max_premium is not None:
        remedy = "Remove it, and state a budget as a rule with 'limit: spend'."
        yield CrossOfferSetting((MAX_PREMIUM,), MAX_PREMIUM, "is measured from the cheapest offers", remedy)


def _of_scope(
    place: tuple[str | int, ...], name: str, part: Rule | Charge | Discount, columns: Collection[str]
) -> Iterator[CrossOfferSetting]:
    """Yield the ways in which other offers decide a group's members, or its figures."""
    counts_sourcing = isinstance(part, Rule) and part.counted_column == SOURCING
    if (SOURCING in part.columns or counts_sourcing) and SOURCING not in columns:
        remedy = "Mark the items in a column of the demand, and name that."
        yield CrossOfferSetting(place, f"{SOURCING} in {name}", "counts each item's offers", remedy)
    for column in () if isinstance(part, Discount) else part.figure_columns:
        if partly_empty(column) in columns:
            yield CrossOfferSetting(place, f"{column} in {name}", "is taken from other offers where an offer has none")


def partly_empty(column: str) -> str:
    """Return what stands among the `columns` for one in which some of the offers have no figure."""
    return f"{column}, partly empty"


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
    return _limits_money(study, rule) and bool(set(rule.columns) - {"supplier"})


def _split_charge(study: Study, rule: Rule) -> Charge | None:
    """Return a charge of whose groups the rule's may hold only some offers, if the rule limits money."""
    is_split = (charge for charge in study.charges if not set(rule.columns) <= set(charge.per))
    return next(is_split, None) if _limits_money(study, rule) else None


def _limits_money(study: Study, rule: Rule) -> bool:
    criterion = None if rule.counted_column else study.criteria.get(rule.of or "")
    return rule.limit == "spend" or bool(criterion and criterion.value == SPEND)
