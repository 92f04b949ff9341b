"""The stages that number a table's text ids, and the codes that a scan then reads in their place."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from cubemill.engine.metadata.tables import Column, column_of_codes
from cubemill.engine.plan.pruning import may_pass
from cubemill.engine.plan.task import EncodedSplit, TaskOutput
from cubemill.engine.plan.work import EncodeText, NumberText
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.storage.keys import Keys
from cubemill.engine.storage.parquet import SourceFile, files_of
from cubemill.engine.storage.parts import Part, Parts, write_parts
from cubemill.engine.storage.text_codes import translated, values_in_partition, write_text_codes


def run_encode_text(attempt: Attempt, work: EncodeText) -> TaskOutput:
    """Encode the row groups of batches that were stored without codes."""
    files, encoded = files_of(attempt.plan.tables[str(work.source.table)]), []
    for split in attempt.task.assignment.splits:
        attempt.checkpoint()
        key, file = f"{attempt.task.scratch}text-{split.file}", files[split.file]
        codes = write_text_codes(attempt.store, key, file, work.columns, split.row_groups, durable=False)
        attempt.rows_in += sum(file.row_groups[group] for group in split.row_groups)
        encoded.append(EncodedSplit(split=split, codes=codes))
    return TaskOutput(
        rows_out=sum(sum(each.codes.values.values()) for each in encoded),
        bytes_out=sum(each.codes.file.bytes for each in encoded),
        encoded=tuple(encoded),
    )


def run_number_text(attempt: Attempt, work: NumberText) -> TaskOutput:
    """A value's number is its rank by hash in its partition, so a second attempt gives the same."""
    groups, counts = _EncodedGroups(attempt, work), []

    def parts() -> Iterator[tuple[str, Part]]:
        for position, partition in attempt.task.assignment.partitions:
            attempt.checkpoint()
            name = work.columns[position].name
            found = [
                values_in_partition(groups.parts(file, group), group, name, partition, work.partitions)
                for file, group in groups.places
            ]
            ranks, firsts = Keys.concat(found).ranks()
            attempt.rows_in += len(ranks)
            counts.append(len(firsts))
            yield f"{position}/{partition}/ranks", ranks
            yield f"{position}/{partition}/offsets", np.cumsum([0, *map(len, found)])

    file = write_parts(attempt.store, f"{attempt.task.scratch}numbers", parts(), durable=False)
    return TaskOutput(
        rows_out=sum(counts), bytes_out=file.bytes, codes=file, numbered=attempt.task.assignment.partitions
    )


def with_codes(attempt: Attempt, files: Sequence[SourceFile]) -> list[SourceFile]:
    """Give the files of a scan the columns of codes that the stages before it have numbered."""
    stage, work = next(
        (each.name, each.work)
        for each in map(attempt.plan.stage, attempt.task.inputs)
        if isinstance(each.work, NumberText)
    )
    groups = _EncodedGroups(attempt, work)
    numbered = {
        place: each.codes for each in attempt.task.inputs[stage] if each.codes for place in each.numbered
    }

    def codes(file: int, position: int, column: Column, group: int) -> pa.Array:
        at, numbers = groups.places[file, group], []
        for partition in range(work.partitions):
            parts, name = attempt.files.parts(numbered[position, partition]), f"{position}/{partition}"
            start, stop = parts.numbers(f"{name}/offsets", at, at + 2)[at : at + 2].tolist()
            ranks = parts.numbers(f"{name}/ranks", start, stop)[start:stop]
            numbers.append(ranks.astype(np.int64) * work.partitions + partition)
        return translated(groups.parts(file, group), group, column.name, numbers)

    return [
        replace(
            file,
            computed={
                column_of_codes(column.name).name: partial(codes, number, position, column)
                for position, column in enumerate(work.columns)
            },
        )
        for number, file in enumerate(files)
    ]


class _EncodedGroups:
    """The row groups that the scan may read, each encoded by its batch's load or by an earlier stage."""

    def __init__(self, attempt: Attempt, work: NumberText) -> None:
        table, self._files = attempt.plan.tables[str(work.source.table)], attempt.files
        read = (
            (number, group)
            for number, file in enumerate(files_of(table))
            for group in range(len(file.row_groups))
            if may_pass(file, group, work.source)
        )
        self.places = {place: at for at, place in enumerate(read)}
        """By file and row group."""
        self._loaded = [batch.codes for batch in table.batches.values()]
        self._encoded = {
            (each.split.file, group): each.codes
            for outputs in attempt.task.inputs.values()
            for output in outputs
            for each in output.encoded
            for group in each.split.row_groups
        }

    def parts(self, file: int, group: int) -> Parts:
        codes = self._encoded.get((file, group)) or self._loaded[file]
        assert codes is not None
        return self._files.parts(codes.file)
