"""Choose how quantiles are found: by prefix chains, or by rank selection."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import ordinals, ranges
from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import Stream
from cubemill.engine.plan.profile import KeyProfile, Spread
from cubemill.engine.planner.aggregation.builder import FlowBuilder, count
from cubemill.engine.planner.aggregation.chains import chain_cost, fewest_chains, route_chain
from cubemill.engine.planner.aggregation.partitioning import Sharding
from cubemill.engine.query.model import Cuboid, dimensions_of

_MOST_CHAINED_CUBOIDS = 4096
_FEWEST_RANGES = 64
_NO_BOUNDS = ranges.to_text([pa.nulls(0)])
# In units of one row shuffled and sorted, as for a chain.
_ROW_COST = 1.2
_WALK_COST = 0.03
_COUNT_COST = 0.7
_CELL_COST = 4.0


def route_quantiles(
    builder: FlowBuilder,
    template: Stream,
    cuboids: Sequence[Cuboid],
    estimates: Estimates,
    profile: KeyProfile | None,
) -> None:
    """A cuboid whose largest cell would not fit in a task is found by selection, whatever the method."""
    rows, limit = estimates.rows, 8 * builder.resources.chunk_rows
    too_big = {each for each in cuboids if not each or estimates.heaviest((*each, VALUE), each) > limit}
    chainable = [cuboid for cuboid in cuboids if cuboid not in too_big]
    chains = fewest_chains(chainable) if len(chainable) <= _MOST_CHAINED_CUBOIDS else None
    parts = max(_FEWEST_RANGES, builder.buckets(rows))

    def selection_cost(selected: Sequence[Cuboid]) -> float:
        by_range = estimates.with_field(RANGE, Spread(distinct=parts, top_share=1 / parts))
        each = (
            _WALK_COST * rows
            + _COUNT_COST * by_range.cells((*cuboid, RANGE))
            + _CELL_COST * estimates.cells(cuboid)
            for cuboid in selected
        )
        return _ROW_COST * rows + sum(each) if selected else 0

    by_selection = selection_cost(cuboids)
    by_chains = rows * sum(chain_cost(estimates, chain) for chain in chains or ()) + selection_cost(
        list(too_big)
    )
    method = builder.options.holistic or ("chains" if by_chains < by_selection else "select")
    reason = f"chains would cost about {count(by_chains)} and selection {count(by_selection)}, in rows sorted"
    reason = "the request says so" if builder.options.holistic else reason
    if method == "select" or not chains:
        builder.decide("Quantiles", "rank selection", reason if chains else "these cuboids cannot be chained")
        _route_selection(builder, template, cuboids, estimates, profile, parts)
        return

    builder.decide("Quantiles", f"{len(chains)} prefix chains", reason)
    for chain in chains:
        route_chain(
            builder, template.model_copy(update={"step": "chain", "fields": (VALUE,)}), chain, estimates
        )
    if too_big:
        builder.decide(
            "Largest cells",
            f"rank selection for {len(too_big)} of the cuboids",
            "no task gets all of their values",
        )
        _route_selection(builder, template, sorted(too_big), estimates, profile, parts)


def route_general(builder: FlowBuilder, template: Stream, cuboids: Sequence[Cuboid], functions: str) -> None:
    if len(cuboids) > _MOST_CHAINED_CUBOIDS:
        raise InvalidRequest(
            f"{functions} can be taken over at most {_MOST_CHAINED_CUBOIDS:,} grouping sets."
        )
    chains = fewest_chains(cuboids)
    for chain in chains:
        route_chain(builder, template.model_copy(update={"combine": False}), chain, builder.estimates)


def _route_selection(
    builder: FlowBuilder,
    template: Stream,
    cuboids: Sequence[Cuboid],
    estimates: Estimates,
    profile: KeyProfile | None,
    parts: int,
) -> None:
    builder.bounds[template.family], parts = _bounds(profile, parts) if profile else (_NO_BOUNDS, 1)
    dimensions = dimensions_of(cuboids)
    by_range = estimates.with_field(RANGE, Spread(distinct=parts, top_share=1 / parts))
    shared = {"shard": (RANGE,), "buckets": parts}
    asking = {"step": "requests", "fields": (CUBOID, *dimensions, RANGE), "combine": False}
    requests = builder.add(template.model_copy(update=shared | asking), 0)
    picking = {
        "step": "pick",
        "fields": (RANGE, *dimensions, VALUE),
        "combine": builder.worth_combining(estimates, (*dimensions, VALUE)),
        "cuboids": tuple(cuboids),
        "paired": requests,
        "cost": round(1 + _WALK_COST * len(cuboids), 2),
    }
    builder.feed(builder.add(template.model_copy(update=shared | picking), estimates.rows))
    ranking = template.model_copy(update={"step": "rank", "fields": (RANGE,), "requests": requests})
    for stream in Sharding(builder, by_range, ranking).route(cuboids, estimates.rows):
        builder.feed(stream)


def _bounds(profile: KeyProfile, parts: int) -> tuple[str, int]:
    """Up to `parts - 1` distinct values at even steps through the sample, and the ranges that they make."""
    marks = ranges.from_text(profile.marks)[0].drop_null()
    steps = marks.take(
        np.linspace(0, len(marks), min(parts, len(marks)), endpoint=False).astype(np.int32)[1:]
    )
    bounds = steps.take(np.unique(ordinals.ranks(steps), return_index=True)[1])
    return ranges.to_text([bounds]), len(bounds) + 1
