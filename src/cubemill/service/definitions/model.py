"""The definitions that a server has or should have, and the changes between the two."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel
from sqlalchemy.orm import Session

from cubemill.catalog import cubes, saved_views, tables
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.ingest import canonical_type
from cubemill.engine.slices import SliceRequest
from cubemill.engine.sql_types import UNKNOWN
from cubemill.workers.scheduler import requests

Kind = Literal["tables", "cubes", "views"]
Document = dict[str, Any]
"""The body of a definition's PUT."""

_ALL_VIEWS = 1 << 31


class View(NamedTuple):
    cube: str
    slice: SliceRequest
    display: dict[str, Any]


@dataclass(frozen=True)
class Definitions:
    tables: Mapping[str, TableSettings]
    cubes: Mapping[str, requests.Request]
    views: Mapping[str, View]

    def documents(self) -> dict[Kind, dict[str, Document]]:
        return {
            "tables": {name: _fields(each, exclude_defaults=True) for name, each in self.tables.items()},
            "cubes": {name: json.loads(requests.dump(each)) for name, each in self.cubes.items()},
            "views": {name: _view_document(each) for name, each in self.views.items()},
        }


class Difference(NamedTuple):
    """`before` is None for what the server lacks, and `after` for what only the server has."""

    kind: Kind
    name: str
    before: Document | None
    after: Document | None


def read_definitions(session: Session, *, declare_columns: bool = False) -> Definitions:
    settings = {}
    for table in sorted(tables.everything(session), key=lambda each: each.folded_name):
        own = settings[table.name] = tables.settings(table)
        if declare_columns:
            declared = {name.lower(): (name, kind) for name, kind in own.types.items()}
            typed = (each for each in tables.columns(table) if each.type != UNKNOWN)
            types = dict(declared.get(each.name.lower(), (each.name, each.type)) for each in typed)
            settings[table.name] = own.model_copy(update={"types": types | own.types})
    return Definitions(
        settings,
        {each.cube.name: requests.load(each.cube.request) for each in cubes.everything(session)},
        {
            row.name: View(row.cube, SliceRequest.model_validate_json(row.slice), json.loads(row.display))
            for row in saved_views.page(session, None, None, _ALL_VIEWS)
        },
    )


def as_stored(settings: TableSettings) -> TableSettings:
    """With its types spelt as the server keeps them, so that `int` is no change from `INTEGER`."""
    types = {name: canonical_type(kind) for name, kind in settings.types.items()}
    return settings.model_copy(update={"types": types})


def differences(current: Definitions, wanted: Definitions) -> Iterator[Difference]:
    """Tables come first, then cubes, then views. The tables' names must be spelt alike in both."""
    old, new = current.documents(), wanted.documents()
    for kind in old:
        for name in sorted(old[kind].keys() | new[kind].keys()):
            before, after = old[kind].get(name), new[kind].get(name)
            if kind == "cubes" and before and after:
                # The order of the measures matters, and a default that is spelt out does not.
                texts = {
                    each.cubes[name].model_dump_json(exclude_defaults=True) for each in (current, wanted)
                }
                is_same = len(texts) == 1
            elif kind == "views" and before and after:
                orders = [list(each["slice"].get("define", ())) for each in (before, after)]
                is_same = before == after and orders[0] == orders[1]
            else:
                is_same = before == after
            if not is_same:
                yield Difference(kind, name, before, after)


def _view_document(view: View) -> Document:
    document = {"cube": view.cube, "slice": _fields(view.slice, exclude_unset=True)}
    return document | ({"display": view.display} if view.display else {})


def _fields(record: BaseModel, **which: Any) -> Document:
    fields: Document = json.loads(record.model_dump_json(by_alias=True, **which))
    return fields
