"""How much of each item to order from which supplier. The names here are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from supplymix.schemas.errors import Fault, InfeasibleError, InputError, SupplymixError

if TYPE_CHECKING:
    from supplymix.flows.python_call import evaluate
    from supplymix.schemas.results import Result

__all__ = ["Fault", "InfeasibleError", "InputError", "Result", "SupplymixError", "evaluate"]

# Imported on first use, so that `supplymix --help` does not wait for pandas and Pyomo.
_LAZY_MODULES = {"evaluate": "supplymix.flows.python_call", "Result": "supplymix.schemas.results"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name when it is first used."""
        if name not in _LAZY_MODULES:
            raise AttributeError(f"module 'supplymix' has no attribute '{name}'")
        return getattr(import_module(_LAZY_MODULES[name]), name)
