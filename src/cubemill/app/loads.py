"""The one way in for a batch, whether it is uploaded, named by a source or sent as rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cubemill.app import sources
from cubemill.app.settings import Settings
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.workers import loading
from cubemill.workers.runtime import Runtime
from cubemill.workers.table_changes import OnCommit


@dataclass(frozen=True)
class Source:
    location: str
    """A path or URL under an import root."""


@dataclass(frozen=True)
class InlineRows:
    json: bytes
    """An array of objects, or an object whose `rows` is one. Text, so that numbers keep every digit."""


Content = Path | Source | InlineRows


@dataclass(frozen=True)
class Added:
    table: TableRow
    batch: BatchRow


def load(
    runtime: Runtime,
    settings: Settings,
    table: str,
    batch: str,
    content: Content,
    *,
    on_commit: OnCommit = lambda *_: None,
) -> Added:
    """Add or replace a batch, durably. Blocks, so a route calls it in a thread."""
    with _on_disk(content, settings) as path:
        return Added(*loading.put_batch(runtime, table, batch, path, on_commit))


@contextmanager
def _on_disk(content: Content, settings: Settings) -> Iterator[Path]:
    if isinstance(content, Path):
        yield content
        return
    with sources.spool(settings) as file:
        if isinstance(content, Source):
            yield sources.fetch(content.location, settings, file)
        else:
            file.write(content.json)
            file.flush()
            yield Path(file.name)
