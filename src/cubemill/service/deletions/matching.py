"""Find the stored rows that a condition deletes.

In a table with a key, a hidden row waits behind the row that replaced it. So where a shown row matches, every
row of its key goes, and no earlier one can come back. A hidden row that matches goes alone. A row that marks
its key as `_deleted` stays, except in an erasure: that takes all the rows of a deleted key if one matches.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np
import pyarrow as pa
import xxhash
from sqlalchemy.orm import Session

from cubemill.catalog import tables
from cubemill.catalog.models import TableRow
from cubemill.engine import duck
from cubemill.engine.errors import TooLarge
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.plan.pruning import may_pass
from cubemill.engine.query import bind
from cubemill.engine.query.model import Input
from cubemill.engine.storage.key_runs import find, run_of
from cubemill.engine.storage.keys import Keys
from cubemill.engine.storage.mask_deltas import NO_ENTRIES
from cubemill.engine.storage.parquet import declared_type, files_of, plain_batch, read_file
from cubemill.engine.storage.parts import MemoryParts
from cubemill.engine.storage.stored_rows import among, hidden_ids, stored_rows
from cubemill.engine.upserts.keyed_rows import KeyedRows, Place, PlacedBatches, read_keyed
from cubemill.runtime.connections import Runtime
from cubemill.service.deletions.conditions import BoundCondition, bind_condition
from cubemill.service.tables.rewriting import FileRewrite, StoredFile, stored_files

_KEYS = "keys"

Value = TypeVar("Value")


class Matcher:
    """A planner for `rewriting`. It remembers what each file held, so a later round reads only new ones."""

    def __init__(self, runtime: Runtime, where: str, *, erase: bool, checkpoint: Callable[[], None]) -> None:
        self._runtime, self._where, self._erase, self._checkpoint = runtime, where, erase, checkpoint
        self._heading: Table | None = None
        self._condition: BoundCondition
        self._subqueries: dict[str, duck.Relation] = {}
        self._found: dict[Hashable, object] = {}
        self._used: dict[Hashable, object] = {}

    def __call__(self, session: Session, table: TableRow) -> list[FileRewrite]:
        heading = self._bind(session, table)
        files, self._used = stored_files(session, table), {}
        dropped = [self._once(file, "matches", self._matches) for file in files]
        if heading.key and any(map(len, dropped)):
            dropped = self._by_key(heading, files, dropped)
        self._found = self._used
        return [
            FileRewrite(file, ids)
            for file, ids in zip(files, dropped, strict=True)
            if len(ids) or (self._erase and _has_removed_batches(file))
        ]

    def _bind(self, session: Session, table: TableRow) -> Table:
        heading = tables.heading(table).model_copy(update={"version": 0})
        if heading != self._heading:
            # The condition passed the sandbox when the job was started.
            self._condition = bind_condition(session, table, self._where, bind)
            self._subqueries = {each.name: self._whole(session, each) for each in self._condition.subqueries}
            self._heading, self._found = heading, {}
        return heading

    def _once(self, file: StoredFile, question: Hashable, answer: Callable[[StoredFile], Value]) -> Value:
        key = file.identity, question
        if key not in self._found:
            self._found[key] = answer(file)
        self._used[key] = self._found[key]
        return cast(Value, self._found[key])

    def _whole(self, session: Session, source: Input) -> duck.Relation:
        """A subquery sees its table as it is when the job starts."""
        snapshot, config = (
            tables.snapshot(session, tables.get(session, str(source.table))),
            self._runtime.config,
        )
        columns, pieces, size = source.columns or (ROW_ID,), [], 0
        for file in files_of(snapshot):
            groups = [group for group in range(len(file.row_groups)) if may_pass(file, group, source)]
            for piece in read_file(self._runtime.store, file, columns, groups) if groups else ():
                self._checkpoint()
                rows = pa.Table.from_batches([plain_batch(piece)])
                if source.filter:
                    relations = {source.name: duck.Relation(rows, columns)}
                    kept = duck.run(f"SELECT coalesce({source.filter}, false) FROM {source.name}", relations)
                    rows = rows.filter(kept.column(0))
                pieces.append(rows)
                if (size := size + rows.nbytes) > config.task_memory // 4:
                    raise TooLarge(
                        f"The subquery reads more of {snapshot.name!r} than fits in a quarter of "
                        "CUBEMILL_TASK_MEMORY. Filter it further, or raise that setting."
                    )
        empty = pa.schema([(each.name, declared_type(each)) for each in columns]).empty_table()
        return duck.Relation(pa.concat_tables(pieces) if pieces else empty, columns)

    def _matches(self, file: StoredFile) -> Array:
        """The sorted ids of its rows that meet the condition, hidden or not."""
        target, found = self._condition.target, [NO_ENTRIES]
        columns = [each for each in target.columns if each != ROW_ID]
        for piece in stored_rows(
            self._runtime.store, file.masked.batch, columns, lambda each, group: may_pass(each, group, target)
        ):
            self._checkpoint()
            rows = duck.Relation(pa.Table.from_batches([piece]), (ROW_ID, *columns))
            ids = duck.run(self._condition.sql, {**self._subqueries, target.name: rows})
            found.append(ids.column(0).to_numpy())
        return np.sort(np.concatenate(found))

    def _by_key(self, heading: Table, files: Sequence[StoredFile], matches: Sequence[Array]) -> list[Array]:
        hidden: dict[int, Array] = {}

        def is_hidden(index: int, ids: Array) -> Array:
            if index not in hidden:
                hidden[index] = hidden_ids(self._runtime.store, files[index].masked)
            return among(ids, hidden[index])

        dropped, of_shown, of_hidden = defaultdict[int, list[Array]](list), [], []
        for index, (file, ids) in enumerate(zip(files, matches, strict=True)):
            if len(ids):
                rows = self._once(file, "keys", partial(self._keyed_among, heading, ids))
                own, is_mark = rows.entries >> 1, rows.entries & 1 == 1
                dropped[index].append(own[~is_mark | self._erase])
                is_shown = ~is_hidden(index, own)
                of_shown.append(rows.keys.take(np.flatnonzero(is_shown)))
                of_hidden.append(rows.keys.take(np.flatnonzero(~is_shown & self._erase)))
        shown = Keys.concat(of_shown)
        if len(both := Keys.concat([shown, *of_hidden])):
            keys, numbers = both.distinct()
            found = self._rows_of(heading, files, keys)
            # A key goes whole if it shows no row, or shows one that matches.
            goes = np.ones(len(keys), bool)
            for index, (ids, owners) in found.items():
                goes[owners[~is_hidden(index, ids)]] = False
            goes[numbers[: len(shown)]] = True
            for index, (ids, owners) in found.items():
                dropped[index].append(ids[goes[owners]])
        return [np.unique(np.concatenate([NO_ENTRIES, *dropped[index]])) for index in range(len(files))]

    def _keyed_among(self, heading: Table, ids: Array, file: StoredFile) -> KeyedRows:
        pieces = self._keyed(heading, file)
        return KeyedRows.concat(
            piece.take(np.flatnonzero(among(piece.entries >> 1, ids))) for piece in pieces
        )

    def _rows_of(
        self, heading: Table, files: Sequence[StoredFile], keys: Keys
    ) -> dict[int, tuple[Array, Array]]:
        """By file, the ids of the rows that have one of some distinct keys, and that key's position."""
        run = MemoryParts(run_of(keys, _KEYS))

        def search(file: StoredFile) -> tuple[Array, Array]:
            ids, owners = [NO_ENTRIES], [NO_ENTRIES]
            for piece in filter(len, self._keyed(heading, file)):
                distinct, numbers = piece.keys.distinct()
                found = find(distinct, run, _KEYS)[numbers]
                ids.append(piece.entries[found >= 0] >> 1)
                owners.append(found[found >= 0])
            return np.concatenate(ids), np.concatenate(owners)

        question = (
            xxhash.xxh3_128_digest(keys.data.data),
            xxhash.xxh3_128_digest(keys.offsets.data),
            keys.width,
        )
        found = (self._once(file, question, search) for file in files)
        return {index: each for index, each in enumerate(found) if len(each[0])}

    def _keyed(self, heading: Table, file: StoredFile) -> Iterator[KeyedRows]:
        places = [Place(each.first_row, each.stored_rows, each.position, each.name) for each in file.batches]
        for piece in read_keyed(self._runtime.store, heading, PlacedBatches([file.masked.batch], places)):
            self._checkpoint()
            yield piece


def _has_removed_batches(file: StoredFile) -> bool:
    return sum(each.stored_rows for each in file.batches) < sum(file.masked.batch.row_groups)
