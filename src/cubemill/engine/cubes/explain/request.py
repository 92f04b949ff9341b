"""What an explanation asks for."""

from datetime import date

from pydantic import Field

from cubemill.engine.cubes.request import MAX_DEFINED, Filter
from cubemill.engine.query.spec.model import Name, SliceMeasure
from cubemill.engine.record import Record


class ExplainRequest(Record):
    measure: str = Field(description="A sum, a count, or a ratio of those.")
    before: dict[str, Filter] = Field(description="Filters, like a slice's `where`.")
    after: dict[str, Filter]
    where: dict[str, Filter] = Field(default={}, description="Filters on both sides.")
    as_of: date | None = Field(default=None, description="Where `last` and `this` end.")
    define: dict[Name, SliceMeasure] = Field(
        default={}, max_length=MAX_DEFINED, description="Formulas, as in a slice."
    )
    dimensions: list[str] | None = Field(
        default=None,
        description="By default, all but those in `before` and `after`, and their hierarchies.",
    )
    max_dimensions: int = Field(default=3, ge=1, le=6, description="In one segment.")
    top: int = Field(default=10, ge=1, le=50, description="The most segments to name.")
    threshold: float | None = Field(
        default=None, ge=0, allow_inf_nan=False, description="The least absolute `excess`."
    )
