"""The three steps that add rows to an index: make drafts, number their keys, and write segments.

Each is a stage. For a few rows, one task takes all three, and its draft never leaves memory.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from cubemill.engine.cubes.index.dictionary import Partition, values_in
from cubemill.engine.cubes.index.drafts import DraftBuilder, number_values, rows_of_draft
from cubemill.engine.cubes.index.segment_writer import SegmentWriter
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import CubeIndex, DictionaryRun, Draft, DraftSummary, IndexEdit, Segment
from cubemill.engine.plan.distribution import Splits, Whole
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import IndexRows
from cubemill.engine.query.model import Grouping
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.index.context import (
    drafts_in,
    index_contents,
    index_plan,
    operator,
    starting_index,
)
from cubemill.engine.stages.joins.evaluation import Evaluator
from cubemill.engine.stages.scan.morsels import morsels
from cubemill.engine.storage.parts import MemoryParts, Part, Parts, write_parts


def run_index_rows(attempt: Attempt, work: IndexRows) -> TaskOutput:
    if not index_contents(attempt.plan).needs_agreement:
        # With no codes and no boundaries to agree on, a draft can become a segment at once.
        index, made = index_plan(attempt.plan).base, enumerate(_make_drafts(attempt, work))
        return _output([_write_segment(attempt, index, number, *draft, {}) for number, draft in made])
    drafts: list[Draft] = []
    held: list[MemoryParts] = []
    for parts, summary in _make_drafts(attempt, work):
        if work.alone and not drafts:
            held.append(parts)
            drafts.append(Draft(file=None, summary=summary))
        else:
            key = f"{attempt.task.scratch}draft-{len(drafts)}"
            drafts.append(
                Draft(file=write_parts(attempt.store, key, parts.items(), durable=False), summary=summary)
            )
        del parts
    if work.alone:
        return _finish_alone(attempt, drafts, held)
    rows, size = (
        sum(each.summary.rows for each in drafts),
        sum(each.file.bytes for each in drafts if each.file),
    )
    return TaskOutput(rows_out=rows, bytes_out=size, drafts=tuple(drafts))


def run_number_keys(attempt: Attempt) -> TaskOutput:
    drafts = drafts_in(attempt.task.inputs)
    index = starting_index(attempt.plan, [draft.summary for draft in drafts])
    numbering = _Numbering(attempt, index, [partial(_open, attempt, draft) for draft in drafts])

    def codes() -> Iterator[tuple[str, Part]]:
        for key, partition in attempt.task.assignment.partitions:
            for draft, own in zip(drafts, numbering.codes(key, partition), strict=True):
                yield _codes_name(draft, key, partition), own

    file = write_parts(attempt.store, f"{attempt.task.scratch}codes", codes(), durable=False)
    edit = numbering.write_runs()
    return TaskOutput(
        rows_out=sum(run.values for runs in edit.runs.values() for run in runs),
        bytes_out=file.bytes + edit.bytes,
        codes=file,
        numbered=attempt.task.assignment.partitions,
        edit=edit,
    )


def run_write_segments(attempt: Attempt) -> TaskOutput:
    drafts, outputs = drafts_in(attempt.task.inputs), attempt.task.inputs
    index = starting_index(attempt.plan, [draft.summary for draft in drafts])
    files = {
        place: each.codes
        for stage in outputs.values()
        for each in stage
        if each.codes
        for place in each.numbered
    }
    segments = []
    for number in attempt.task.assignment.points:
        draft = drafts[number]
        codes = {
            key: [
                attempt.files.parts(files[key, partition]).numbers(_codes_name(draft, key, partition))
                for partition in range(len(dictionary.sizes))
            ]
            for key, dictionary in index.dictionaries.items()
        }
        attempt.rows_in += draft.summary.rows
        attempt.bytes_in += draft.file.bytes if draft.file else 0
        segments.append(_write_segment(attempt, index, number, _open(attempt, draft), draft.summary, codes))
    return _output(segments)


def _make_drafts(attempt: Attempt, work: IndexRows) -> Iterator[tuple[MemoryParts, DraftSummary]]:
    planned, contents, resources = (
        attempt.plan.blocks[work.block],
        index_contents(attempt.plan),
        attempt.resources,
    )
    block, index = planned.block, index_plan(attempt.plan).base
    assert isinstance(block, Grouping)
    builder = DraftBuilder(contents, index.kept_inputs)
    with Evaluator(attempt, block, once=isinstance(planned.distribution, Whole)) as evaluator:
        pieces = morsels(attempt, planned)
        if isinstance(planned.distribution, Splits):
            pieces = iter(evaluator.semi_join_reduced(planned.distribution.driver, pieces))
        scan = attempt.meter.counters(attempt.plan.query.cube_grouping.name, "Scan")
        scanned = (each for morsel in pieces for each in evaluator.values(block.dimensions, morsel))
        for columns, count in attempt.meter.timed(scan, scanned):
            scan.rows_in, scan.rows_out = attempt.rows_in, scan.rows_out + count
            # Moving a join to an earlier block rewrites these expressions, but keeps their order.
            values = [columns[each] for each in block.dimensions]
            ids = dict(zip(index.tracked_inputs, values[len(contents.inputs) :], strict=True))
            with operator(attempt, "MakeDrafts") as counters:
                counters.rows_in = counters.rows_out = counters.rows_in + count
                builder.add(dict(zip(contents.inputs, values, strict=False)), ids, count)
                is_full = builder.rows >= resources.segment_rows or builder.nbytes >= resources.buffer_bytes
                full = [builder.finish()] if is_full else []
            if full:
                builder = DraftBuilder(contents, index.kept_inputs)
                yield full.pop()
    if builder.rows:
        with operator(attempt, "MakeDrafts"):
            full = [builder.finish()]
        yield full.pop()


def _finish_alone(attempt: Attempt, drafts: Sequence[Draft], held: Sequence[MemoryParts]) -> TaskOutput:
    index = starting_index(attempt.plan, [draft.summary for draft in drafts])

    def open_draft(draft: Draft) -> Parts:
        return _open(attempt, draft) if draft.file else held[0]

    numbering = _Numbering(attempt, index, [partial(open_draft, draft) for draft in drafts])
    codes = {
        key: [list(numbering.codes(key, partition)) for partition in range(len(dictionary.sizes))]
        for key, dictionary in index.dictionaries.items()
    }
    segments = []
    for number, draft in enumerate(drafts):
        own = {key: [by_draft[number] for by_draft in partitions] for key, partitions in codes.items()}
        segments.append(_write_segment(attempt, index, number, open_draft(draft), draft.summary, own))
    # Later stages work out the index's sizes and boundaries from the summaries, as this task did.
    summaries = tuple(
        Draft(file=None, summary=draft.summary) for draft in drafts if index_plan(attempt.plan).whole
    )
    return _output(segments, numbering.write_runs()).replace(drafts=summaries)


class _Numbering:
    """Numbers the drafts' values, a partition at a time, and gathers the new values into one file."""

    def __init__(self, attempt: Attempt, index: CubeIndex, drafts: Sequence[Callable[[], Parts]]) -> None:
        self._attempt, self._index, self._drafts = attempt, index, drafts
        self._runs = MemoryParts()
        self._added: dict[int, dict[int, int]] = {}

    def codes(self, key: int, number: int) -> Iterator[Array]:
        attempt = self._attempt
        attempt.checkpoint()
        with operator(attempt, "NumberKeys") as counters:
            partition = Partition(attempt.files, self._index.dictionaries[key], key, number)
            codes, run = number_values(self._drafts, partition, attempt.resources.buffer_bytes)
            counters.rows_out += values_in(run)
        if run:
            self._runs.update(run)
            self._added.setdefault(key, {})[number] = values_in(run)
        for own in attempt.meter.timed(counters, codes):
            counters.rows_in += len(own)
            attempt.rows_in += len(own) if attempt.task.assignment.partitions else 0
            yield own

    def write_runs(self) -> IndexEdit:
        if not self._runs:
            return IndexEdit()
        file = write_parts(
            self._attempt.store, f"{self._attempt.task.keep}dictionary", self._runs.items(), durable=True
        )
        runs = {
            key: (DictionaryRun(file=file, first=min(own), last=max(own), values=sum(own.values())),)
            for key, own in self._added.items()
        }
        return IndexEdit(runs=runs, added_values=self._added)


