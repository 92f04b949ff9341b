"""Plan a block's join again after its tasks ran out of memory, from the sizes that they saw."""

from collections.abc import Sequence

from cubemill.engine.plan.plan import Decision, Stage
from cubemill.engine.plan.profile import InputProfile, Profile
from cubemill.engine.plan.work import Abandoned
from cubemill.engine.planner.draft import BlockDraft
from cubemill.engine.query.model import Input


def abandon_if_given_up(draft: BlockDraft, first_stage: int, first_decision: int) -> BlockDraft | None:
    """If one of a block's stages has given up, withdraw its plan, and return a draft to start again from.

    The positions say where the block's stages and decisions begin in the plan.
    """
    plan, own = draft.plan, draft.plan.stages[first_stage:]
    failed = [stage.name for stage in own if plan.profiles.get(stage.name, Profile()).gave_up]
    if not failed:
        return None
    seen = plan.profiles[failed[0]]
    plan.stages[first_stage:] = _already_released(own, failed)
    plan.decisions[first_decision:] = [
        Decision(topic=f"Stage {failed[0]}", choice="plan its join again", reason=str(seen.gave_up))
    ]
    plan.fused.pop(draft.block.name, None)
    # The join may have been split, and then the draft holds only its last part.
    blocks = (*plan.query.blocks, *(plan.index.scans if plan.index else ()))
    block = next(each for each in blocks if each.name == draft.block.name)
    inputs = {source.name: _unsampled(source, draft) for source in block.inputs}
    profile = draft.profile.model_copy(update={"inputs": inputs | _merged(inputs, seen), "rows": None})
    return BlockDraft(plan, block, f"{draft.label}-again", profile, draft.after, retries=draft.retries + 1)


def _already_released(stages: Sequence[Stage], failed: Sequence[str]) -> list[Stage]:
    """Those that wait for a failed stage never started. The others may be running, so they stay in name."""
    waiting, kept = set(failed), []
    for stage in stages:
        if not waiting.isdisjoint(stage.after):
            waiting.add(stage.name)
        elif stage.kind == "tune":
            kept.append(stage)
        else:
            kept.append(stage.replace(work=Abandoned(), summary=f"abandoned: {stage.summary}"))
    return kept


def _unsampled(source: Input, draft: BlockDraft) -> InputProfile:
    """The sample has misled once, so no filter is trusted to drop a row."""
    known = draft.profile.inputs.get(source.name, InputProfile(rows=0))
    if known.width is not None:
        return known
    return known.model_copy(update={"rows": max(known.rows, round(draft.plan.statistics.rows(source)))})


def _merged(inputs: dict[str, InputProfile], seen: Profile) -> dict[str, InputProfile]:
    """Tasks count rows and bytes, but the keys' skew is still the sample's."""
    return {
        name: counted.model_copy(update={"keys": inputs[name].keys})
        for name, counted in seen.inputs.items()
        if name in inputs
    }
