"""Turn a join method into a block's distribution, and give the reasons."""

from collections.abc import Iterator, Mapping, Sequence

from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.distribution import Distribution, Grid, Splits, Units, Whole
from cubemill.engine.plan.plan import Decision
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.pruning import predicates_on, units_that_may_pass
from cubemill.engine.planner.joins.hot_keys import axis_for
from cubemill.engine.planner.joins.method import Method
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Block, Grouping, Input


def distribution_for(
    block: Block, method: Method | None, label: str, tasks: int, profile: Profile
) -> Distribution:
    if method is None:
        splittable = len(block.inputs) == 1 and block.inputs[0].splittable
        return Splits(driver=block.inputs[0].name) if splittable else Whole()
    if method.shares is None:
        return method.units or Splits(driver=str(method.driver))
    partitioning = [
        (key, share) for key, share in zip(join_keys(block), method.shares, strict=True) if share > 1
    ]
    axes = tuple(axis_for(block, key, share, tasks, profile) for key, share in partitioning)
    partitioned = [
        source.name for source in block.inputs if any(source.name in axis.key.columns for axis in axes)
    ]
    return Grid(
        axes=axes, stages={name: f"map-{label}-{position + 1}" for position, name in enumerate(partitioned)}
    )


def explain_join(
    block: Block, methods: Sequence[Method], distribution: Distribution | None, forced: bool
) -> Iterator[Decision]:
    """`distribution` is None when two inputs are joined first."""
    topic = f"Join of {names_of(block.inputs)}"
    if not methods:
        yield Decision(
            topic=topic, choice="in one task", reason="its inputs can be neither co-partitioned nor broadcast"
        )
        return
    chosen = methods[0]
    costs = ", ".join(
        f"{each.name} {each.cost / 1e9:.2g} s" for each in sorted(methods, key=lambda each: each.cost)
    )
    reason = f"the estimated work is: {costs}"
    if forced:
        reason = f"the request says so; {reason}"
    yield Decision(topic=topic, choice=f"{chosen.name}: {_how(block, chosen, distribution)}", reason=reason)
    for axis in distribution.axes if isinstance(distribution, Grid) else ():
        if axis.salted:
            source = block.input(axis.salted)
            yield Decision(
                topic="Hot join keys",
                choice=f"salt the rows of {len(axis.hot)} in {names_of([source])} over {axis.copies} points",
                reason="each has more of the sample's rows than one reducer should take",
            )


def explain_layouts(
    block: Block, distribution: Distribution, tables: Mapping[str, Table], *, mesh: bool
) -> Iterator[Decision]:
    for name, position in distribution.layouts.items() if isinstance(distribution, Units) else ():
        source = block.input(name)
        layout, topic = tables[str(source.table)].layouts[position], f"Layout of {source.table}"
        units, order, key = len(layout.units), layout.spec.order, ", ".join(layout.spec.partition_by)
        deltas = f", {layout.delta_units:,} of them delta units" if layout.delta_units else ""
        yield Decision(
            topic=topic,
            choice=f"reuse its {units:,} units{deltas}, partitioned by ({key})",
            reason="its rows then need no shuffle by that key, and a filter can skip some",
        )
        if skipped := units - int(units_that_may_pass(layout, source).sum()):
            yield Decision(
                topic=topic, choice=f"skip {skipped:,} of the units", reason="their ranges fail the filter"
            )
        if predicates_on(source, order[0]):
            yield Decision(
                topic=topic,
                choice=f"find the filter's range of {order[0]} in each unit by binary search",
                reason=f"the units are sorted by {order[0]}",
            )
        if mesh and _joins_in_order(block, name, order):
            yield Decision(
                topic=topic,
                choice="join its rows without sorting them, wherever no delta unit breaks their order",
                reason="the units are sorted by the join key",
            )


def _joins_in_order(block: Block, name: str, order: tuple[str, ...]) -> bool:
    """The mesh join sorts by the dimensions too if a join column is one of them."""
    assert isinstance(block, Grouping)
    columns = join_keys(block)[0].columns
    origins = filter(None, (dimension.origin for dimension in block.dimensions))
    groups_by_key = any(origin.column in columns[origin.input] for origin in origins)
    return order[: len(columns[name])] == columns[name] and not groups_by_key


def names_of(sources: Sequence[Input]) -> str:
    return ", ".join(source.table or "earlier rows" for source in sources) or "no table"


def _how(block: Block, method: Method, distribution: Distribution | None) -> str:
    partitioned: Sequence[str] = ()
    match distribution:
        case Splits():
            partitioned, how = [distribution.driver], "split {}"
        case Units():
            partitioned, how = list(distribution.layouts), "read {} unit by unit"
        case Grid():
            axes = (
                f"({', '.join(next(iter(axis.key.columns.values())))}) ×{axis.share}"
                for axis in distribution.axes
            )
            partitioned, how = list(distribution.stages), "shuffle {} by " + " and ".join(axes)
        case _:
            return f"first {names_of([block.input(name) for name in method.first or ()])}"
    rest = [source for source in block.inputs if source.name not in partitioned]
    how = how.replace("{}", names_of([block.input(name) for name in partitioned]), 1)
    return how + (f"; broadcast {names_of(rest)}" if rest else "")
