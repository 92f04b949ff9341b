"""Make a table match a source, with one batch for each of its files.

Each batch is kept with the stamp that its file had. A sync compares those with a snapshot of the source,
stores the files that differ, and swaps them all in one transaction. A kill before that changes nothing.
"""

import json
import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from cubemill.catalog import syncs, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import TableRow, now
from cubemill.catalog.syncs import SyncRow
from cubemill.engine.errors import CubemillError, DataError, InvalidFile, ObjectChanged, TooBusy, TooLarge
from cubemill.engine.metadata.tables import Notations
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import redact
from cubemill.service.names import MAX_BATCH_NAME
from cubemill.service.sources.detection import take_snapshot
from cubemill.service.sources.leases import Lease, Stopping
from cubemill.service.sources.memory import Memory, memory_of
from cubemill.service.sources.roots import locate
from cubemill.service.sources.snapshots import MissingFile, Snapshot
from cubemill.service.sources.staging import Stager
from cubemill.service.sources.swaps import swap_batches
from cubemill.service.tables.uploads import Overtaken

log = logging.getLogger(__name__)

TRIES = 8
QUIET_SECONDS = 1.0
"""A poll takes a local file once it has been left alone for this long."""
MOST_LISTED = 100


@dataclass(frozen=True)
class Target:
    """A source, and which of the table's batches mirror it."""

    source: str
    prefix: str = ""
    """What each batch's name has before its file's."""
    within: str = ""
    """Only the batches whose names start with this are wanted."""


@dataclass(frozen=True)
class Synced:
    table: TableRow
    """At the version that matches the source."""
    added: Mapping[str, int] = field(default_factory=dict)
    """By a batch's name, its rows."""
    replaced: Mapping[str, int] = field(default_factory=dict)
    removed: Sequence[str] = ()
    unfinished: Sequence[str] = ()
    notes: Sequence[str] = ()


def sync_table(
    runtime: Runtime, name: str, stopping: threading.Event | None = None, target: Target | None = None
) -> Synced:
    """Sync now, after any sync that is under way. By default, with the source that the table follows."""
    cause = ""
    for _ in range(TRIES):
        with runtime.catalog.read() as session:
            table = tables.get(session, name)
        _target_of(table, target)
        lease = Lease(runtime, table.id, stopping or threading.Event())
        lease.wait()
        try:
            return _attempt(runtime, table.id, lease, target, is_poll=False)
        except (Overtaken, ObjectChanged) as error:
            cause = str(error)
    raise TooBusy(cause or f"Table {name!r} changed each time that it was being synced. Try again.")


def poll_table(runtime: Runtime, table: TableRow, state: SyncRow | None, stopping: threading.Event) -> None:
    """Sync, unless another server does or has done so since `state` was read. An error is only recorded."""
    lease = Lease(runtime, table.id, stopping)
    if lease.take(state):
        with suppress(Overtaken, CubemillError):
            _attempt(runtime, table.id, lease, None, is_poll=True)


def _target_of(table: TableRow, chosen: Target | None) -> Target:
    follow = tables.settings(table).follow
    if chosen and follow:
        raise Conflict(f"Table {table.name!r} follows {follow.source!r}, and takes rows from nowhere else.")
    if not (target := chosen or (follow and Target(follow.source))):
        raise Conflict(f"Table {table.name!r} follows no source. Give it one in its `follow` setting.")
    return target


def _attempt(
    runtime: Runtime, table_id: str, lease: Lease, chosen: Target | None, *, is_poll: bool
) -> Synced:
    with lease.held():
        with runtime.catalog.read() as session:
            table = tables.by_id(session, table_id)
        if not table or table.deleted_at:
            raise Overtaken
        sync = _Sync(runtime, table, _target_of(table, chosen), lease, is_poll)
        try:
            return sync.run()
        except (Overtaken, Stopping):
            raise
        except Exception as error:
            is_known = isinstance(error, CubemillError)
            text = redact(str(error)) if is_known else "The sync failed. The server's log has the cause."
            lease.outcome["error"] = text.replace("\0", "").encode(errors="backslashreplace").decode()
            lease.outcome |= {"attempted_at": now(), "settings": table.settings}
            raise


