"""What the query log keeps of a question: names and structure, and none of the values that it held."""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from cubemill.engine.cubes.request import Source
from cubemill.engine.query.spec.model import Join
from cubemill.engine.record import Record

FORMAT = 1


class CubeRead(Record):
    """A slice, or a block of SQL, that a cube answered."""

    kind: Literal["read"] = "read"
    cube: str
    cuboids: tuple[tuple[str, ...], ...]
    """Each has the dimensions to group by, and those that a filter holds to one value."""
    filtered: tuple[str, ...]
    is_mergeable: bool
    """Whether all its measures roll up from a finer cuboid."""
    has_time_measures: bool
    answered_from: Source


class Download(Record):
    """All of a cube's cuboids were read."""

    kind: Literal["download"] = "download"
    cube: str


class Key(Record):
    """A column that a cube would need as a dimension."""

    table: str
    column: str
    by_day: bool = False
    """Whether it is a timestamp of which only the date matters."""


class From(Record):
    table: str
    joins: tuple[Join, ...] = ()


class Miss(Record):
    """A block of SQL that ran as a job, since no cube held it."""

    kind: Literal["miss"] = "miss"
    source: From
    keys: tuple[Key, ...]
    filtered: tuple[Key, ...]
    aggregates: tuple[str, ...]
    """As a spec's measures would have them."""


Entry = CubeRead | Download | Miss
ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="kind")])
