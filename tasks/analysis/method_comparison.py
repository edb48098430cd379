"""One method of a comparison: solved, graded and checked on the problem and the bounds that all share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Snapshot, SolveBudget
from supplymix.schemas.results import Result
from supplymix.schemas.study import TOTAL_VALUE
from supplymix.schemas.text import listed
from supplymix.tasks.analysis.resolve import Variant, resolve
from supplymix.tasks.ingest.checks.money import why_no_total_value
from supplymix.tasks.solve.methods import METHOD_NAMES


@dataclass(frozen=True, eq=False)
class MethodTrial:
    """What the methods share. Each gets `time_limit` seconds of its own."""

    base: Variant
    time_limit: float | None


def methods_to_compare(snapshot: Snapshot, asked: Sequence[str]) -> list[str]:
    """Return the methods that were asked for, or else all that the study has the weights or the worths for."""
    study = snapshot.study
    has_weights = study.has_weights(snapshot.files)
    if not asked:
        has_worths = study.states_worths or study.method.name == TOTAL_VALUE
        is_usable = has_worths and not why_no_total_value(study)
        return [name for name in METHOD_NAMES if (is_usable if name == TOTAL_VALUE else has_weights)]
    if not has_weights and (others := [name for name in asked if name != TOTAL_VALUE]):
        message = f"the study gives no weights for {listed(others, 8)} to go by. Give every criterion a weight."
        raise InputError([Fault("--method", message)])
    if TOTAL_VALUE in asked and (reason := why_no_total_value(study)):
        raise InputError([Fault("--method", reason)])
    return list(asked)


def try_method(trial: MethodTrial, method: str) -> Result:
    """Return the result of the study under the named method."""
    variant = replace(trial.base, method=trial.base.study.method.switched_to(method))
    result = resolve(variant, SolveBudget.from_now(trial.time_limit), in_full=True).result
    assert result is not None
    return result
