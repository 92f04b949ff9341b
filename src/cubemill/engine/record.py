"""The base of everything that is stored as JSON or sent between processes."""

from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from typing import Any, Self, TypeVar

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


_Key = TypeVar("_Key", bound=Record)
_Value = TypeVar("_Value")
_CACHED_RECORDS = 256


def cached_per_record(function: Callable[[_Key], _Value]) -> Callable[[_Key], _Value]:
    """An LRU cache that first looks a record up by identity, since hashing a whole query takes 0.3 ms."""
    by_value = lru_cache(_CACHED_RECORDS)(function)
    # Holding the record keeps its id from being given to another.
    by_identity: dict[int, tuple[_Key, _Value]] = {}

    @wraps(function)
    def cached(record: _Key) -> _Value:
        if (found := by_identity.get(id(record))) is None:
            if len(by_identity) >= _CACHED_RECORDS:
                by_identity.clear()
            found = by_identity[id(record)] = record, by_value(record)
        return found[1]

    return cached
