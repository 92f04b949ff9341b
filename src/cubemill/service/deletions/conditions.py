"""Bind the condition of a delete, which is what would follow WHERE."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy.orm import Session

from cubemill.catalog import tables
from cubemill.catalog.models import TableRow
from cubemill.engine.duck import quote
from cubemill.engine.errors import InvalidRequest, Position
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.query.model import Input, Selection
from cubemill.engine.query.parsing import syntax
from cubemill.workers.scheduler.requests import Binder

_OTHER_CLAUSES = ("modifiers", "group_expressions", "group_sets", "having", "qualify")


@dataclass(frozen=True)
class BoundCondition:
    sql: str
    """It selects the ids of the rows that match."""
    target: Input
    subqueries: tuple[Input, ...]
    """The tables that its subqueries read."""


def bind_condition(session: Session, table: TableRow, where: str, binder: Binder) -> BoundCondition:
    """Raises `InvalidRequest`, with a position that counts from the start of `where`."""
    headings = {each.name: tables.heading(each) for each in tables.everything(session)}
    own = tables.heading(table)
    headings[table.name] = own.model_copy(update={"columns": (*own.columns, ROW_ID)})
    # The condition has lines of its own, so that a comment at its end hides nothing.
    sql = f"SELECT {quote(ROW_ID.name)} FROM {quote(table.name)} WHERE\n{where}"
    block = _only_block(sql, headings, binder)
    target = next(each for each in block.inputs if each.splittable and ROW_ID in each.columns)
    return BoundCondition(block.sql, target, tuple(each for each in block.inputs if each is not target))


def _only_block(sql: str, headings: Mapping[str, Table], binder: Binder) -> Selection:
    try:
        query = binder(sql, headings)
    except InvalidRequest as error:
        detail, at = str(error), error.position
        detail = detail.removesuffix(f" (line {at.line}, column {at.column})") if at else detail
        shifted = Position(at.line - 1, at.column) if at and at.line > 1 else None
        raise InvalidRequest(f"where: {detail}", shifted) from None
    parsed = syntax.parse(sql)
    if parsed["type"] != "SELECT_NODE" or any(parsed.get(clause) for clause in _OTHER_CLAUSES):
        raise InvalidRequest("where: Give only a condition, with no clause such as LIMIT after it.")
    match query.blocks:
        case [Selection() as block]:
            return block
    raise InvalidRequest(
        "where: A subquery here may only pick rows, with no aggregate or DISTINCT. "
        "Run it as a job first, and give its values."
    )
