"""A change to a table's settings or columns, and its reply."""

from pydantic import BaseModel, ConfigDict, Field

from cubemill.app.views.tables import Table


class TablePatch(BaseModel):
    """Any of the table's settings, as a JSON merge patch: objects merge, and null clears."""

    model_config = ConfigDict(extra="allow")


class ConfiguredTable(Table):
    warnings: list[str] = Field(description="Names the settings that a PUT dropped by leaving them out.")
