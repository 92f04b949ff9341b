"""What the index's tasks share: the index as it stands, from the plan and the outputs of earlier stages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cubemill.engine.cubes.index.boundaries import choose_boundaries
from cubemill.engine.cubes.index.contents import IndexContents, contents_of, has_ordinals, value_of
from cubemill.engine.cubes.index.dictionary import choose_partitions, value_weight
from cubemill.engine.cubes.index.editing import apply_edit, combine_edits
from cubemill.engine.metadata.index import CubeIndex, Draft, DraftSummary, IndexEdit, KeyDictionary
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Outputs
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.metrics import Counters


def index_plan(plan: Plan) -> IndexPlan:
    assert plan.index is not None
    return plan.index


def index_contents(plan: Plan) -> IndexContents:
    return contents_of(plan.query.cube_grouping)


def drafts_in(outputs: Outputs) -> list[Draft]:
    """In the same order for every task."""
    return [draft for stage in sorted(outputs) for output in outputs[stage] for draft in output.drafts]


def starting_index(plan: Plan, drafts: Sequence[DraftSummary]) -> CubeIndex:
    """The index that segments are added to. A whole build sizes it for all its drafts."""
    planned, contents = index_plan(plan), index_contents(plan)
    if not planned.whole:
        return planned.base
    dictionaries = {}
    for key in contents.distinct:
        hashes = (each for draft in drafts for each in draft.smallest_hashes[key])
        values_each = max(1, plan.resources.partition_values // value_weight(drafts, key))
        dictionaries[key] = KeyDictionary(sizes=(0,) * choose_partitions(hashes, values_each))
    boundaries = {
        position: choose_boundaries([draft.samples[position] for draft in drafts])
        for position, quantiles in contents.quantiles.items()
        if has_ordinals(value_of(quantiles))
    }
    return planned.base.model_copy(update={"dictionaries": dictionaries, "boundaries": boundaries})


def job_edit(plan: Plan, outputs: Outputs) -> IndexEdit:
    edits = [output.edit for stage in sorted(outputs) for output in outputs[stage] if output.edit]
    return combine_edits([IndexEdit(replaced=index_plan(plan).dropped), *edits])


def resulting_index(plan: Plan, outputs: Outputs) -> CubeIndex:
    start = starting_index(plan, [draft.summary for draft in drafts_in(outputs)])
    return apply_edit(start, job_edit(plan, outputs))


@contextmanager
def operator(attempt: Attempt, name: str) -> Iterator[Counters]:
    counters = attempt.meter.counters(attempt.plan.query.cube_grouping.name, name)
    with attempt.meter.timing(counters):
        yield counters
