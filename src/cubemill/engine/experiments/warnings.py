"""Say where a request and its tables disagree, and how the tables were read."""

from collections.abc import Collection, Iterable, Iterator

from cubemill.engine.experiments.figures import Figures, runs_backwards
from cubemill.engine.query.parsing.faults import unknown

_MOST = 100


def warnings_of(figures: Figures) -> list[str]:
    found = [*_reading(figures), *_names(figures), *_ranges(figures)]
    return (
        found if len(found) <= _MOST else [*found[:_MOST], f"There are {len(found) - _MOST:,} more warnings."]
    )


def _reading(figures: Figures) -> Iterator[str]:
    if figures.is_daily:
        yield (
            "metrics.date: Every time is midnight, so the column is read as days, "
            "and the day of a member's assignment counts."
        )


def _names(figures: Figures) -> Iterator[str]:
    request, metrics = figures.request, figures.known["metric"]
    reported = dict(figures.reported())
    experiments = figures.known["experiment"] | reported.keys()
    yield from _unknown("experiments", "experiment", request.experiments or (), experiments)
    yield from _unknown("allocation", "experiment", request.allocation, experiments)
    if not isinstance(request.control, str):
        yield from _unknown("control", "experiment", request.control, experiments)
    for name, rows in reported.items():
        yield from _unknown(f"allocation.{name}", "variant", request.allocation.get(name, ()), rows.variants)
        if (control := request.control_of(name)) is None:
            yield f'control: None is given for "{name}", so its variants are not compared.'
        elif control not in rows.variants:
            yield f'control, for "{name}": {unknown("variant", control, sorted(rows.variants))}'
    yield from _unknown("only", "metric", request.only or (), metrics | request.define.keys())
    for name, definition in request.definitions.items():
        yield from _unknown(f"define.{name}", "metric", definition.sources, metrics)


def _ranges(figures: Figures) -> Iterator[str]:
    request, known = figures.request, figures.known["experiment"]
    if request.listed_ranges:
        return
    chosen = set(request.experiments or known | figures.ranges.keys())
    yield from _unknown("ranges", "experiment", sorted(chosen & figures.ranges.keys()), known)
    for name in sorted(chosen & known):
        if name not in figures.ranges:
            yield f'ranges: The table has no row for "{name}", so that experiment is left out.'
        elif any(map(runs_backwards, figures.ranges[name])):
            yield f'ranges: A range of "{name}" ends before it starts, so it is left out.'


def _unknown(field: str, kind: str, names: Iterable[str], known: Collection[str]) -> Iterator[str]:
    return (
        f"{field}: {unknown(kind, name, sorted(known))}" for name in dict.fromkeys(names) if name not in known
    )
