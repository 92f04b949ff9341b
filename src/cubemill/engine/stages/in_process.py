"""Run a whole plan in this process, one task after another.

This is the scheduler's protocol without faults or workers, and the way to profile a job. It alone among the
stages may call the planner, to revise the plan after a sample.
"""

from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Task, TaskOutput, gave_up
from cubemill.engine.planner import revise
from cubemill.engine.stages.assignment import assign
from cubemill.engine.stages.running import run_task
from cubemill.engine.storage.store import Store


def run_plan(plan: Plan, store: Store, prefix: str) -> Result:
    return run_to_end(plan, store, prefix)[1]


def run_to_end(plan: Plan, store: Store, prefix: str) -> tuple[Plan, Result]:
    """Also returns the plan as it was last revised."""
    outputs: dict[str, tuple[TaskOutput, ...]] = {}
    while waiting := [stage for stage in plan.stages if stage.name not in outputs]:
        # Like the scheduler, release all that is ready before any of it can revise the plan.
        for stage in [stage for stage in waiting if outputs.keys() >= set(stage.after)]:
            inputs = {name: outputs[name] for name in stage.after}
            done = []
            for index, assignment in enumerate(assign(plan, stage.name, inputs)):
                own = f"{prefix}{stage.name}/{index}/"
                task = Task(
                    plan=plan, stage=stage.name, assignment=assignment, inputs=inputs, scratch=own, keep=own
                )
                done.append(run_task(task, store, lambda: None))
            outputs[stage.name] = tuple(done)
        finished = [stage for stage in waiting if stage.name in outputs]
        if any(plan.is_revised_after(stage) or gave_up(outputs[stage.name]) for stage in finished):
            plan = revise(plan, outputs)
    result = outputs[plan.stages[-1].name][0].result
    assert result is not None
    return plan, result
