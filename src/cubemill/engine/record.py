"""The base of everything that is stored as JSON or sent between processes."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Frozen, typed data. A field added later needs a default, so that stored records still open."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    def __eq__(self, other: object) -> bool:
        # Records are compared in every cache lookup, and pydantic's comparison checks much that they lack.
        return self is other or (type(other) is type(self) and self.__dict__ == other.__dict__)
