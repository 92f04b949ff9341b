"""The base of everything that is stored as JSON or sent between processes."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field


class Record(BaseModel):
    """Frozen, typed data. A field added later needs a default, so that stored records still open."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    def __eq__(self, other: object) -> bool:
        # Records are compared in every cache lookup, and pydantic's comparison checks much that they lack.
        return self is other or (type(other) is type(self) and self.__dict__ == other.__dict__)


class CheckedRecord(Record):
    """A record whose copies are validated too, and whose fields may have other names in JSON."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    def replace(self, **changes: Any) -> Self:
        return type(self)(**(self.__dict__ | changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(deep=deep)
        return copy.replace(**update) if update else copy


def stored_as(name: str) -> Any:
    """Annotate a field of a `CheckedRecord` with its name in JSON, which must never change."""
    return Field(alias=name)
