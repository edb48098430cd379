"""Pyomo imports scipy's statistics, integration and geometry. That takes over half a second, and we need none."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _OnFirstUse(ModuleType):
    """Pyomo keeps these, and a program that uses more of it than we do still gets the real module."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or sys.modules.get(self.__name__) is self:
            raise AttributeError(name)
        return getattr(import_module(self.__name__), name)


def import_pyomo() -> None:
    import_module("scipy.sparse")
    put_off = [it for it in ("scipy.stats", "scipy.integrate", "scipy.spatial") if it not in sys.modules]
    sys.modules.update({name: _OnFirstUse(name) for name in put_off})
    try:
        import_module("pyomo.environ")
    finally:
        for name in put_off:
            del sys.modules[name]
