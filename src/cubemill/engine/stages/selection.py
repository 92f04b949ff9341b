"""A task of a block that does not aggregate."""

from cubemill.engine.query.model import Selection
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan import driver_chunks, run_sql
from cubemill.engine.storage.parquet import plain_batch
from cubemill.engine.task import TaskOutput
from cubemill.engine.work import Select


def run_selection(attempt: Attempt, work: Select) -> TaskOutput:
    block = attempt.plan.block(work.block)
    assert isinstance(block, Selection)
    names = [column.name for column in block.columns]
    with attempt.writer(block) as writer:
        for batch in run_sql(attempt, block, block.sql, driver_chunks(attempt, block)):
            writer.write(dict(zip(names, plain_batch(batch).columns, strict=True)))
    return TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
    )
