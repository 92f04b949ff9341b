"""Replace a table's settings, or change some of them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from cubemill.catalog import cubes, tables
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import now
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.ingest import canonical_type
from cubemill.runtime.connections import Runtime
from cubemill.service.layouts.declared import declare
from cubemill.service.layouts.reconcile import reconcile_table
from cubemill.service.tables.masking import Edit, changing_table
from cubemill.service.tables.setting_checks import check_settings


class _SettingsChanged(Exception):
    """Another request changed the settings first."""


def configure_table(runtime: Runtime, name: str, settings: TableSettings) -> list[str]:
    """Replace a table's settings, and create it if it is new. Return a warning for each that was left out."""
    before = _configure(runtime, name, lambda _: settings, creates=True)
    return [
        f"The setting `{field}` was dropped, since a PUT replaces all settings. PATCH keeps those not named."
        for field in before.model_dump(exclude_defaults=True)
        if field not in settings.model_fields_set
    ]


def patch_settings(runtime: Runtime, name: str, patch: Mapping[str, Any]) -> None:
    """Apply a JSON merge patch. Raises pydantic's ValidationError if the result is not valid."""
    _configure(runtime, name, lambda settings: patched(settings, patch), creates=False)


def patched(settings: TableSettings, patch: Mapping[str, Any]) -> TableSettings:
    unknown = {name: value for name, value in patch.items() if name not in TableSettings.model_fields}
    return TableSettings.model_validate(_merged(settings.model_dump(exclude_defaults=True), patch) | unknown)


def with_canonical_types(settings: TableSettings) -> TableSettings:
    types = {column: canonical_type(kind) for column, kind in settings.types.items()}
    return settings.model_copy(update={"types": types})


def _merged(target: Any, patch: Any, by_column: bool = False) -> Any:
    """As in RFC 7396, except that the names of columns match whatever their case."""
    if not isinstance(patch, Mapping):
        return patch
    merged = dict(target) if isinstance(target, Mapping) else {}
    for name, value in patch.items():
        known = next((each for each in merged if by_column and each.lower() == name.lower()), name)
        if value is None:
            merged.pop(known, None)
        else:
            merged[known] = _merged(merged.get(known), value, name in ("types", "columns") and not by_column)
    return merged


def _configure(
    runtime: Runtime, name: str, revise: Callable[[TableSettings], TableSettings], *, creates: bool
) -> TableSettings:
    """Return the earlier settings. A new key may hide or uncover rows, and then makes a new version."""
    while True:
        with runtime.catalog.read() as session:
            found = tables.find(session, name) if creates else tables.get(session, name)
            before = tables.settings(found) if found else TableSettings()
        settings = with_canonical_types(revise(before))
        edit = Edit(key=settings.key, sequence_by=settings.sequence_by, creates=creates)
        with suppress(_SettingsChanged), changing_table(runtime, name, edit) as (change, table, delta):
            if tables.settings(table) != before:
                raise _SettingsChanged
            if (settings.key, settings.sequence_by) != (before.key, before.sequence_by):
                # The index must follow the key, even if no row is hidden and so no version is made.
                table.maintained_in = min(table.maintained_in, max(table.version - 1, 0))
            columns = tables.visible_columns(table)
            table.settings = settings.model_dump_json()
            table.updated_at = now()
            check_settings(runtime, change.session, table, before)
            # Cubes on declared columns are built again when those change.
            redeclared = tables.visible_columns(table) != columns
            if delta or (redeclared and cubes.lock_dependents_of(change.session, table)):
                tables.next_version(table)
                tables.put_delta(change.session, table, delta)
                change.wake_ups += 1
            declare(change, table)
            break
    with suppress(CatalogUnavailable):
        reconcile_table(runtime, name, at_once=True)
    return before