def _write_segment(
    attempt: Attempt,
    index: CubeIndex,
    number: int,
    draft: Parts,
    summary: DraftSummary,
    codes: Mapping[int, Sequence[Array]],
) -> Segment:
    attempt.checkpoint()
    contents = index_contents(attempt.plan)
    with operator(attempt, "WriteSegments") as counters:
        rows = rows_of_draft(draft, contents.columns(index.kept_inputs), codes)
        key = f"{attempt.task.keep}segment-{number}"
        segment = SegmentWriter(attempt.store, contents, index).write(
            key, rows, summary.rows, summary.sources
        )
        counters.rows_in, counters.rows_out = (
            counters.rows_in + summary.rows,
            counters.rows_out + segment.cells,
        )
    return segment


def _open(attempt: Attempt, draft: Draft) -> Parts:
    assert draft.file is not None
    return attempt.files.parts(draft.file)


def _codes_name(draft: Draft, key: int, partition: int) -> str:
    """It names the draft's content, so codes cannot be applied to a draft that a rerun made differently."""
    assert draft.file is not None
    return f"{draft.file.checksum}/{key}/{partition}"


def _output(segments: Sequence[Segment], runs: IndexEdit | None = None) -> TaskOutput:
    edit = (runs or IndexEdit()).model_copy(update={"segments": tuple(segments)})
    return TaskOutput(rows_out=sum(segment.cells for segment in segments), bytes_out=edit.bytes, edit=edit)
