"""What a task of each kind of stage does."""

from cubemill.engine.stages.assignment import assign
from cubemill.engine.stages.in_process import run_plan
from cubemill.engine.stages.running import prepare_worker, run_task

__all__ = ["assign", "prepare_worker", "run_plan", "run_task"]
