"""Set out what was measured as Markdown tables."""

from collections.abc import Iterable, Iterator, Sequence

from bench.compare import Comparison
from bench.figures import Measured, figures_of
from bench.ours import OurTiming
from bench.saved_peers import ReusedTiming
from bench.timing import Timing, Unfinished

Row = Sequence[str]


def tables(comparisons: Sequence[Comparison], measured: Measured) -> Iterator[str]:
    yield from _table(
        "Times, as medians. A ratio is the named peer's time over ours.",
        ("Workload", "Cells", "Cubemill", "Peers", "Ratio", "Floor", "Goal", "Result"),
        (row for comparison in comparisons for row in _time_rows(comparison)),
    )
    yield from _table(
        "These peers were not run. Their results and times are reused from an earlier run.",
        ("Workload", "Peer", "Saved at", "Runs"),
        (
            (comparison.workload.name, peer, timing.saved_at, str(len(timing.runs)))
            for comparison in comparisons
            for peer, timing in comparison.peers.items()
            if isinstance(timing, ReusedTiming)
        ),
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
        "I/O alone: what each workload costs with no computing.",
        ("Workload", "Copy", "Read", "Write", "I/O alone", "Cubemill over it"),
        (row for comparison in comparisons for row in _io_rows(comparison)),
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
        "Other figures.",
        ("Figure", "Value", "Bound", "Goal"),
        ((each.name, each.amount, each.bounds, each.in_units(each.goal)) for each in figures_of(measured)),
    )


def _time_rows(comparison: Comparison) -> Iterator[Row]:
    peers = ", ".join(f"{name} {_seconds(timing)}" for name, timing in comparison.peers.items())
    for position, (name, timing) in enumerate(comparison.ours.items()):
        ratio, floor = comparison.ratio(timing), comparison.floor if position == 0 else None
        bounds = _times(floor), _times(comparison.workload.goal if floor else None)
        if not isinstance(timing, OurTiming):
            yield name, "", _seconds(timing), peers, "", *bounds, ""
            continue
        cells = f"{timing.middle.cells:,}"
        versus = f"{_times(ratio)} {comparison.rival[0]}" if comparison.rival else ""
        yield name, cells, _seconds(timing), peers, versus, *bounds, _verdict(comparison, name)


def _verdict(comparison: Comparison, name: str) -> str:
    if comparison.checked_against in (None, name):
        return "not checked against a peer"
    return f"{'DIFFERS from' if name in comparison.disagreements else 'equals'} {comparison.checked_against}"


def _stage_row(name: str, timing: OurTiming) -> Row:
    run = timing.middle
    stages = ", ".join(f"{stage.name} {stage.seconds:.2f} s ({stage.tasks})" for stage in run.stages)
    return name, f"{run.load_seconds:.2f} s", f"{run.job_seconds:.2f} s", stages


def _io_rows(comparison: Comparison) -> Iterator[Row]:
    cost, ours = comparison.io_cost, comparison.first
    if cost and isinstance(ours, Timing):
        parts = (f"{seconds:.2f} s" for seconds in (cost.copy, cost.read, cost.write, cost.seconds))
        yield comparison.workload.name, *parts, _times(ours.seconds / cost.seconds)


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


def _seconds(timing: Timing | Unfinished) -> str:
    if isinstance(timing, ReusedTiming):
        return f"{timing.seconds:.2f} s (reused)"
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
