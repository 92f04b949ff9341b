"""Turn the result of an experiment's job into its report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pyarrow as pa
from pydantic import Field

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.experiments.request import ExperimentRequest
from cubemill.engine.experiments.statistics import (
    Comparison,
    Interval,
    compare,
    sample_ratio_p_value,
    with_zeros,
)
from cubemill.engine.record import Record

MAX_RESULTS = 100_000
MISMATCH_BELOW = 0.001
"""Far below the usual 0.05, since every segment and range of every experiment is tested."""

_Row = Mapping[str, Any]
_Group = tuple[str, str | None, int | None, str | None]
"""An experiment, a segment, and a member dimension with its value."""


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


class MetricResult(Record):
    """One metric in one variant. The comparisons are with the control, and null in its own row."""

    experiment: str
    segment: str | None
    dimension: str | None = Field(description="A member dimension, or null for all members.")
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


class Report(Record):
    checks: list[SampleCheck]
    results: list[MetricResult]


def build_report(request: ExperimentRequest, result: Iterable[pa.RecordBatch]) -> Report:
    """`result` holds the rows of `experiment_sql(request)`. Raise InvalidRequest if they are too many."""
    figures = _Figures(request)
    for batch in result:
        for row in batch.to_pylist():
            figures.add(row)
    figures.check_size(
        sum(len(sizes) * len(figures.metrics[group[0]]) for group, sizes in figures.sizes.items())
    )
    groups = sorted(figures.sizes, key=lambda group: [(part is not None, part) for part in group])
    return Report(
        checks=[check for group in groups if group[2] is None for check in figures.checks(group)],
        results=[result for group in groups for result in figures.results(group)],
    )


class _Figures:
    """The job's rows, indexed by group, metric and variant."""

    def __init__(self, request: ExperimentRequest) -> None:
        self.sizes: dict[_Group, dict[str, _Row]] = defaultdict(dict)
        self.metrics: dict[str, set[str]] = defaultdict(set)
        self._request = request
        self._moments: dict[tuple[_Group, str, str], _Row] = {}
        self._crossed: dict[_Group, int] = {}

    def add(self, row: _Row) -> None:
        group = row["experiment"], row["segment"], row["dimension"], row["value"]
        if row["kind"] == "size":
            self.sizes[group][row["variant"]] = row
        elif row["kind"] == "crossed":
            self._crossed[group] = row["crossed"]
        else:
            self.metrics[row["experiment"]].add(row["metric"])
            self._moments[group, row["metric"], row["variant"]] = row
        self.check_size(max(len(self._moments), len(self.sizes)))

    def check_size(self, per_range: int) -> None:
        if per_range * len(self._request.ranges) > MAX_RESULTS:
            raise InvalidRequest(
                f"The report would have over {MAX_RESULTS:,} results. "
                "Ask for fewer experiments, ranges or member dimensions."
            )

    def checks(self, group: _Group) -> Iterator[SampleCheck]:
        experiment, segment, *_ = group
        for i, period in enumerate(self._request.ranges):
            members = {variant: row[f"members{i}"] for variant, row in self._variants(group)}
            shares = self._request.allocation.get(experiment) or dict.fromkeys(members, 1.0)
            p_value = sample_ratio_p_value(members, shares)
            yield SampleCheck(
                experiment=experiment,
                segment=segment,
                range=period.label,
                members=members,
                members_in_two_variants=self._crossed.get(group, 0),
                has_control=members.get(self._request.control, 0) > 0,
                sample_ratio_p_value=p_value,
                sample_ratio_mismatch=p_value is not None and p_value < MISMATCH_BELOW,
            )

    def results(self, group: _Group) -> Iterator[MetricResult]:
        experiment, segment, position, value = group
        request = self._request
        dimension = request.members.dimensions[position] if request.members and position is not None else None
        for metric in sorted(self.metrics[experiment]):
            for i, period in enumerate(request.ranges):
                samples = {}
                for variant, size in self._variants(group):
                    active = self._moments.get((group, metric, variant), {})
                    moments = (active.get(f"{figure}{i}") or 0 for figure in ("members", "mean", "variance"))
                    samples[variant] = with_zeros(size[f"members{i}"], *moments)
                control = samples.get(request.control)
                for variant, sample in samples.items():
                    compared = (
                        compare(sample, control, request.confidence)
                        if control and sample is not control
                        else Comparison()
                    )
                    yield MetricResult(
                        experiment=experiment,
                        segment=segment,
                        dimension=dimension,
                        value=value,
                        metric=metric,
                        range=period.label,
                        variant=variant,
                        members=sample.size,
                        mean=sample.mean,
                        variance=sample.variance,
                        **asdict(compared),
                    )

    def _variants(self, group: _Group) -> list[tuple[str, _Row]]:
        """A group's variants with their `size` rows, the control first."""
        return sorted(self.sizes[group].items(), key=lambda item: (item[0] != self._request.control, item[0]))
