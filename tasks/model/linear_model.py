"""Pyomo models to matrices. Pyomo's own HiGHS interfaces hang when called from several threads."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.program import Program

# The compiler sets class attributes on first use and pauses the garbage collector, neither safely.
_ONE_AT_A_TIME = threading.Lock()


def compile_model(model: Any, first: Sequence[Any]) -> tuple[Program, list[Vector]]:
    """The model's constraints, with the variables `first` as its first columns, and its objectives as costs."""
    with _ONE_AT_A_TIME:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)

    # The compiler orders variables as it meets them, and drops those that nothing uses.
    variables = list({id(variable): variable for variable in [*first, *form.columns]}.values())
    position = {id(variable): n for n, variable in enumerate(variables)}
    count = len(form.columns)
    targets = np.array([position[id(variable)] for variable in form.columns], dtype=int)
    placed = sparse.csc_array((np.ones(count), (np.arange(count), targets)), shape=(count, len(variables)))

    kinds = np.array([row.bound_type for row in form.rows], dtype=int)
    limits = np.asarray(form.rhs, dtype=float)
    program = Program(
        matrix=sparse.csc_array(form.A @ placed),
        row_lower=np.where(kinds == BoundType.UPPER, -np.inf, limits),
        row_upper=np.where(kinds == BoundType.LOWER, np.inf, limits),
        lower=np.array([-np.inf if it.lb is None else it.lb for it in variables], dtype=float),
        upper=np.array([np.inf if it.ub is None else it.ub for it in variables], dtype=float),
        unit=np.ones(len(variables)),
        integer=np.array([it.is_integer() for it in variables], dtype=bool),
    )
    return program, list((form.c @ placed).toarray())
