"""Set out what was measured as Markdown tables, and list what fell short."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from bench.compare import Comparison
from bench.measures import Measure
from bench.ours import OurTiming, Refused
from bench.timing import Timing, Unfinished

Measured = Mapping[str, Sequence[Measure] | Unfinished]
Row = Sequence[str]


def tables(comparisons: Sequence[Comparison], measured: Measured) -> Iterator[str]:
    yield from _table(
        "Times, as medians. A ratio is the named peer's time over ours.",
        ("Workload", "Cells", "Cubemill", "Peers", "Ratio", "Floor", "Result"),
        (row for comparison in comparisons for row in _time_rows(comparison)),
    )
    finished = [
        (name, timing, comparison)
        for comparison in comparisons
        for name, timing in comparison.ours.items()
        if isinstance(timing, OurTiming)
    ]
    yield from _table(
        "Where the median run's time went. Each stage has its number of tasks in brackets.",
        ("Workload", "Load", "Job", "Stages"),
        (_stage_row(name, timing) for name, timing, _ in finished),
    )
    yield from _table(
        "The limit: what each workload costs with no computing.",
        ("Workload", "Copy", "Read", "Write", "Limit", "Cubemill over it"),
        (row for comparison in comparisons for row in _limit_rows(comparison)),
    )
    yield from _table(
        "What reducers read from the shuffle, and peak resident memory. Shared pages count in each process.",
        (
            "Workload",
            "Shuffled",
            "Rows",
            "Rows × cuboids",
            "Fewer by",
            "Largest task",
            "All processes",
            "Peers",
        ),
        (_cost_row(*each) for each in finished),
    )
    yield from _table(
        "Other measures.",
        ("Measure", "Value", "Bound"),
        (
            (measure.name, f"{measure.value:.2f} {measure.unit}", _bound(measure))
            for measure in _all(measured)
        ),
    )


def faults(comparisons: Sequence[Comparison], measured: Measured) -> Iterator[str]:
    """Results that are wrong, missing, or left with no peer to check them."""
    for comparison in comparisons:
        for name, difference in comparison.disagreements.items():
            reference = comparison.checked_against
            yield f"{comparison.workload.name}: {name} differs from {reference}: {difference}"
        if comparison.peers and all(isinstance(peer, Unfinished) for peer in comparison.peers.values()):
            yield f"{comparison.workload.name}: no peer finished, so the result and the floor are unchecked"
        for (name, why), variant in zip(comparison.ours.items(), comparison.workload.variants, strict=True):
            # Not every join method applies to every query.
            excused = isinstance(why, Refused) and "join" in variant.options
            if isinstance(why, Unfinished) and not excused:
                yield f"{name}: {why}"
    yield from (f"{name}: {why}" for name, why in measured.items() if isinstance(why, Unfinished))


def missed_floors(comparisons: Sequence[Comparison], measured: Measured) -> Iterator[str]:
    for comparison in comparisons:
        workload, ours = comparison.workload, next(iter(comparison.ours.values()))
        if not isinstance(ours, OurTiming):
            continue
        ratio = _ratio(comparison, ours)
        best = min(timing.seconds for timing in comparison.ours.values() if isinstance(timing, Timing))
        if workload.floor and ratio and ratio < workload.floor:
            yield f"{workload.name}: {ratio:.2f}× is under the floor of {workload.floor:g}×"
        if workload.within_best and ours.seconds > best * workload.within_best:
            yield f"{workload.name}: the planner's pick takes {ours.seconds / best:.2f}× the best time"
        if workload.task_memory and ours.task_peak > workload.task_memory:
            yield f"{workload.name}: a task took {_gigabytes(ours.task_peak)}, which is over its limit"
    for measure in _all(measured):
        if not measure.holds:
            yield f"{measure.name}: {measure.value:.2f} {measure.unit} should be {_bound(measure)}"


def _time_rows(comparison: Comparison) -> Iterator[Row]:
    peers = ", ".join(f"{name} {_seconds(timing)}" for name, timing in comparison.peers.items())
    for position, (name, timing) in enumerate(comparison.ours.items()):
        ratio, floor = _ratio(comparison, timing), comparison.workload.floor if position == 0 else None
        if not isinstance(timing, OurTiming):
            yield name, "", _seconds(timing), peers, "", _times(floor), ""
            continue
        cells = f"{timing.middle.cells:,}"
        versus = f"{_times(ratio)} {comparison.rival[0]}" if comparison.rival else ""
        yield name, cells, _seconds(timing), peers, versus, _times(floor), _verdict(comparison, name)


def _verdict(comparison: Comparison, name: str) -> str:
    if comparison.checked_against in (None, name):
        return "not checked against a peer"
    return f"{'DIFFERS from' if name in comparison.disagreements else 'equals'} {comparison.checked_against}"


def _stage_row(name: str, timing: OurTiming) -> Row:
    run = timing.middle
    stages = ", ".join(f"{stage.name} {stage.seconds:.2f} s ({stage.tasks})" for stage in run.stages)
    return name, f"{run.load_seconds:.2f} s", f"{run.job_seconds:.2f} s", stages


def _limit_rows(comparison: Comparison) -> Iterator[Row]:
    limit, ours = comparison.limit, next(iter(comparison.ours.values()))
    if limit and isinstance(ours, Timing):
        parts = (f"{seconds:.2f} s" for seconds in (limit.copy, limit.read, limit.write, limit.seconds))
        yield comparison.workload.name, *parts, _times(ours.seconds / limit.seconds)


def _cost_row(name: str, timing: OurTiming, comparison: Comparison) -> Row:
    shuffled, naive = timing.middle.shuffled_rows, comparison.rows * comparison.workload.cuboids
    peers = ", ".join(
        f"{peer} {_gigabytes(theirs.peak_memory)}"
        for peer, theirs in comparison.peers.items()
        if isinstance(theirs, Timing)
    )
    fewer = f"{naive / shuffled:,.1f}×" if shuffled else ""
    shuffle = f"{timing.middle.shuffled_bytes / 1e6:,.1f} MB", f"{shuffled:,}", f"{naive:,}", fewer
    return name, *shuffle, _gigabytes(timing.task_peak), _gigabytes(timing.peak_memory), peers


def _ratio(comparison: Comparison, ours: Timing | Unfinished) -> float | None:
    rival = comparison.rival
    return rival[1].seconds / ours.seconds if rival and isinstance(ours, Timing) else None


def _all(measured: Measured) -> list[Measure]:
    return [measure for found in measured.values() if not isinstance(found, Unfinished) for measure in found]


def _bound(measure: Measure) -> str:
    limits = (("at least", measure.at_least), ("at most", measure.at_most))
    return " and ".join(f"{words} {limit:g} {measure.unit}" for words, limit in limits if limit)


def _seconds(timing: Timing | Unfinished) -> str:
    return f"{timing.seconds:.2f} s" if isinstance(timing, Timing) else f"({str(timing)[:40]})"


def _times(ratio: float | None) -> str:
    return f"{ratio:.3g}×" if ratio else ""


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:.2f} GB"


def _table(caption: str, header: Row, body: Iterable[Row]) -> Iterator[str]:
    """The caption and the table, unless it has no rows."""
    if rows := list(body):
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = (header, ["-" * width for width in widths], *rows)
        yield caption
        yield "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
