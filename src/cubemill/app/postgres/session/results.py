"""A statement's rows, which a portal reads a few thousand at a time and in either direction."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import pyarrow as pa

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.queries import Field
from cubemill.app.postgres.values.rows import RowEncoder
from cubemill.engine import duck
from cubemill.engine.metadata.tables import Column
from cubemill.service.queries.answers import Answer

STEP_ROWS = 8192


class Result:
    def __init__(self, fields: Sequence[Field], answer: Answer) -> None:
        self.fields = tuple(
            field if field.type else Field(field.name, pg.pg_type(own.type), pg.type_modifier(own.type))
            for field, own in zip(fields, answer.columns, strict=True)
        )
        self.count = answer.count
        self._our_types = [column.type for column in answer.columns]
        self._answer: Answer | None = answer
        self._paused: tuple[int, pa.RecordBatch, Iterator[pa.RecordBatch]] | None = None
        """The next row, the rest of its batch and the later batches, so that no FETCH reads a file again."""

    @classmethod
    def of_table(cls, fields: Sequence[Field], table: pa.Table) -> Self:
        columns = tuple(Column(name=each.name, type=duck.sql_type(each.type)) for each in table.schema)

        def read(offset: int, limit: int | None) -> Iterator[pa.RecordBatch]:
            yield from table.slice(offset, limit).to_batches()

        return cls(fields, Answer(columns, table.num_rows, read))

    @classmethod
    def of_texts(cls, fields: Sequence[Field], *columns: Sequence[str]) -> Self:
        arrays = [pa.array(column, pa.string()) for column in columns]
        return cls.of_table(fields, pa.table(arrays, [field.name for field in fields]))

    def encoder(self, zone: str) -> RowEncoder:
        names, types = [each.name for each in self.fields], [each.type or pg.TEXT for each in self.fields]
        return RowEncoder(names, self._our_types, types, zone)

    def read_some(self, rows: range) -> pa.RecordBatch:
        """The first few of these rows, and at least one. It may read the store, so call it on a thread."""
        answer, rows = self.check_open(), rows[:STEP_ROWS]
        if rows.step < 0:
            batch = pa.concat_batches(list(answer.batches(rows[-1], len(rows))))
            return batch.take(np.arange(len(batch))[::-1])
        paused, self._paused = self._paused, None
        if paused and paused[0] == rows.start:
            _, batch, later = paused
        else:
            batch, later = None, answer.batches(rows.start)
        while batch is None or not len(batch):
            if (batch := next(later, None)) is None:
                raise PgError("XX000", f"The result ended after {rows.start:,} of its {self.count:,} rows.")
        taken = batch.slice(0, len(rows))
        self._paused = (rows.start + len(taken), batch.slice(len(taken)), later)
        return taken

    def check_open(self) -> Answer:
        if (answer := self._answer) is None:
            raise PgError("55000", "The cursor has been closed, or an earlier fetch from it has failed.")
        return answer

    def close(self) -> None:
        if self._answer:
            self._answer.close()
        self._answer = self._paused = None
