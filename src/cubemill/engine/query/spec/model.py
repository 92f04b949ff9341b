"""The JSON spec: a cube described by its dimensions and measures."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from cubemill.engine.number_formats import NumberFormat
from cubemill.engine.query.semantics import DateLevel, Span, Time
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
        description="How the earlier table's rows relate to this one's. "
        "A key that must be unique is checked. "
        "With `one_to_many`, a measure counts each row of its own table once.",
    )


class Described(_Part):
    label: Name | None = Field(default=None, description="What to show in place of the name.")
    description: str | None = Field(default=None, max_length=2000)
    format: NumberFormat | None = None


class Level(Described):
    name: Name
    sql: Sql | None = Field(default=None, description="An expression. Without one, `name` is a column.")


class Dimension(Level):
    levels: Annotated[list[Name | Level], Field(min_length=1)] | None = Field(
        default=None, description="A hierarchy, from coarse to fine, in place of `sql`."
    )


class PerMember(Described):
    """An aggregate of per-entity aggregates, such as the variance of each user's sum."""

    per: Sql = Field(description="The column or expression that identifies an entity, such as a user.")
    inner: Sql = Field(description="One aggregate call, taken for each entity in each cell.")
    outer: Sql = Field(description="An aggregate's name, or one call whose argument is `inner`.")


class SqlMeasure(Described):
    sql: Sql = Field(description="An expression over aggregates and earlier measures.")
    over_time: Literal["first", "last"] | None = Field(
        default=None, description="For a balance: take only the period's first or last day that has rows."
    )


def _checked_span(text: str) -> str:
    Span.parse(text)
    return text


SpanText = Annotated[str, AfterValidator(_checked_span), Field(examples=["28 days"])]


class TimeMeasure(Described):
    """An earlier measure, taken over other days than the cell's own. It has one of the four last fields."""

    of: Name
    rolling: SpanText | None = Field(default=None, description="So long, up to the period's last day.")
    to_date: Literal[DateLevel, "all"] | None = Field(
        default=None, description="From the start of this level's period, to the period's last day."
    )
    shift: SpanText | None = Field(default=None, description="The period, moved back by so much.")
    returning: SpanText | None = Field(
        default=None, description="For a distinct count: the values that were also there so much earlier."
    )

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if [self.rolling, self.to_date, self.shift, self.returning].count(None) != 3:
            raise ValueError("`of` needs exactly one of rolling, to_date, shift and returning")
        return self


def _form(measure: object) -> str | None:
    """Choosing the form first keeps an error to that form's faults. A tag in brackets names no field."""
    if isinstance(measure, str):
        return "[text]"
    fields = vars(measure) if isinstance(measure, Described) else measure if isinstance(measure, dict) else ()
    forms = {"of": "[time]", "sql": "[sql]", "per": "[per]", "inner": "[per]", "outer": "[per]"}
    return next((form for field, form in forms.items() if field in fields), None)


def _by_form(message: str) -> Discriminator:
    return Discriminator(_form, custom_error_type="measure_form", custom_error_message=message)


_Text = Annotated[Sql, Tag("[text]")]
_Sql = Annotated[SqlMeasure, Tag("[sql]")]
_OverTime = Annotated[TimeMeasure, Tag("[time]")]

SpecMeasure = Annotated[
    _Text | Annotated[PerMember, Tag("[per]")] | _Sql | _OverTime,
    _by_form('A measure is SQL, or an object with "sql", "of" or "per"'),
]
SliceMeasure = Annotated[
    _Text | _Sql | _OverTime, _by_form('A slice can define a formula, or an object with "sql" or "of"')
]


class Spec(_Part):
    """A full cube, unless `kind` or a field after it chooses fewer cuboids."""

    table: Name = Field(alias="from")
    joins: list[Join] = Field(default=[], max_length=32)
    where: Sql | None = None
    time: Time | None = None
    dimensions: list[Name | Dimension] = Field(default=[], max_length=63)
    measures: dict[Name, SpecMeasure] = Field(default={}, max_length=1000)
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
