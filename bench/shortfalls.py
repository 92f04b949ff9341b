"""List what fell short: faults at any scale, and floors and bounds that were missed."""

from collections.abc import Iterable, Iterator, Sequence

from bench.calls import Refused
from bench.compare import Comparison
from bench.figures import Figure, Measured, figures_of
from bench.ours import OurTiming
from bench.timing import Timing, Unfinished


def faults(comparisons: Sequence[Comparison], measured: Measured) -> Iterator[str]:
    """Results that are wrong, missing, or left with no peer to check them; and bounds for any scale."""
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
    yield from _out_of_bounds(figure for figure in figures_of(measured) if figure.at_any_scale)


def missed_floors(comparisons: Sequence[Comparison], measured: Measured) -> Iterator[str]:
    for comparison in comparisons:
        workload, ours = comparison.workload, comparison.first
        if not isinstance(ours, OurTiming):
            continue
        ratio = comparison.ratio(ours)
        best = min(timing.seconds for timing in comparison.ours.values() if isinstance(timing, Timing))
        if comparison.floor and ratio and ratio < comparison.floor:
            yield f"{workload.name}: {ratio:.2f}× is under the floor of {comparison.floor:g}×"
        # If no peer at all finished, that is a fault.
        if comparison.rival and not comparison.floor and workload.floor_peer in comparison.peers:
            yield f"{workload.name}: {workload.floor_peer} did not finish, so the floor is unchecked"
        if workload.within_best and ours.seconds > best * workload.within_best:
            yield f"{workload.name}: the planner's pick takes {ours.seconds / best:.2f}× the best time"
        if workload.task_memory and ours.task_peak > workload.task_memory:
            yield f"{workload.name}: a task took {ours.task_peak / 1e9:.2f} GB, which is over its limit"
    yield from _out_of_bounds(figure for figure in figures_of(measured) if not figure.at_any_scale)


def _out_of_bounds(figures: Iterable[Figure]) -> Iterator[str]:
    for figure in figures:
        if not figure.holds:
            yield f"{figure.name}: {figure.amount} should be {figure.bounds}"
