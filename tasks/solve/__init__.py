"""The model, the pay-off, the methods and the solver."""

from supplymix.tasks.solve.quick_import import import_pyomo

import_pyomo()
