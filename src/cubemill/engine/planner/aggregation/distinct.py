"""Route a distinct or two-level measure: by member, with hot members cut further by dimensions."""

from collections.abc import Sequence

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import HotKeys, Stream
from cubemill.engine.plan.profile import KeyProfile, Spread
from cubemill.engine.planner.aggregation.builder import FlowBuilder, count
from cubemill.engine.planner.aggregation.partitioning import Sharding
from cubemill.engine.query.model import Cuboid, dimensions_of

# A member's rows cost more than a mergeable row, because each is looked at once for every cuboid.
_COST_PER_CUBOID = 0.05


def route_members(
    builder: FlowBuilder,
    template: Stream,
    cuboids: Sequence[Cuboid],
    estimates: Estimates,
    profile: KeyProfile | None,
) -> None:
    """`estimates` has the member as its VALUE field."""
    rows = estimates.rows
    common = profile.common if profile else ()
    builder.common += common
    hot = {each.hash: each.share for each in common if each.share > builder.hot_share(rows)}
    local = builder.locality.holds_members(plan_aggregation(builder.grouping).classes[template.family].column)
    if local:
        hot = {member: size / max(rows, size) for member, size in builder.locality.split.items()}
    fields = (*dimensions_of(cuboids), VALUE)
    cold = {
        "fields": fields,
        "shard": (VALUE,),
        "buckets": builder.buckets(rows),
        "local": local,
        "combine": local or builder.worth_combining(estimates, fields),
        "cuboids": tuple(cuboids),
        "cost": round(1 + _COST_PER_CUBOID * len(cuboids), 2),
    }
    builder.feed(builder.add(template.model_copy(update=cold), rows), "cold" if hot else "all")
    builder.decide(
        "Members",
        "aggregate them where they are" if local else "shuffle rows by member",
        f"each of about {count(estimates.spreads[VALUE].distinct)} members is in one task, so cells add; "
        "dimensions that prove to be fixed for a member are rolled up afterwards",
    )
    if not hot:
        return

    share = sum(hot.values())
    among = estimates.with_field(
        VALUE, Spread(distinct=len(hot), top_share=max(hot.values()) / share), rows * share
    )
    builder.hot[template.family] = HotKeys(fields=(VALUE,), hashes=tuple(hot))
    by_member = template.model_copy(update={"fields": (VALUE,), "shard": (VALUE,)})
    for stream in Sharding(builder, among, by_member).route(cuboids, among.rows):
        builder.feed(stream, "hot")
    builder.decide(
        "Hot members",
        f"merge the rows of {len(hot)} in the map, and shard them by dimensions too where need be",
        f"they have {share:.0%} of the sample's rows",
    )
