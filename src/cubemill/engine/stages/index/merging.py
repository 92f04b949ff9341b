"""Merge some segments into one, and some runs of each dictionary into one. No answer changes."""

from cubemill.engine.cells.union import union
from cubemill.engine.cubes.index import id_ranges
from cubemill.engine.cubes.index.dictionary import Partition
from cubemill.engine.cubes.index.segment_reader import SegmentReader
from cubemill.engine.cubes.index.segment_writer import SegmentWriter
from cubemill.engine.metadata.index import DictionaryRun, IndexEdit, Segment
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.index.context import index_contents, index_plan, operator
from cubemill.engine.storage.parts import MemoryParts, write_parts


def run_merge_index(attempt: Attempt) -> TaskOutput:
    planned = index_plan(attempt.plan)
    with operator(attempt, "MergeIndex") as counters:
        edit = IndexEdit(
            replaced=planned.merged_segments,
            segments=(_merge_segments(attempt),) if planned.merged_segments else (),
            replaced_runs=planned.merged_runs,
            runs={key: (_merge_runs(attempt, key),) for key in planned.merged_runs},
        )
        counters.rows_in = attempt.rows_in = sum(segment.cells for segment in edit.replaced)
        counters.rows_out = sum(segment.cells for segment in edit.segments)
    attempt.bytes_in = sum(segment.file.bytes for segment in edit.replaced)
    return TaskOutput(rows_out=counters.rows_out, bytes_out=edit.bytes, edit=edit)


def _merge_segments(attempt: Attempt) -> Segment:
    planned, contents = index_plan(attempt.plan), index_contents(attempt.plan)
    index, segments = planned.base, planned.merged_segments
    rows = [
        each for one in segments for each in SegmentReader(attempt.files, one, contents, index).all_rows()
    ]
    attempt.checkpoint()
    sources = {
        name: id_ranges.covering_all(each.sources[name] for each in segments) for name in index.tracked_inputs
    }
    merged = SegmentWriter(attempt.store, contents, index).write(
        f"{attempt.task.keep}segment",
        union(rows, contents.sort_order),
        sum(each.rows for each in segments),
        sources,
    )
    versions = min(each.versions[0] for each in segments), max(each.versions[1] for each in segments)
    return merged.model_copy(update={"versions": versions})


def _merge_runs(attempt: Attempt, key: int) -> DictionaryRun:
    planned = index_plan(attempt.plan)
    runs, parts = planned.merged_runs[key], MemoryParts()
    dictionary = planned.base.dictionaries[key].model_copy(update={"runs": runs})
    first, last = min(run.first for run in runs), max(run.last for run in runs)
    for number in range(first, last + 1):
        attempt.checkpoint()
        parts.update(Partition(attempt.files, dictionary, key, number).merged())
    file = write_parts(attempt.store, f"{attempt.task.keep}dictionary-{key}", parts.items(), durable=True)
    return DictionaryRun(file=file, first=first, last=last, values=sum(run.values for run in runs))