class _Sync:
    def __init__(
        self, runtime: Runtime, table: TableRow, target: Target, lease: Lease, is_poll: bool
    ) -> None:
        self._runtime, self._table, self._target = runtime, table, target
        self._lease, self._is_poll = lease, is_poll
        self._memory: Memory = memory_of(table)

    def run(self) -> Synced:
        self._compare()
        waiting: list[str] = []
        if self._is_poll and (ages := self._fresh_files().values()):
            # The pause also lets a writer that compacts its files finish removing the old ones.
            self._lease.pause(QUIET_SECONDS - min(ages))
            self._compare()
            # Files that replace removed ones cannot wait, or the table would lack their rows meanwhile.
            waiting = [] if self._removed else list(self._fresh_files())
        snapshot = self._snapshot
        if self._is_poll and self._removed and not snapshot.stamps and not snapshot.fields:
            raise InvalidFile(
                f"The source {self._target.source!r} has no files left, as if its disk were not mounted. "
                "To empty the table, sync it by hand."
            )
        if self._is_poll:
            waiting += filter(self._is_known_unfinished, self._changed)
        left_out = set(waiting)
        synced = self._remembering_failure(
            lambda: self._apply([name for name in self._changed if name not in left_out], sorted(left_out))
        )
        self._lease.outcome |= {
            "attempted_at": now(),
            "settings": self._table.settings,
            "error": None,
            "source": self._target.source,
            "synced_at": self._listed_at,
            "kind": snapshot.kind,
            "source_version": snapshot.version,
            "files": len(snapshot.stamps) - len(synced.unfinished),
            "unfinished": json.dumps(synced.unfinished[:MOST_LISTED]),
        }
        return synced

    def _compare(self) -> None:
        config, prefix, within = self._runtime.config, self._target.prefix, self._target.within
        self._listed_at = now()
        self._snapshot: Snapshot = take_snapshot(locate(self._target.source, config), config)
        self._loaded = loaded = self._memory.stamps(self._runtime, self._table)
        stamps = self._snapshot.stamps
        if prefix or within:
            stamps = {name: stamp for name, stamp in stamps.items() if (prefix + name).startswith(within)}
            own = (name for name in loaded if name.startswith(prefix) and name.startswith(within))
            loaded = {name.removeprefix(prefix): loaded[name] for name in own}
        differing = (name for name, stamp in stamps.items() if loaded.get(name) != stamp)
        self._changed = [
            name for name in differing if not self._snapshot.is_current(name, loaded.get(name, ""))
        ]
        if not self._snapshot.fields:
            self._changed.sort()
        self._removed = sorted(prefix + name for name in loaded.keys() - stamps.keys() if loaded[name])

    def _fresh_files(self) -> dict[str, float]:
        ages = ((name, self._snapshot.seconds_unchanged(name)) for name in self._changed)
        return {name: age for name, age in ages if age < QUIET_SECONDS}

    def _is_known_unfinished(self, name: str) -> bool:
        return self._memory.cut_short.get(name) == self._snapshot.stamps[name]

    def _remembering_failure(self, apply: Callable[[], Synced]) -> Synced:
        """A poll does not read a bad file again and again. It waits for something to change."""
        stamps = tuple((name, self._snapshot.stamps[name]) for name in self._changed)
        situation = hash((self._table.version, self._table.settings, stamps, tuple(self._removed)))
        if self._is_poll and (failure := self._memory.failure) and failure[0] == situation:
            raise InvalidFile(failure[1])
        try:
            return apply()
        except (InvalidFile, DataError, TooLarge) as error:
            if not isinstance(error, MissingFile):
                self._memory.failure = situation, str(error)
            log.warning("Table %r could not be synced. Its `sync.error` has the cause", self._table.name)
            raise

    def _apply(self, names: list[str], waiting: list[str]) -> Synced:
        table, snapshot, prefix, loaded = self._table, self._snapshot, self._target.prefix, self._loaded
        columns = tables.columns(table)
        wanted = tuple((each.name, str(each.type)) for each in snapshot.fields)
        if not (names or self._removed) and self._memory.schema == (table.version, wanted):
            return Synced(table, unfinished=waiting)
        for name in names:
            _check_name(prefix + name)
        with self._runtime.catalog.read() as session:
            replacing = syncs.named(
                session, table, [prefix + each for each in names if prefix + each in loaded]
            )
            notations = tables.notations(session, table, replacing[0].name if replacing else "")
        # In the order of their positions, which a file that they share must keep.
        names = list(dict.fromkeys([*(each.name.removeprefix(prefix) for each in replacing), *names]))
        # A Delta or Iceberg table that renames, drops or retypes a column has all its files read again.
        starts_anew = bool(snapshot.fields) and len(replacing) + len(self._removed) == len(loaded)
        stager = Stager(self._runtime, tables.settings(table), snapshot, self._lease.pause)
        with stager.staging(names, () if starts_anew else columns, notations or Notations()) as staged:
            staged.batches = [replace(new, name=prefix + new.name) for new in staged.batches]
            if staged.batches or self._removed or staged.columns != columns:
                table = swap_batches(
                    self._runtime, table, self._removed, staged, self._lease, by_file=not snapshot.fields
                )
                log.info("Table %r synced: %d files read", table.name, len(staged.batches))
        rows = {new.name: new.record.rows for new in staged.batches}
        synced = Synced(
            table,
            {name: count for name, count in rows.items() if name not in loaded},
            {name: count for name, count in rows.items() if name in loaded},
            self._removed,
            sorted([*waiting, *staged.unfinished]),
            staged.notes[:MOST_LISTED],
        )
        self._memory.advance(table, {new.name: new.stamp for new in staged.batches}, self._removed)
        self._memory.schema = table.version, wanted
        known = {name: self._memory.cut_short[name] for name in waiting if self._is_known_unfinished(name)}
        self._memory.cut_short = known | {name: snapshot.stamps[name] for name in staged.cut_short}
        return synced


def _check_name(name: str) -> None:
    is_unfit = any(each < " " or "\x7f" <= each <= "\x9f" or "\ud800" <= each <= "\udfff" for each in name)
    if is_unfit or len(name.encode()) > MAX_BATCH_NAME:
        raise InvalidFile(
            f"The path {name[:200]!r} cannot name a batch, which takes up to {MAX_BATCH_NAME:,} bytes of "
            "printable UTF-8. Rename the file."
        )
