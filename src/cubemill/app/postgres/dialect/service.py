"""Describe and translate a session's queries."""

from collections.abc import Sequence
from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.operators import ROW
from cubemill.app.postgres.dialect.scope import Scope, Translated
from cubemill.app.postgres.dialect.selects import Translator
from cubemill.app.postgres.dialect.syntax.nodes import Query
from cubemill.app.postgres.dialect.syntax.parser import parse
from cubemill.app.postgres.dialect.system.evaluation import Evaluator
from cubemill.app.postgres.dialect.system.object_names import NAMED_IN
from cubemill.app.postgres.dialect.system.rows import system_table
from cubemill.app.postgres.dialect.system.schema import Schema
from cubemill.app.postgres.dialect.text_output import as_text
from cubemill.app.postgres.dialect.values import Value
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.queries import Description, Field, Parameter, SessionState, Translation
from cubemill.catalog.database import Catalog


class Dialect:
    """One for each server. Its calls block, and any thread may make them."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._evaluator = Evaluator()

    def describe(self, sql: str, declared: Sequence[PgType | None], state: SessionState) -> Description:
        """Runs nothing. A parameter that has no declared type takes one from where it is first used."""
        types = {number: kind for number, kind in enumerate(declared, 1) if kind and kind is not pg.UNKNOWN}
        context = Context(state, Schema(self._catalog, state), None, types, parameter_count=len(declared))
        query = _translate(sql, context)
        numbers = range(1, context.parameter_count + 1)
        return Description(tuple(types.get(number, pg.TEXT) for number in numbers), _fields(query))

    def translate(self, sql: str, parameters: Sequence[Parameter], state: SessionState) -> Translation:
        context = Context(state, Schema(self._catalog, state), parameters)
        query = _translate(sql, context)
        if context.reads_data:
            return Translation(_fields(query), sql=query.sql)
        tables = {name: system_table(name, context.schema) for name in context.system_tables}
        rows = self._evaluator.rows(query, tables)
        return Translation(_fields(query), rows=rows if query.columns else rows.select([]))


def _translate(sql: str, context: Context) -> Translated:
    try:
        query = _for_output(parse(sql), context)
    except RecursionError:
        raise PgError("54001", "the statement is nested too deeply") from None
    if context.reads_data and context.system_tables:
        raise PgError("0A000", "one query cannot read both the system's catalog and a table or a cube")
    return query


def _for_output(node: Query, context: Context) -> Translated:
    query = Translator(context).query(node, Scope())
    if row := next((each.value for each in query.columns if each.value.type is ROW), None):
        raise PgError("0A000", "a row cannot be a column of the result", row.at, "Select its fields.")
    alias = context.alias()
    values = [each.value.within(alias) for each in query.columns]
    selected = [_output(each, context) for each in values]
    if selected == [each.sql for each in values]:
        return query
    return replace(query, sql=f"SELECT {', '.join(selected)} FROM ({query.sql}) AS {alias}")


def _output(value: Value, context: Context) -> str:
    if value.type in NAMED_IN:
        # The binary form of these is the OID, and the text is the name.
        both = f"{{'oid': {value.sql}, 'name': {as_text(value, context)}}}"
        return f"CASE WHEN {value.sql} IS NOT NULL THEN {both} END"
    if value.type is pg.BPCHAR and value.modifier > 0:
        return f"rpad({value.sql}, {value.modifier - 4}, ' ')"
    return value.sql


def _fields(query: Translated) -> tuple[Field, ...]:
    return tuple(Field(each.name, each.value.type, each.value.modifier) for each in query.columns)
