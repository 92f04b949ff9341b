"""The JSON spec: a cube described by its dimensions and measures."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from cubemill.engine.record import Record

Name = Annotated[str, Field(min_length=1, max_length=255)]
Sql = Annotated[str, Field(min_length=1)]


class _Part(Record):
    # `from` and `as` are Python's keywords, so those fields go by aliases.
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)


Relationship = Literal["one_to_one", "many_to_one", "one_to_many"]


class Join(_Part):
    table: Name
    on: dict[Name, Name] = Field(
        min_length=1, description="Pairs of a column of an earlier table and the equal column of this one."
    )
    type: Literal["inner", "left"] = "inner"
    alias: Name | None = Field(default=None, alias="as", description="Needed to join one table twice.")
    relationship: Relationship | None = Field(
        default=None,
        description="How the earlier table's rows relate to this one's. A key that must be unique is checked. "
        "With `one_to_many`, a measure counts each row of its own table once.",
    )


class Level(_Part):
    name: Name
    sql: Sql | None = Field(default=None, description="An expression. Without one, `name` is a column.")


class Dimension(Level):
    levels: Annotated[list[Name | Level], Field(min_length=1)] | None = Field(
        default=None, description="A hierarchy, from coarse to fine, in place of `sql`."
    )


class PerMember(_Part):
    """An aggregate of per-entity aggregates, such as the variance of each user's sum."""

    per: Sql = Field(description="The column or expression that identifies an entity, such as a user.")
    inner: Sql = Field(description="One aggregate call, taken for each entity in each cell.")
    outer: Sql = Field(description="An aggregate's name, or one call whose argument is `inner`.")


class Spec(_Part):
    """A full cube, unless `kind` or a field after it chooses fewer cuboids."""

    table: Name = Field(alias="from")
    joins: list[Join] = Field(default=[], max_length=32)
    where: Sql | None = None
    dimensions: list[Name | Dimension] = Field(default=[], max_length=63)
    measures: dict[Name, Sql | PerMember] = Field(default={}, max_length=1000)
    having: Sql | None = Field(default=None, description="A condition on cells. It may name measures.")
    kind: Literal["cube", "rollup"] = "cube"
    grouping_sets: Annotated[list[list[Name]], Field(min_length=1)] | None = Field(
        default=None, description="The cuboids, each as names of dimensions or levels."
    )
    max_dimensions: int | None = Field(default=None, ge=0, description="Keep at most this many in a cuboid.")
    mandatory: list[Name] = Field(default=[], description="Dimensions or levels that every cuboid keeps.")
    joint: list[Annotated[list[Name], Field(min_length=2)]] = Field(
        default=[], description="Groups of dimensions that a cuboid keeps all or none of."
    )
