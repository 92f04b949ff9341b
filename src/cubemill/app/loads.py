"""The one way in for a batch, whether it is uploaded, named by a source or sent as rows."""

from dataclasses import dataclass
from pathlib import Path

from cubemill.app import uploads
from cubemill.app.settings import Settings
from cubemill.engine.ingest.load import Envelope, Input, Trial
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import loading, sources
from cubemill.service.tables.loading import Added
from cubemill.service.tables.table_changes import OnCommit


@dataclass(frozen=True)
class Source:
    location: str
    """A path or URL under an import root."""


@dataclass(frozen=True)
class InlineRows:
    json: bytes
    """An array of objects, or an object whose `rows` is one. Text, so that numbers keep every digit."""


Content = Path | Source | InlineRows


def load(
    runtime: Runtime,
    settings: Settings,
    table: str,
    batch: str,
    content: Content,
    *,
    options: ReadingOptions | None = None,
    on_commit: OnCommit = lambda *_: None,
) -> Added:
    """Add or replace a batch, durably. Blocks, so a route calls it in a thread."""
    with uploads.scratch(settings) as scratch:
        source = _on_disk(content, settings, scratch)
        return loading.put_batch(runtime, table, batch, source, on_commit, options, scratch)


def try_load(
    runtime: Runtime, settings: Settings, table: str, batch: str, content: Content, options: ReadingOptions
) -> Trial:
    """Read the content as `load` would, and change nothing."""
    with uploads.scratch(settings) as scratch:
        return loading.try_load(runtime, table, batch, _on_disk(content, settings, scratch), options, scratch)


def _on_disk(content: Content, settings: Settings, scratch: Path) -> Input:
    if isinstance(content, Source):
        return sources.fetch(content.location, settings, scratch)
    if isinstance(content, InlineRows):
        (scratch / "rows").write_bytes(content.json)
        return Envelope(scratch / "rows", "rows")
    return content
