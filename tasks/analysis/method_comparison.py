"""One method of a comparison: solved, graded and checked on the problem and the bounds that all share."""

from dataclasses import dataclass, replace

from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.results import Result
from supplymix.tasks.analysis.resolve import Variant, resolve


@dataclass(frozen=True, eq=False)
class MethodTrial:
    """What the methods share. Each gets `time_limit` seconds of its own."""

    base: Variant
    time_limit: float | None


def try_method(trial: MethodTrial, method: str) -> Result:
    """Return the result of the study under the named method."""
    variant = replace(trial.base, method=trial.base.study.method.switched_to(method))
    result = resolve(variant, SolveBudget.from_now(trial.time_limit), in_full=True).result
    assert result is not None
    return result
