"""Plan holistic aggregates: those, like the median, that cannot be merged from partial results.

Quantiles have two methods. Prefix chains bring all of a cell's values to one task, and sort them there. Rank
selection partitions the values by range instead, counts each cell's values in each range, and sorts only the
ranges that hold a quantile. Any other holistic aggregate goes to DuckDB, partitioned as the chains are.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import ordinals, ranges
from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import (
    AggregateGeneral,
    Exchange,
    FindRanks,
    PickValues,
    QuantileChain,
    RankRequests,
)
from cubemill.engine.plan.profile import Cardinality, HotCells, KeyProfile
from cubemill.engine.planner.aggregation.builder import PipelineBuilder, count
from cubemill.engine.planner.aggregation.chains import chain_cost, fewest_chains
from cubemill.engine.planner.aggregation.partitioning import LatticePartitioner
from cubemill.engine.query.model import Cuboid, dimensions_of

_MOST_CHAINED_CUBOIDS = 4096
_FEWEST_RANGES = 64
_NO_BOUNDS = ranges.to_text([pa.nulls(0)])
# In units of one row shuffled and sorted, as for a chain.
_ROW_COST = 1.2
_WALK_COST = 0.03
_COUNT_COST = 0.7
_CELL_COST = 4.0


def plan_quantiles(
    builder: PipelineBuilder, class_index: int, estimates: Estimates, profile: KeyProfile | None
) -> None:
    """Take the cheaper method. A cuboid whose largest cell would not fit in a task always gets selection."""
    rows, limit, cuboids = estimates.rows, 8 * builder.resources.chunk_rows, builder.cuboids
    too_big = {each for each in cuboids if not each or estimates.heaviest((*each, VALUE), each) > limit}
    chainable = [cuboid for cuboid in cuboids if cuboid not in too_big]
    chains = fewest_chains(chainable) if len(chainable) <= _MOST_CHAINED_CUBOIDS else None
    parts = max(_FEWEST_RANGES, builder.buckets(rows))

    def selection_cost(selected: Sequence[Cuboid]) -> float:
        by_range = estimates.with_field(RANGE, Cardinality(distinct=parts, top_share=1 / parts))
        each = (
            _WALK_COST * rows
            + _COUNT_COST * by_range.cells((*cuboid, RANGE))
            + _CELL_COST * estimates.cells(cuboid)
            for cuboid in selected
        )
        return _ROW_COST * rows + sum(each) if selected else 0

    by_selection = selection_cost(cuboids)
    by_chains = rows * sum(chain_cost(estimates, chain) for chain in chains or ())
    by_chains += selection_cost(list(too_big))
    method = builder.options.holistic or ("chains" if by_chains < by_selection else "select")
    reason = f"chains would cost about {count(by_chains)} and selection {count(by_selection)}, in rows sorted"
    reason = "the request says so" if builder.options.holistic else reason
    if method == "select" or not chains:
        builder.decide("Quantiles", "rank selection", reason if chains else "these cuboids cannot be chained")
        _add_selection(builder, class_index, cuboids, estimates, profile, parts)
        return

    builder.decide("Quantiles", f"{len(chains)} prefix chains", reason)
    for chain in chains:
        _add_chain(builder, QuantileChain, class_index, chain, estimates)
    if too_big:
        builder.decide(
            "Largest cells",
            f"rank selection for {len(too_big)} of the cuboids",
            "no one task should get all of their values",
        )
        _add_selection(builder, class_index, sorted(too_big), estimates, profile, parts)


def plan_general(builder: PipelineBuilder, class_index: int, functions: str) -> None:
    if len(builder.cuboids) > _MOST_CHAINED_CUBOIDS:
        raise InvalidRequest(
            f"{functions} can be taken over at most {_MOST_CHAINED_CUBOIDS:,} grouping sets."
        )
    for chain in fewest_chains(builder.cuboids):
        _add_chain(builder, AggregateGeneral, class_index, chain, builder.estimates)


def note_hot_cells(builder: PipelineBuilder, hot_cells: Sequence[HotCells]) -> None:
    """A chain cannot split a cell of its coarsest cuboid, so the largest of those are its hot keys."""
    common = {each.cuboid: each.common for each in hot_cells}
    for position, operator in enumerate(builder.operators):
        if isinstance(operator, QuantileChain | AggregateGeneral):
            builder.common[position] = common.get(operator.input.partition_by, ())


def _add_chain(
    builder: PipelineBuilder,
    kind: type[QuantileChain | AggregateGeneral],
    class_index: int,
    chain: Sequence[Cuboid],
    estimates: Estimates,
) -> None:
    """Partition by the chain's coarsest cuboid, so that every cell of the chain is in one bucket."""
    fields = tuple(dict.fromkeys(name for cuboid in reversed(chain) for name in cuboid))
    if kind is QuantileChain:
        fields += (VALUE,)
    exchange = Exchange(
        fields=fields,
        partition_by=chain[-1],
        buckets=builder.buckets(estimates.rows) if chain[-1] else 1,
        # Equal values of a quantile combine into one with a count. DuckDB needs the rows as they are.
        combine=kind is QuantileChain and builder.worth_combining(estimates, fields),
    )
    # Buckets are assigned by rows × cost, so each chain gets reducers in proportion to its cost.
    cost = chain_cost(estimates, chain)
    operator = kind(input=exchange, class_index=class_index, cuboids=tuple(chain), cost=cost)
    builder.scan_into(builder.add(operator, estimates.rows))


def _add_selection(
    builder: PipelineBuilder,
    class_index: int,
    cuboids: Sequence[Cuboid],
    estimates: Estimates,
    profile: KeyProfile | None,
    parts: int,
) -> None:
    builder.bounds[class_index], parts = _bounds(profile, parts) if profile else (_NO_BOUNDS, 1)
    dimensions = dimensions_of(cuboids)
    by_range = partial(Exchange, partition_by=(RANGE,), buckets=parts)
    requests = builder.add(
        RankRequests(input=by_range(fields=(CUBOID, *dimensions, RANGE), combine=False)), 0
    )
    combine = builder.worth_combining(estimates, (*dimensions, VALUE))
    pick = PickValues(
        input=by_range(fields=(RANGE, *dimensions, VALUE), combine=combine),
        class_index=class_index,
        cuboids=tuple(cuboids),
        requests=requests,
        cost=round(1 + _WALK_COST * len(cuboids), 2),
    )
    position = builder.add(pick, estimates.rows)
    builder.scan_into(position)
    builder.common[position] = profile.common if profile else ()
    partitioner = LatticePartitioner(
        builder,
        estimates.with_field(RANGE, Cardinality(distinct=parts, top_share=1 / parts)),
        partial(FindRanks, class_index=class_index, requests=requests),
        extra_fields=(RANGE,),
    )
    for operator in partitioner.add_all(cuboids, estimates.rows):
        builder.scan_into(operator)


def _bounds(profile: KeyProfile, parts: int) -> tuple[str, int]:
    """Up to `parts - 1` distinct values at even steps through the sample, and how many ranges they make."""
    boundaries = ranges.from_text(profile.boundaries)[0].drop_null()
    steps = boundaries.take(
        np.linspace(0, len(boundaries), min(parts, len(boundaries)), endpoint=False).astype(np.int32)[1:]
    )
    bounds = steps.take(np.unique(ordinals.ranks(steps), return_index=True)[1])
    return ranges.to_text([bounds]), len(bounds) + 1
