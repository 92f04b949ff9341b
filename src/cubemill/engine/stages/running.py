"""Run one task."""

import ctypes
import sys
import time
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import DataError, NewerFormat, OutOfMemory
from cubemill.engine.kernels.compiler import compile_all
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import PLAN_FORMAT
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import OperatorMetrics, Task, TaskOutput, gave_up
from cubemill.engine.plan.work import (
    Abandoned,
    CheckKeys,
    Commit,
    EncodeText,
    IndexRows,
    LayOut,
    MergeIndex,
    NumberKeys,
    NumberText,
    Partition,
    ReadCubes,
    ReadIndex,
    RemoveRows,
    RunPipeline,
    RunWhole,
    Select,
    TotalMembers,
    Tune,
    Work,
    WriteSegments,
)
from cubemill.engine.stages.aggregate.grouping import run_grouping
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.commit import run_commit
from cubemill.engine.stages.index.building import run_index_rows, run_number_keys, run_write_segments
from cubemill.engine.stages.index.merging import run_merge_index
from cubemill.engine.stages.index.reading import run_read_index
from cubemill.engine.stages.index.removing import run_remove_rows
from cubemill.engine.stages.joins.checking import checked_result, run_check_keys
from cubemill.engine.stages.joins.partitioning import run_partition
from cubemill.engine.stages.laying_out import run_lay_out
from cubemill.engine.stages.member_totals import run_member_totals
from cubemill.engine.stages.routed import run_read_cubes
from cubemill.engine.stages.sampling.tuning import run_tuning
from cubemill.engine.stages.scan.text_keys import run_encode_text, run_number_text
from cubemill.engine.stages.selection import run_selection
from cubemill.engine.stages.whole.running import run_whole
from cubemill.engine.stages.whole.threads import open_threads
from cubemill.engine.storage.store import Store

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_BLOCK_BYTES = 16 << 20
_WARM_BYTES = 128 << 20


def run_task(task: Task, store: Store, checkpoint: Callable[[], None]) -> TaskOutput:
    """`checkpoint` is called often; raising from it stops the task."""
    if task.plan.format > PLAN_FORMAT:
        raise NewerFormat("plan", task.plan.format, PLAN_FORMAT)
    attempt, started = Attempt(task, store, checkpoint), time.perf_counter()
    stage = task.plan.stage(task.stage)
    work = stage.work
    if not isinstance(work, Abandoned) and any(map(gave_up, task.inputs.values())):
        # Its stage had finished once, so later ones were released, and the plan could no longer be revised.
        raise DataError("A task that had to be repeated gave up the second time. Run the request again.")
    try:
        output = _run(attempt, work)
        if output.result is not None:
            output = output.replace(result=checked_result(attempt, output.result))
    except OutOfMemory as error:
        if not task.plan.may_give_up(stage):
            raise
        output = TaskOutput(profile=Profile(gave_up=str(error).partition(". ")[0], inputs=attempt.counted))
    # A task that runs no pipeline is a single operator.
    operators = attempt.meter.report() or (
        OperatorMetrics(
            block=getattr(work, "block", None),
            operator=work.kind,
            rows_in=attempt.rows_in,
            rows_out=output.rows_out,
            seconds=round(time.perf_counter() - started, 6),
        ),
    )
    return output.replace(rows_in=attempt.rows_in, bytes_in=attempt.bytes_in, operators=operators)


def _run(attempt: Attempt, work: Work) -> TaskOutput:
    match work:
        case Tune():
            return run_tuning(attempt, work)
        case CheckKeys():
            return run_check_keys(attempt)
        case EncodeText():
            return run_encode_text(attempt, work)
        case NumberText():
            return run_number_text(attempt, work)
        case Partition():
            return run_partition(attempt, work)
        case LayOut():
            return run_lay_out(attempt, work)
        case RunPipeline():
            return run_grouping(attempt, work)
        case Select():
            return run_selection(attempt, work)
        case TotalMembers():
            return run_member_totals(attempt, work)
        case RunWhole():
            return run_whole(attempt, work)
        case IndexRows():
            return run_index_rows(attempt, work)
        case NumberKeys():
            return run_number_keys(attempt)
        case WriteSegments():
            return run_write_segments(attempt)
        case RemoveRows():
            return run_remove_rows(attempt)
        case MergeIndex():
            return run_merge_index(attempt)
        case ReadIndex():
            return run_read_index(attempt, work)
        case ReadCubes():
            return run_read_cubes(attempt, work)
        case Abandoned():
            return TaskOutput()
        case Commit():
            return run_commit(attempt)


def prepare_worker(task_memory: int) -> None:
    """Pay every start-up cost now, so that the first task does not."""
    # Parallelism comes from tasks, one to a core.
    pa.set_cpu_count(1)
    compile_all()
    sql_memory = Resources(workers=1, task_memory=task_memory).sql_memory
    duck.open_databases()
    duck.run("SELECT 1", {}, sql_memory)
    open_threads(sql_memory)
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
