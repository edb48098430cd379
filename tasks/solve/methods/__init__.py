"""The methods, by the name that a study gives.

Each is a module with `objective`, its figure of merit for given levels of φ, and `FORMULATIONS`, of which the first
that has a plan is used. `hyperbolic_exact` is no LP, and has `solve` in their place.
"""

from types import ModuleType

from supplymix.schemas.study import MethodName
from supplymix.tasks.solve.exact import search as hyperbolic_exact
from supplymix.tasks.solve.methods import (
    fuzzy_and,
    hyperbolic,
    max_min,
    normalized_goal,
    weighted_goal,
    weighted_max_min,
    weighted_sum,
)

METHODS: dict[MethodName, ModuleType] = {
    "hyperbolic": hyperbolic,
    "hyperbolic-exact": hyperbolic_exact,
    "max-min": max_min,
    "weighted-max-min": weighted_max_min,
    "fuzzy-and": fuzzy_and,
    "normalized-goal": normalized_goal,
    "weighted-goal": weighted_goal,
    "weighted-sum": weighted_sum,
}
