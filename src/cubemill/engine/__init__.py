"""Turns requests into plans, and runs one task of a plan at a time. See docs/architecture.md.

This package offers the types that the engine's public functions take, wherever they are defined:

    from cubemill.engine import Options, Resources, Table, open_store

Each is imported when it is first used, so importing one module of the engine does not import the rest.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cubemill.engine.errors import CubemillError, InvalidRequest
    from cubemill.engine.ingest.options import ReadingOptions
    from cubemill.engine.metadata.layouts import Layout, LayoutSpec
    from cubemill.engine.metadata.results import Result
    from cubemill.engine.metadata.tables import Batch, Column, Table
    from cubemill.engine.plan.options import Options, Resources
    from cubemill.engine.plan.plan import Plan
    from cubemill.engine.plan.task import Task
    from cubemill.engine.query.model import Query
    from cubemill.engine.query.parsing.bounds import Bounds
    from cubemill.engine.storage.open import open_store
    from cubemill.engine.storage.results import result_table
    from cubemill.engine.storage.s3 import S3Access
    from cubemill.engine.storage.store import Store

__all__ = [
    "Batch",
    "Bounds",
    "Column",
    "CubemillError",
    "InvalidRequest",
    "Layout",
    "LayoutSpec",
    "Options",
    "Plan",
    "Query",
    "ReadingOptions",
    "Resources",
    "Result",
    "S3Access",
    "Store",
    "Table",
    "Task",
    "open_store",
    "result_table",
]

_DEFINED_IN = {
    "cubemill.engine.errors": ("CubemillError", "InvalidRequest"),
    "cubemill.engine.ingest.options": ("ReadingOptions",),
    "cubemill.engine.metadata.layouts": ("Layout", "LayoutSpec"),
    "cubemill.engine.metadata.results": ("Result",),
    "cubemill.engine.metadata.tables": ("Batch", "Column", "Table"),
    "cubemill.engine.plan.options": ("Options", "Resources"),
    "cubemill.engine.plan.plan": ("Plan",),
    "cubemill.engine.plan.task": ("Task",),
    "cubemill.engine.query.model": ("Query",),
    "cubemill.engine.query.parsing.bounds": ("Bounds",),
    "cubemill.engine.storage.open": ("open_store",),
    "cubemill.engine.storage.results": ("result_table",),
    "cubemill.engine.storage.s3": ("S3Access",),
    "cubemill.engine.storage.store": ("Store",),
}

# Programs written for the first release import these types from modules such as `cubemill.engine.options`.
# Those modules' names stand for this package, so no new module can take one.
for _alias in ("layouts", "options", "results", "tables", "task"):
    globals()[_alias] = sys.modules[f"{__name__}.{_alias}"] = sys.modules[__name__]

# Hidden from type checkers, which would otherwise accept any name from this package.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _DEFINED_IN.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
