"""A Pyomo model with named variables and constraints, and its compilation to matrices.

The matrices go straight to highspy, because Pyomo's own HiGHS interfaces hang when called from several threads. Pyomo
takes about a second to import, so this module, the only one that uses it, waits until a model is built.
"""

import sys
import threading
from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.program import Program

# A Pyomo variable, a linear expression in such variables, or a number. Pyomo has no type annotations.
Expression: TypeAlias = Any

# The compiler sets class attributes on first use and pauses the garbage collector, neither safely. Nor is Pyomo's
# import, with its many cycles, safe in two threads at once.
_ONE_AT_A_TIME = threading.Lock()


def import_pyomo_meanwhile() -> None:
    """Start importing Pyomo in another thread, so that it can run while DuckDB and NumPy are at work."""
    if "pyomo.environ" not in sys.modules:
        threading.Thread(target=_import_pyomo).start()


def _import_pyomo() -> ModuleType:
    with _ONE_AT_A_TIME:
        return import_module("pyomo.environ")


class LinearModel:
    """A Pyomo model whose columns and rows compile in a known order.

    Columns come in the order that their variables were added. Rows come section by section, and within a section in
    the order that they were added. `pyomo.pprint()` shows each as `section[number,name]`.
    """

    def __init__(self, sections: Sequence[str] = ("constraints",)) -> None:
        pyo = _import_pyomo()
        self._pyo, self.pyomo = pyo, pyo.ConcreteModel()
        self._variables: list[Expression] = []
        self._sections = {name: pyo.Constraint(pyo.Any) for name in sections}
        for name, section in self._sections.items():
            self.pyomo.add_component(name, section)

    def add_variables(self, name: str, bounds: Sequence[tuple[float | None, float | None]]) -> list[Expression]:
        """Add a continuous variable for each (lower, upper) pair, where None is no bound."""
        family = self._pyo.Var(range(len(bounds)), bounds=lambda _, position: bounds[position])
        self.pyomo.add_component(name, family)
        added = list(family.values())
        self._variables += added
        return added

    def add_variable(
        self, name: str, lower: float | None = None, upper: float | None = None, *, integer: bool = False
    ) -> Expression:
        """Add one more variable to the family of that name."""
        if (family := self.pyomo.component(name)) is None:
            self.pyomo.add_component(name, family := self._pyo.VarList())
        variable = family.add()
        variable.domain = self._pyo.Integers if integer else self._pyo.Reals
        variable.bounds = lower, upper
        self._variables.append(variable)
        return variable

    def make_integer(self, variable: Expression) -> None:
        """Let the variable take whole values only."""
        variable.domain = self._pyo.Integers

    def sum_of(self, variables: list[Expression]) -> Expression:
        """Return the sum of the variables, which is far quicker this way than by adding them one by one."""
        from pyomo.core.expr import LinearExpression

        return LinearExpression(variables) if variables else 0

    def dot(self, weights: Iterable[float], expressions: Iterable[Expression]) -> Expression:
        """Return Σ weight × expression, which is as quick for those that are single variables."""
        from pyomo.core.base.var import VarData
        from pyomo.core.expr import LinearExpression, MonomialTermExpression

        terms, rest = [], 0
        for weight, expression in zip(weights, expressions, strict=True):
            if isinstance(expression, VarData):
                terms.append(MonomialTermExpression((weight, expression)))
            else:
                rest += weight * expression
        return LinearExpression(terms) + rest if terms else rest

    def add_constraint(self, name: str, relation: Expression, section: str = "constraints") -> None:
        """Add a relation, such as `x <= 3 * y`, to the family of constraints of that name."""
        rows = self._sections[section]
        rows[len(rows), name] = relation  # the number comes first, since the compiler sorts by this index

    def add_constraints(self, name: str, relations: Iterable[Expression], section: str = "constraints") -> None:
        """Add each of the relations under one name."""
        for relation in relations:
            self.add_constraint(name, relation, section)

    def terms(self, expression: Expression) -> list[tuple[Expression, float]]:
        """Return each variable that is left in the expression once its terms are collected, with its coefficient."""
        from pyomo.repn import generate_standard_repn

        collected = generate_standard_repn(expression, quadratic=False)
        return list(zip(collected.linear_vars, collected.linear_coefs, strict=True))

    def compile(self, objectives: Sequence[Expression], *, maximise: bool = False) -> tuple[Program, list[Vector]]:
        """Return the constraints as a programme, and each objective as a vector of costs to minimise."""
        from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat

        sense = self._pyo.maximize if maximise else self._pyo.minimize
        self.pyomo.objectives = self._pyo.Objective(
            range(len(objectives)), rule=lambda _, n: objectives[n], sense=sense
        )
        with _ONE_AT_A_TIME:
            form = LinearStandardFormCompiler().write(self.pyomo, format=StandardFormFormat.MIXED_STANDARD_FORM)

        # The compiler orders variables as it meets them, and drops those that nothing uses.
        variables, count = self._variables, len(form.columns)
        position = {id(variable): n for n, variable in enumerate(variables)}
        targets = np.array([position[id(variable)] for variable in form.columns], dtype=int)
        permutation = sparse.csc_array((np.ones(count), (np.arange(count), targets)), shape=(count, len(variables)))

        senses = np.array([row.bound_type for row in form.rows], dtype=int)
        right_sides = np.asarray(form.rhs, dtype=float)
        program = Program(
            matrix=sparse.csc_array(form.A @ permutation),
            row_lower=np.where(senses == BoundType.UPPER, -np.inf, right_sides),
            row_upper=np.where(senses == BoundType.LOWER, np.inf, right_sides),
            lower=np.array([-np.inf if variable.lb is None else variable.lb for variable in variables], dtype=float),
            upper=np.array([np.inf if variable.ub is None else variable.ub for variable in variables], dtype=float),
            scale=np.ones(len(variables)),
            integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
        )
        return program, list((form.c @ permutation).toarray())
