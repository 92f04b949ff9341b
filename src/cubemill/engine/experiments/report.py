"""Turn the result of an experiment's job into its report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

import pyarrow as pa
from pydantic import Field

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.experiments.figures import ExperimentRows, Figures, Group
from cubemill.engine.experiments.request import Correction, ExperimentRequest
from cubemill.engine.experiments.statistics import (
    Comparison,
    Interval,
    adjusted,
    compare,
    sample_ratio_p_value,
)
from cubemill.engine.experiments.warnings import warnings_of
from cubemill.engine.record import Record

MAX_RESULTS = 100_000
"""In one reply."""
MISMATCH_BELOW = 0.001
"""Far below the usual 0.05, since every segment and range of every experiment is tested."""


class SampleCheck(Record):
    """Whether one segment of an experiment can be trusted over one range."""

    experiment: str
    segment: str | None
    range: str
    members: dict[str, int] = Field(description="By variant.")
    members_in_two_variants: int = Field(description="On any date. They are in no other figure.")
    has_control: bool
    sample_ratio_p_value: float | None
    sample_ratio_mismatch: bool
    control: str | None = None
    start: date | None = None
    end: date | None = None
    allocation: dict[str, float] = Field(default={}, description="The planned shares, which add up to 1.")


class MetricResult(Record):
    """One metric in one variant. The comparisons are with the control, and null in its own row."""

    experiment: str
    segment: str | None
    dimension: str | None = Field(
        description="A member dimension, several with commas between, or null for all members."
    )
    value: str | None = Field(description="Of that dimension.")
    metric: str
    range: str
    variant: str
    members: int
    mean: float | None
    variance: float | None
    difference: float | None
    difference_interval: Interval | None
    lift: float | None = Field(description="The difference as a share of the control's mean.")
    lift_interval: Interval | None
    p_value: float | None = Field(description="Welch's, two-sided.")
    where: dict[str, str | None] = Field(default={}, description="The value of each member dimension.")
    adjusted_p_value: float | None = Field(default=None, description="Null without a `correction`.")
    sequential_interval: Interval | None = Field(
        default=None, description="For the difference, valid however often it is read. Needs `sequential`."
    )


class Report(Record):
    checks: list[SampleCheck]
    results: list[MetricResult]
    warnings: list[str] = []


def build_report(request: ExperimentRequest, result: Iterable[pa.RecordBatch]) -> Report:
    """`result` holds the rows of `experiment_sql(request)`. Raise InvalidRequest if they are too many."""
    figures = read_figures(request, result, MAX_RESULTS)
    return Report(checks=checks_of(figures), results=list(results_of(figures)), warnings=warnings_of(figures))


def read_figures(request: ExperimentRequest, result: Iterable[pa.RecordBatch], most_results: int) -> Figures:
    figures = Figures(request)
    for batch in result:
        for row in batch.to_pylist():
            figures.add(row)
        if figures.fewest_results > most_results:
            break
    if max(figures.fewest_results, figures.count()) > most_results:
        saving = "Save the report and read it by pages, or ask" if most_results <= MAX_RESULTS else "Ask"
        raise InvalidRequest(
            f"The report would have over {most_results:,} results. "
            f"{saving} for fewer experiments, metrics, ranges or member dimensions."
        )
    return figures


def checks_of(figures: Figures) -> list[SampleCheck]:
    return [check for experiment, rows in figures.reported() for check in _checks(figures, experiment, rows)]


def results_of(figures: Figures) -> Iterator[MetricResult]:
    correction = figures.request.correction
    for experiment, rows in figures.reported():
        results = _results(figures, experiment, rows)
        yield from _corrected(list(results), correction) if correction else results


def _checks(figures: Figures, experiment: str, rows: ExperimentRows) -> Iterator[SampleCheck]:
    control, periods = figures.request.control_of(experiment), figures.periods(experiment)
    # Every variant of the experiment, since a segment that has lost one is the worst mismatch of all.
    variants = _control_first(rows.variants, control)
    shares = figures.request.allocation.get(experiment) or dict.fromkeys(variants, 1.0)
    for group in sorted((group for group in rows.sizes if group.split is None), key=Group.order):
        for period in periods:
            members = {variant: rows.size(group, variant, period) for variant in variants}
            p_value = sample_ratio_p_value(members, shares)
            yield SampleCheck(
                experiment=experiment,
                segment=group.segment,
                range=period.label,
                members=members,
                members_in_two_variants=sum(rows.crossed[group.segment].values()),
                has_control=control is not None and members.get(control, 0) > 0,
                sample_ratio_p_value=p_value,
                sample_ratio_mismatch=p_value is not None and p_value < MISMATCH_BELOW,
                control=control,
                start=period.start,
                end=period.end,
                allocation={variant: share / sum(shares.values()) for variant, share in shares.items()},
            )


def _results(figures: Figures, experiment: str, rows: ExperimentRows) -> Iterator[MetricResult]:
    request, periods, metrics = figures.request, figures.periods(experiment), figures.metrics(rows)
    control, splits = request.control_of(experiment), request.splits
    for group in sorted(rows.sizes, key=Group.order):
        dimensions = [] if group.split is None else splits[group.split]
        value = (
            ", ".join(each or "" for each in group.values)
            if len(dimensions) > 1
            else [*group.values, None][0]
        )
        for metric in metrics:
            for period in periods:
                samples = figures.samples(rows, group, metric, period)
                base = None if control is None else samples.get(control)
                for variant in _control_first(samples, control):
                    sample, compared = samples[variant], Comparison()
                    if base and variant != control:
                        compared = compare(sample, base, request.confidence, request.sequential)
                    yield MetricResult(
                        experiment=experiment,
                        segment=group.segment,
                        dimension=", ".join(dimensions) or None,
                        value=value,
                        where=dict(zip(dimensions, group.values, strict=True)),
                        metric=metric,
                        range=period.label,
                        variant=variant,
                        members=sample.size,
                        mean=sample.mean,
                        variance=sample.variance,
                        **vars(compared),
                    )


def _corrected(results: list[MetricResult], correction: Correction) -> list[MetricResult]:
    """The results of one experiment. Each range's tests are a family."""
    families: dict[str, dict[int, float]] = defaultdict(dict)
    for position, result in enumerate(results):
        if result.p_value is not None:
            families[result.range][position] = result.p_value
    for family in families.values():
        for position, p_value in zip(family, adjusted(list(family.values()), correction), strict=True):
            results[position] = results[position].model_copy(update={"adjusted_p_value": p_value})
    return results


def _control_first(variants: Iterable[str], control: str | None) -> list[str]:
    return sorted(variants, key=lambda variant: (variant != control, variant))
