"""Plans: the stages that answer a query, their operators, and the tasks that run them."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Plan"]

if TYPE_CHECKING:
    from cubemill.engine.plan.plan import Plan
else:

    def __getattr__(name: str) -> object:
        # On first use, so that importing the options alone does not import the binder.
        if name in __all__:
            return getattr(import_module("cubemill.engine.plan.plan"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
