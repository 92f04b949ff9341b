"""Tables and progress on a terminal."""

import threading
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from cubemill.app.views.jobs import Job, read_job
from cubemill.engine.errors import CubemillError
from cubemill.engine.metadata.tables import Column
from cubemill.service.service import Service

REDRAW_SECONDS = 0.1
_NUMBERS = ("INT", "DECIMAL", "DOUBLE", "FLOAT")


def print_rows(columns: Sequence[Column], rows: Sequence[Sequence[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for column in columns:
        is_number = any(word in column.type for word in _NUMBERS) and column.type != "INTERVAL"
        table.add_column(_cell(column.name), justify="right" if is_number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    Console().print(table)


def follow(service: Service, job_id: str, title: str) -> Job:
    """Wait for a job to succeed, with a progress bar if there is a terminal to show it."""
    console, news = Console(stderr=True), threading.Event()
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with service.watchers.watch(job_id, news.set), progress:
        bar = progress.add_task(title, total=1)
        while not (job := read_job(service, job_id)).finished_at:
            progress.update(bar, completed=job.progress)
            news.wait(REDRAW_SECONDS)
            news.clear()
    if job.state != "succeeded":
        raise CubemillError(job.error or "The job was cancelled.")
    return job


def _cell(value: object) -> Text:
    if value is None:
        return Text("NULL", style="dim")
    # Neither markup nor a terminal's control codes may take effect.
    return Text("".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)))
