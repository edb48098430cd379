"""How far a rule's limit must move for a plan to meet it, in the buyer's words."""

import math
from collections.abc import Iterator

from supplymix.schemas.inputs import TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector
from supplymix.schemas.rules import FRACTIONS
from supplymix.schemas.text import amount, listed
from supplymix.tasks.evaluate.rule_status import Side, Standing, shown, sides
from supplymix.tasks.model.problem import Problem


def broken_sides(problem: Problem, rule: str, quantities: Vector) -> list[Side]:
    """The furthest past its limit first."""
    standing = Standing(problem, quantities)
    found = [side for it in problem.groups if it.rule.name == rule for side in sides(standing, it)]
    return sorted((it for it in found if it.excess > 1e-11 * it.limit + 1e-12), key=lambda side: -side.excess)


def remedies(broken: list[Side], given: str) -> Iterator[str]:
    if broken and broken[0].group.rule.name == TOTAL_CAPACITY:
        more = listed(f"{amount(round(it.excess, 6))} at '{it.group.label}'" for it in broken)
        total = amount(round(math.fsum(it.excess for it in broken), 6))
        yield f"The suppliers' total_capacity is {total} too low{given}. One way to mend it is to add {more}."
    else:
        yield from (_remedy(it, given) for it in worst(broken))


def worst(broken: list[Side]) -> list[Side]:
    return [side for end in ("min", "max") for side in [it for it in broken if it.end == end][:1]]


def needed_limit(side: Side) -> float:
    """Rounded outward, so that the figure can be pasted into the study as a limit that holds."""
    if not side.value:
        return 0.0
    decimals = 2 if side.group.rule.limit == "spend" else max(2, 3 - math.floor(math.log10(side.value)))
    scaled = side.value * 10**decimals
    rounded = math.ceil(scaled * (1 - 1e-13)) if side.end == "max" else math.floor(scaled * (1 + 1e-13))
    return float(rounded / 10**decimals)


def _remedy(side: Side, given: str) -> str:
    rule, needed = side.group.rule, needed_limit(side)
    by = abs(needed - side.limit)
    size = f"{100 * by:.4g} points" if rule.limit in FRACTIONS else shown(rule, by)
    direction = "low" if side.end == "max" else "high"
    return f"'{rule.name}' is {size} too {direction}{given}: a {side.end} of {amount(needed)} would hold."
