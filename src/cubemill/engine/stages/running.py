"""Run one task, or a whole plan in this process."""

import ctypes
import sys
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import NewerFormat
from cubemill.engine.kernels.compiler import compile_all
from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.operators import Commit, Compact, Group, LayOut, Partition, Select, Tune
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import PLAN_FORMAT, Plan
from cubemill.engine.plan.task import Task, TaskOutput
from cubemill.engine.planner import revise
from cubemill.engine.stages.aggregate.grouping import run_grouping
from cubemill.engine.stages.aggregate.state_merge import run_compaction
from cubemill.engine.stages.assignment import assign
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.commit import run_commit
from cubemill.engine.stages.joins.partitioning import run_partition
from cubemill.engine.stages.laying_out import run_lay_out
from cubemill.engine.stages.sampling.tuning import run_tuning
from cubemill.engine.stages.selection import run_selection
from cubemill.engine.storage.store import Store

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_BLOCK_BYTES = 16 << 20
_WARM_BYTES = 128 << 20


def run_task(task: Task, store: Store, checkpoint: Callable[[], None]) -> TaskOutput:
    """`checkpoint` is called often; raising from it stops the task."""
    if task.plan.format > PLAN_FORMAT:
        raise NewerFormat("plan", task.plan.format, PLAN_FORMAT)
    attempt = Attempt(task, store, checkpoint)
    match work := task.plan.stage(task.stage).work:
        case Tune():
            output = run_tuning(attempt, work)
        case Partition():
            output = run_partition(attempt, work)
        case LayOut():
            output = run_lay_out(attempt, work)
        case Group():
            output = run_grouping(attempt, work)
        case Compact():
            output = run_compaction(attempt, work)
        case Select():
            output = run_selection(attempt, work)
        case Commit():
            output = run_commit(attempt)
    return output.model_copy(update={"rows_in": attempt.rows_in, "bytes_in": attempt.bytes_in})


def run_plan(plan: Plan, store: Store, prefix: str) -> Result:
    """Run every task in turn. It is the scheduler's protocol with no faults, and the way to profile a job."""
    return run_to_end(plan, store, prefix)[1]


def run_to_end(plan: Plan, store: Store, prefix: str) -> tuple[Plan, Result]:
    """Also returns the plan as it was last revised, which a cube's next refresh starts from."""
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
        if any(stage.kind == "tune" and stage.name in outputs for stage in waiting):
            plan = revise(plan, outputs)
    result = outputs[plan.stages[-1].name][0].result
    assert result is not None
    return plan, result


def prepare_worker(task_memory: int) -> None:
    """Pay every start-up cost now, so that the first task does not."""
    # Parallelism comes from tasks, one to a core.
    pa.set_cpu_count(1)
    compile_all()
    for memory in (duck.DEFAULT_MEMORY, Resources(workers=1, task_memory=task_memory).sql_memory):
        duck.run("SELECT * FROM warm", {"warm": duck.Relation(pa.table({"x": [1]}), [])}, memory)
    # Last, because opening a DuckDB database hands the heap back to the kernel.
    if sys.platform == "linux":
        _keep_heap()


def _keep_heap() -> None:
    """Have NumPy and Arrow share one heap that is already in memory and stays there.

    Allocators hand large freed blocks back to the kernel, and faulting them in again for the next chunk can
    take longer than the work on it.
    """
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "mallopt"):
        return
    libc.mallopt(_M_MMAP_THRESHOLD, 2 * _BLOCK_BYTES)
    libc.mallopt(_M_TRIM_THRESHOLD, 2 * _WARM_BYTES)
    pa.set_memory_pool(pa.system_memory_pool())
    blocks = [np.ones(_BLOCK_BYTES, np.uint8) for _ in range(_WARM_BYTES // _BLOCK_BYTES)]
    del blocks
