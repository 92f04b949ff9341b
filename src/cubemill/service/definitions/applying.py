"""Make a server's definitions match a document.

Each change commits alone, after all have been checked. If the server dies part way, applying the document
again makes the rest.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from cubemill.catalog import saved_views
from cubemill.catalog.errors import NotFound
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.service.cubes import refresh
from cubemill.service.cubes.saved_views import save
from cubemill.service.definitions.checking import Faults, check
from cubemill.service.definitions.model import (
    Definitions,
    Difference,
    as_stored,
    differences,
    read_definitions,
)
from cubemill.service.service import Service
from cubemill.service.tables.configuring import configure_table


@dataclass
class Outcome:
    changes: list[Difference]
    unlisted: list[Difference]
    """What only the server has, and keeps."""
    jobs: dict[str, str] = field(default_factory=dict)
    """By cube, the job that builds its new definition."""


def apply(service: Service, wanted: Definitions, *, dry_run: bool, prune: bool) -> Outcome:
    """`prune` deletes the cubes and views that `wanted` lacks. It leaves such tables wholly as they are."""
    with service.runtime.catalog.read() as session:
        current = read_definitions(session)
    wanted = replace(wanted, tables=_tables_as_stored(wanted.tables, current))
    outcome = Outcome([], [])
    for each in differences(current, wanted):
        is_kept = each.after is None and (each.kind == "tables" or not prune)
        (outcome.unlisted if is_kept else outcome.changes).append(each)
    final = Definitions(
        {**current.tables, **wanted.tables},
        wanted.cubes if prune else {**current.cubes, **wanted.cubes},
        wanted.views,
    )
    check(service, final, wanted, outcome.changes)
    # A table comes after the one that it is partitioned like, and deletions come last.
    outcome.changes.sort(
        key=lambda each: (each.after is None, each.kind != "tables", _leaders(each, final.tables))
    )
    for done, each in enumerate([] if dry_run else outcome.changes):
        try:
            _make(service, each, wanted, outcome)
        except CubemillError as error:
            made = f"{done} of {len(outcome.changes)} changes were made, and applying again makes the rest."
            error.args = (f"{each.kind}.{each.name}: {error} {made}",)
            raise
    return outcome


def _tables_as_stored(wanted: Mapping[str, TableSettings], current: Definitions) -> dict[str, TableSettings]:
    """Tables' names match whatever their case."""
    spelling, found, faults = {name.lower(): name for name in current.tables}, {}, Faults()
    for name, settings in wanted.items():
        with faults.of("tables", name):
            if (known := spelling.setdefault(name.lower(), name)) in found:
                raise InvalidRequest("It is defined twice: tables' names match whatever their case.")
            found[known] = as_stored(settings)
    faults.refuse_if_any()
    return found


def _leaders(change: Difference, tables: Mapping[str, TableSettings]) -> int:
    """The length of a table's chain of `partition_like`, which has been checked to end."""
    likes = {name.lower(): each.partition_like for name, each in tables.items()}
    name, count = change.name if change.kind == "tables" else None, 0
    while name and (name := likes.get(name.lower())):
        count += 1
    return count


def _make(service: Service, change: Difference, wanted: Definitions, outcome: Outcome) -> None:
    runtime, name = service.runtime, change.name
    if change.kind == "tables":
        configure_table(runtime, name, wanted.tables[name])
    elif change.after is None:
        with suppress(NotFound):
            _delete(service, change)
    elif change.kind == "cubes":
        outcome.jobs[name] = refresh.define(runtime, name, wanted.cubes[name], service.binder)
    else:
        save(service, name, *wanted.views[name])


def _delete(service: Service, change: Difference) -> None:
    if change.kind == "cubes":
        refresh.delete(service.runtime, change.name)
    else:
        with service.runtime.catalog.write(durable=True) as session:
            saved_views.delete(session, change.name)
