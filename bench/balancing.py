"""How evenly rollup6 spreads over reducers, and what folding levels in the reducers saves."""

from dataclasses import replace

from bench.compare import Method, time_agreeing
from bench.measures import Measure
from bench.workloads import BY_NAME, Variant

REDUCERS = 16
DAYS_SPREAD = {"calls": "Zipf days", "calls-uniform": "uniform days", "calls-hot": "one day with 60% of rows"}


def balance(method: Method) -> list[Measure]:
    measures = []
    for table, spread in DAYS_SPREAD.items():
        workload = replace(BY_NAME["rollup6"], tables=(table,))
        runs = {
            "planner's choice": (workload, Variant({"partitions": REDUCERS})),
            "balance=hash": (workload, Variant({"partitions": REDUCERS, "balance": "hash"})),
        }
        # Rows, unlike times, are the same in every run.
        timings = time_agreeing(runs, replace(method, repeats=1))
        for (name, timing), bound in zip(timings.items(), (1.15, None), strict=True):
            stage = timing.middle.largest_reduce
            label = f"rollup6, {spread}, {name}: largest of {stage.tasks} reducers over the mean"
            measures.append(Measure(label, stage.skew, "×", at_most=bound))
    return measures


def every_level(method: Method) -> list[Measure]:
    """The baseline is a plain GROUP BY on Cubemill, of each row crossed with the seven levels."""
    rollup = replace(BY_NAME["rollup6"], times_load=False)
    baseline = replace(rollup, query="rollup6-every-level", tables=("calls", "levels"))
    runs = {"as planned": (rollup, Variant()), "every level from the map": (baseline, Variant())}
    timings = time_agreeing(runs, method)
    ours, theirs = timings.values()
    return [
        *(Measure(f"rollup6's job, {name}", timing.seconds, "s") for name, timing in timings.items()),
        Measure(
            "rollup6, every level from the map over planned", theirs.seconds / ours.seconds, "×", at_least=2
        ),
    ]
