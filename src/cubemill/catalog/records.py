"""Read the engine's versioned records back from the catalog."""

import json
from typing import TypeVar

from pydantic import ValidationError

from cubemill.catalog.deletions import Erasure
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.errors import NewerFormat
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Batch, KeyRun, Mask, MaskDelta
from cubemill.engine.plan.plan import Plan

Versioned = TypeVar("Versioned", Batch, Erasure, KeyRun, Manifest, Mask, MaskDelta, Plan, Result)


def parse(kind: type[Versioned], text: str) -> Versioned:
    """Refuse a record of a later format, whether or not its fields happen to fit."""
    try:
        record = kind.model_validate_json(text)
    except ValidationError:
        _check_format(kind, json.loads(text).get("format", 0))
        raise
    _check_format(kind, record.format)
    return record


def _check_format(kind: type[Versioned], found: int) -> None:
    known = kind.model_fields["format"].default
    if found > known:
        raise NewerFormat(kind.__name__.lower(), found, known)
