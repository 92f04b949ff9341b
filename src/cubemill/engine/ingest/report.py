"""The report of how a file was read, which its sender gets back to check."""

from typing import Literal

from pydantic import Field

from cubemill.engine.ingest.options import DateOrder, DecimalMark
from cubemill.engine.record import Record

FormatName = Literal["parquet", "arrow", "csv", "json", "xlsx"]


class FileReading(Record):
    name: str | None = Field(
        default=None, description="Its path in a directory, its name in a zip file, or one of several sheets."
    )
    format: FormatName
    compression: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    available_sheets: tuple[str, ...] = Field(default=(), description="A workbook's visible sheets.")
    header_row: int | None = Field(default=None, description="Counts from 1. 0 if there is no header.")


class ColumnReading(Record):
    name: str
    type: str = Field(description="In this batch. The table's may be wider.")
    decimal: DecimalMark | None = Field(default=None, description="Given if a value had a point or a comma.")
    date_order: DateOrder | None = Field(default=None, description="Given if a date had its year last.")
    nulls: tuple[str, ...] = Field(default=(), description="The words in it that were read as NULL.")


class Reading(FileReading):
    """For a directory, the fields of `FileReading` are those of its first file."""

    columns: tuple[ColumnReading, ...]
    notes: tuple[str, ...] = Field(description="Each choice worth a look, with the option that overrules it.")
    files: tuple[FileReading, ...] = Field(
        default=(), description="The first 100 files of a directory, or sheets of a workbook."
    )
