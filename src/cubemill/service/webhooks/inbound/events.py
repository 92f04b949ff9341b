"""The bodies that a webhook accepts: our own batch events, S3 event notifications and Debezium's events."""

from typing import Annotated, Any, Self
from urllib.parse import unquote_plus

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationError,
    WithJsonSchema,
    model_validator,
    with_config,
)
from typing_extensions import TypedDict

from cubemill.engine.record import Record
from cubemill.service.names import FITS_A_BATCH_NAME, Printable
from cubemill.service.webhooks.inbound import debezium
from cubemill.service.webhooks.inbound.debezium import DebeziumEvent

MAX_RECORDS = 1000


def _decoded(key: object) -> object:
    """Events give keys as forms do, with a plus for a space."""
    return unquote_plus(key) if isinstance(key, str) else key


BatchName = Annotated[Printable, Field(min_length=1), FITS_A_BATCH_NAME]


@with_config(extra="ignore")
class _Row(TypedDict):
    """Has no fields, so a row's values are passed over. The loader reads them, with all of their digits."""


class BatchEvent(Record):
    batch: BatchName
    rows: list[Annotated[_Row, WithJsonSchema({"type": "object"})]] | None = None
    source: Annotated[Printable, Field(min_length=1)] | None = None
    delete: StrictBool = False

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if [self.rows is not None, self.source is not None, self.delete].count(True) != 1:
            raise ValueError('An event needs exactly one of `rows`, `source` and `"delete": true`')
        return self


class _Bucket(BaseModel):
    name: Printable = Field(pattern=r"^[A-Za-z0-9_.-]{1,255}$")


class _Object(BaseModel):
    key: Annotated[BatchName, BeforeValidator(_decoded)]


class _Place(BaseModel):
    bucket: _Bucket
    object: _Object


class ObjectRecord(BaseModel):
    version: str = Field(default="2.0", alias="eventVersion", pattern=r"^2(\.|$)")
    name: str = Field(default="", alias="eventName")
    s3: _Place

    @property
    def key(self) -> str:
        return self.s3.object.key


class S3Event(BaseModel):
    """MinIO's has more fields around the same `Records`. AWS's test of a new destination has none."""

    records: list[ObjectRecord] = Field(default=[], alias="Records", max_length=MAX_RECORDS)


class _Kind(BaseModel):
    batch: Any = None
    records: Any = Field(default=None, alias="Records")
    event: Any = Field(default=None, alias="Event")

    @property
    def is_from_s3(self) -> bool:
        return self.batch is None and (self.records is not None or self.event == "s3:TestEvent")


Event = BatchEvent | S3Event | DebeziumEvent


def parse(body: bytes) -> Event:
    """Parse a body as the kind of event that its fields suggest, or raise pydantic's `ValidationError`."""
    try:
        kind = _Kind.model_validate_json(body)
    except ValidationError:
        # Only Debezium sends an array, or the null of a tombstone.
        if changes := debezium.parse(body):
            return changes
        raise
    if kind.is_from_s3:
        return S3Event.model_validate_json(body)
    if kind.batch is None and (changes := debezium.parse(body)):
        return changes
    return BatchEvent.model_validate_json(body)
