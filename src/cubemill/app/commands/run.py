"""`cubemill run`: one job, on a service of its own that lives in a temporary directory."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cubemill.app.commands import terminal
from cubemill.app.formats.files import FileFormat, file_chunks
from cubemill.app.formats.json_rows import json_rows
from cubemill.app.reading_options import parse_options
from cubemill.app.settings import Settings
from cubemill.app.validation_messages import describe_faults
from cubemill.engine.errors import CubemillError, InvalidFile
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.metadata.results import Rows
from cubemill.engine.query.semantics import Detail
from cubemill.engine.storage.results import result_table
from cubemill.engine.storage.store import Store
from cubemill.runtime import logs
from cubemill.runtime.connections import Runtime
from cubemill.service import submit
from cubemill.service.cubes import results
from cubemill.service.service import run_service
from cubemill.service.tables import loading
from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import Request, SqlRequest

ROWS_SHOWN = 100
_FORMATS: dict[str, FileFormat] = {
    ".csv": "csv",
    ".parquet": "parquet",
    ".arrow": "arrow",
    ".arrows": "arrow",
    ".xlsx": "xlsx",
}


def run(
    settings: Settings,
    sql_or_file: str,
    tables: Sequence[str],
    out: Path | None,
    read_flags: Sequence[str] = (),
) -> None:
    """`settings` must name no catalog or store."""
    request, files = _read_request(sql_or_file), [_parse_table(table) for table in tables]
    options = _parse_read_flags(read_flags, [name for name, _ in files])
    if out and out.suffix.lower() not in _FORMATS:
        raise CubemillError("The name given to --out must end in .csv, .parquet, .arrow or .xlsx.")
    if out and not out.parent.is_dir():
        raise CubemillError(f"There is no directory {str(out.parent)!r} to write into.")
    logs.configure(settings.log_level, settings.log_format)
    # On a busy machine a background loop may outlast the service, which must not hide the outcome.
    with tempfile.TemporaryDirectory(prefix="cubemill-run-", ignore_cleanup_errors=True) as home:
        private = settings.model_copy(update={"home": Path(home)})
        with run_service(private.config(), None, settings.workers) as service:
            for number, (name, path) in enumerate(files):
                _load(service.runtime, name, str(number), path, options[name])
            job = terminal.follow(service, submit.submit(service.runtime, request, service.binder), "Running")
            with service.read_leases.hold(job.id):
                served = results.job_result(service, job.id)
                _deliver(served.result.rows, service.runtime.store, out, results.details_of(service, served))


def _read_request(sql_or_file: str) -> Request:
    text = sql_or_file
    # Unlike Path's, this test takes SQL that is too long to be a file's name.
    if os.path.exists(sql_or_file):  # noqa: PTH110
        try:
            text = Path(sql_or_file).read_text(encoding="utf-8-sig")
        except UnicodeDecodeError:
            raise CubemillError(f"{sql_or_file} is not UTF-8 text. Name data files with --table.") from None
    elif sql_or_file.endswith((".sql", ".json")) and " " not in sql_or_file:
        raise CubemillError(f"There is no file {sql_or_file!r}.")
    try:
        return requests.load(text) if text.lstrip().startswith("{") else SqlRequest(sql=text)
    except ValidationError as error:
        raise CubemillError(describe_faults(error.errors())) from None


def _parse_table(argument: str) -> tuple[str, Path]:
    name, _, path = argument.partition("=")
    if not name or not path:
        raise CubemillError(f"--table takes NAME=PATH, and was given {argument!r}.")
    if not Path(path).expanduser().exists():
        raise CubemillError(f"There is no file {path!r}.")
    return name, Path(path).expanduser()


def _parse_read_flags(arguments: Sequence[str], tables: Sequence[str]) -> dict[str, ReadingOptions]:
    """Each table's options, from `OPTION=VALUE` for all of them and `TABLE.OPTION=VALUE` for one."""
    given: dict[str, dict[str, Any]] = {table: {} for table in ("", *tables)}
    for argument in arguments:
        target, equals, value = argument.partition("=")
        table, _, option = target.rpartition(".")
        if not equals or table not in given:
            raise CubemillError(
                f"--read takes OPTION=VALUE or TABLE.OPTION=VALUE, and was given {argument!r}."
            )
        given[table][option] = (
            [*given[table].get(option, ()), value] if option in ("nulls", "sheets") else value
        )
    try:
        return {table: parse_options(given[""] | given[table]) for table in tables}
    except ValueError as error:
        raise CubemillError(f"--read: {error}") from None


def _load(runtime: Runtime, table: str, batch: str, path: Path, options: ReadingOptions) -> None:
    """Notes go to standard error. Options appear in them and in refusals as the flags that set them."""

    def with_flags(text: str) -> str:
        return f"{path}: " + re.sub(
            rf"`((?:{'|'.join(ReadingOptions.model_fields)})\b[^`]*)`", r"`--read \1`", text
        )

    with ExitStack() as files:
        source = path
        if not path.is_file() and not path.is_dir():
            # The reader goes over a file more than once, which a pipe does not allow.
            copy = files.enter_context(tempfile.NamedTemporaryFile())
            shutil.copyfileobj(files.enter_context(path.open("rb")), copy)
            copy.flush()
            source = Path(copy.name)
        try:
            added = loading.put_batch(runtime, table, batch, source, options=options)
        except InvalidFile as error:
            raise InvalidFile(with_flags(str(error))) from error
    for note in added.reading.notes:
        print(with_flags(note), file=sys.stderr)


def _deliver(rows: Rows, store: Store, out: Path | None, details: Mapping[str, Detail]) -> None:
    if out:
        _write_whole(out, file_chunks(rows, store, _FORMATS[out.suffix.lower()], details))
    elif sys.stdout.isatty():
        shown = result_table(rows, store, 0, ROWS_SHOWN)
        terminal.print_rows(rows.columns, json_rows(shown, rows.columns))
        if rows.count > ROWS_SHOWN:
            print(f"The first {ROWS_SHOWN} of {rows.count:,} rows. Use --out or a pipe for all of them.")
    else:
        sys.stdout.buffer.writelines(file_chunks(rows, store, "csv", details))
        sys.stdout.buffer.flush()


def _write_whole(out: Path, chunks: Iterable[bytes]) -> None:
    """Leave any earlier file as it was, unless the new one is complete."""
    draft = out.with_name(f"{out.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            file.writelines(chunks)
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)
