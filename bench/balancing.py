"""How evenly rollup6 spreads over reducers, and what folding levels in the reducers saves."""

from dataclasses import replace

from bench.compare import Contender, time_agreeing
from bench.figures import Figure
from bench.method import Method
from bench.workloads import BY_NAME, Variant

REDUCERS = 16
DAYS_SPREAD = {"calls": "Zipf days", "calls-uniform": "uniform days", "calls-hot": "one day with 60% of rows"}


def balance(method: Method) -> list[Figure]:
    figures = []
    for table, spread in DAYS_SPREAD.items():
        workload = replace(BY_NAME["rollup6"], tables=(table,))
        contenders = {
            "planner's choice": Contender(workload, Variant({"partitions": REDUCERS})),
            "balance=hash": Contender(workload, Variant({"partitions": REDUCERS, "balance": "hash"})),
        }
        # Rows, unlike times, are the same in every run.
        timings = time_agreeing(contenders, replace(method, repeats=1))
        for (name, timing), bound in zip(timings.items(), (1.15, None), strict=True):
            stage = timing.middle.largest_reduce
            # A reducer with nothing to read gets no task, but it counts in the mean.
            reducers = max(stage.tasks, REDUCERS)
            label = f"rollup6, {spread}, {name}: largest of {reducers} reducers over the mean"
            figures.append(Figure(label, stage.skew * reducers / stage.tasks, "×", at_most=bound))
    return figures


def every_level(method: Method) -> list[Figure]:
    """The baseline is a plain GROUP BY on Cubemill, of each row crossed with the seven levels."""
    rollup = replace(BY_NAME["rollup6"], times_load=False)
    baseline = replace(rollup, query="rollup6-every-level", tables=("calls", "levels"))
    contenders = {"as planned": Contender(rollup), "every level from the map": Contender(baseline)}
    timings = time_agreeing(contenders, method)
    ours, theirs = timings.values()
    return [
        *(Figure(f"rollup6's job, {name}", timing.seconds, "s") for name, timing in timings.items()),
        Figure(
            "rollup6, every level from the map over planned", theirs.seconds / ours.seconds, "×", at_least=2
        ),
    ]
