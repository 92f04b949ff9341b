"""Bind a whole spec."""

from collections.abc import Mapping

from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Query
from cubemill.engine.query.parsing.bounds import DEFAULTS, Bounds
from cubemill.engine.query.spec.binding import bind_plain_spec
from cubemill.engine.query.spec.model import Spec


def bind_spec(spec: Spec, tables: Mapping[str, Table], bounds: Bounds = DEFAULTS) -> Query:
    return bind_plain_spec(spec, tables, bounds)
