"""A change to a table's settings or columns, and its reply."""

from pydantic import ConfigDict, Field

from cubemill.app.views.tables import Table
from cubemill.service.tables.column_changes import ColumnChanges


class TablePatch(ColumnChanges):
    """Changes to columns, and any of the settings as a JSON merge patch: objects merge, and null clears."""

    model_config = ConfigDict(extra="allow")


class ConfiguredTable(Table):
    warnings: list[str] = Field(description="Names the settings that a PUT dropped by leaving them out.")
