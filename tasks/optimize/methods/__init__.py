"""The methods, by the name that a study gives. Each is a `Formulation` in a module of its own."""

from supplymix.tasks.optimize.goals import Formulation
from supplymix.tasks.optimize.methods import hyperbolic

METHODS: dict[str, Formulation] = {"hyperbolic": hyperbolic.formulate}
