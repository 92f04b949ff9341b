"""Propose each join's relationship, from the keys that the tables have now."""

from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, Field

from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.analysis.join_sides import JoinSide, earlier_side, later_side
from cubemill.engine.query.model import DeclaredJoin, Grouping
from cubemill.engine.query.spec.model import Join, Name, Relationship
from cubemill.engine.record import Record
from cubemill.engine.stages.joins.repeated_keys import KeyScanner, TooManyScans
from cubemill.service.service import Service
from cubemill.workers.scheduler import requests

_MEMORY = 256 << 20
_MOST_SCANS = 8


class JoinedTables(Record):
    """A spec's `from` and `joins`. Any relationship that they declare is passed over."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    table: Name = Field(alias="from")
    joins: list[Join] = Field(max_length=32)


class Proposal(BaseModel):
    table: str
    relationship: Relationship | None = Field(description="Null if the tables are too large to tell at once.")
    reason: str


class Proposals(BaseModel):
    joins: list[Proposal] = Field(description="One for each of the request's, in order.")


def propose(service: Service, request: JoinedTables) -> Proposals:
    # Only a spec that declares a relationship keeps its joins' keys once it is bound.
    joins = [join.model_copy(update={"relationship": "many_to_one"}) for join in request.joins]
    spec = requests.SpecRequest.model_validate(
        {"from": request.table, "joins": joins, "measures": {"rows": "count(*)"}}
    )
    with service.runtime.catalog.read() as session:
        bound = requests.bind(session, spec, service.binder)
        tables = requests.snapshots(session, bound)
    grouping = bound.query.cube_grouping
    return Proposals(joins=[_proposal(service, grouping, join, tables) for join in bound.query.joins])


def _proposal(
    service: Service, grouping: Grouping, join: DeclaredJoin, tables: Mapping[str, Table]
) -> Proposal:
    def repeats(side: JoinSide) -> str | None:
        scanner = KeyScanner(service.runtime.store, _MEMORY, most_scans=_MOST_SCANS)
        key = scanner.repeated_key(side, tables[str(side.source.table)])
        return key and f"{side.source.table} has several rows with {key}"

    later = later_side(grouping, join)
    table, unique = str(later.source.table), f"No two rows have the same {later.label}"
    try:
        if found := repeats(later):
            return Proposal(table=table, relationship="one_to_many", reason=f"{found}.")
    except TooManyScans:
        reason = f"{table} has too many keys to compare at once. A job checks a declared relationship."
        return Proposal(table=table, relationship=None, reason=reason)
    if len(join.parents) > 1:
        return Proposal(table=table, relationship="many_to_one", reason=f"{unique}.")
    earlier = earlier_side(grouping, join)
    try:
        if found := repeats(earlier):
            return Proposal(table=table, relationship="many_to_one", reason=f"{unique}, and {found}.")
    except TooManyScans:
        return Proposal(table=table, relationship="many_to_one", reason=f"{unique}.")
    return Proposal(table=table, relationship="one_to_one", reason=f"{unique}, or the same {earlier.label}.")
