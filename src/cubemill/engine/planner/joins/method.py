"""Choose how a block's inputs are joined: the cheapest method that applies, unless the request names one."""

import math
from dataclasses import dataclass, replace

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.distribution import Units
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.planner.joins import costs
from cubemill.engine.planner.joins.co_partitioning import co_partitioned_layouts
from cubemill.engine.planner.joins.shares import MOST_POINTS, Shares, choose_shares, copies_of
from cubemill.engine.query.analysis.join_keys import join_keys, keys_cover_equi_joins
from cubemill.engine.query.model import Block, Grouping

_NEEDS = {
    "broadcast": "every input but the largest to fit in a task, and that one not to be NULL-padded",
    "mesh": "an aggregate over an inner join of two inputs on equal columns, with no other condition or "
    "expression that names both",
    "one_phase": "an equality between columns of two inputs",
    "sequential": "equalities between columns, and inner joins alone if there are more than two inputs",
}


@dataclass(frozen=True)
class Method:
    name: str
    cost: float
    driver: str | None = None
    units: Units | None = None
    shares: Shares | None = None
    first: tuple[str, str] | None = None
    """The inputs to join ahead of the rest."""


@dataclass(frozen=True)
class JoinChooser:
    statistics: Statistics
    options: Options
    resources: Resources
    retries: int = 0
    """How many earlier plans ran out of memory. Each makes the grid four times as fine."""

    def methods(self, block: Block, graph: JoinGraph) -> list[Method]:
        """Those that apply, the chosen one first."""
        found = {method.name: method for method in self._direct(graph)}
        if driver := _largest(graph):
            units = co_partitioned_layouts(block, block.input(driver), self.statistics.tables)
            if units and costs.broadcast_fits(graph, units.layouts, self.resources):
                morsels = math.ceil(graph.sizes[driver].stored / self.resources.chunk_rows)
                cost = costs.hash_join(graph, {}, units.layouts, self._tasks(graph), morsels)
                if "one_phase" not in found or cost < found["one_phase"].cost:
                    found["one_phase"] = Method("one_phase", cost, units=units)
        if shuffled := found.get("one_phase"):
            if len(graph.sizes) == 2 and self.options.join == "sequential":
                found["sequential"] = replace(shuffled, name="sequential")
            elif len(graph.sizes) > 2 and isinstance(block, Grouping) and block.conditions is not None:
                found["sequential"] = self._sequential(graph)
        found = {
            name: replace(each, cost=each.cost + _handover(block, graph)) for name, each in found.items()
        }
        if shuffled and can_mesh(block):
            moved = 0 if shuffled.units else costs.grid(graph, dict.fromkeys(graph.sizes, 1))
            found["mesh"] = replace(shuffled, name="mesh", cost=moved + costs.mesh_join(graph))

        if "broadcast" in found and _aggregates_by_join_key(block):
            # The other methods leave each key's rows together, and this one must shuffle what it has joined.
            later = costs.STAGE + graph.rows * costs.SHUFFLE_CELL
            found["broadcast"] = replace(found["broadcast"], cost=found["broadcast"].cost + later)

        if self.retries and len(found) > 1:
            found.pop("broadcast", None)
        forced = self.options.join
        if forced and forced not in found:
            raise InvalidRequest(f'The join method "{forced}" cannot apply here: it needs {_NEEDS[forced]}.')
        return sorted(found.values(), key=lambda method: (method.name != forced, method.cost))

    def _direct(self, graph: JoinGraph) -> list[Method]:
        methods, tasks, driver = [], self._tasks(graph), _largest(graph)
        if driver and costs.broadcast_fits(graph, [driver], self.resources):
            morsels = costs.split_morsels(graph.sizes[driver], tasks, self.resources)
            methods.append(
                Method("broadcast", costs.hash_join(graph, {}, [driver], tasks, morsels), driver=driver)
            )
        if any(len(key) > 1 for key in graph.keys):
            shares = choose_shares(graph, min(tasks * 4**self.retries, MOST_POINTS), self.resources)
            copies = copies_of(graph, shares)
            if costs.broadcast_fits(graph, copies, self.resources):
                cost = costs.grid(graph, copies) + costs.hash_join(
                    graph, copies, copies, tasks, math.prod(shares)
                )
                methods.append(Method("one_phase", cost, shares=shares))
        return methods

    def _sequential(self, graph: JoinGraph) -> Method:
        """Join the pair with the smallest result, store it, and go on by the cheapest method."""
        pair = graph.smallest_pair()
        rest = graph.joining(pair)
        stored = rest.sizes[pair[0]]
        later = [self._sequential(rest)] if len(rest.sizes) > 2 else []
        cost = costs.STAGE + stored.rows * stored.columns * costs.STORE_VALUE
        for choices in (self._direct(graph.only(pair)), self._direct(rest) + later):
            cost += min((method.cost for method in choices), default=math.inf)
        return Method("sequential", cost, first=pair)

    def _tasks(self, graph: JoinGraph) -> int:
        return self.options.partitions or self.resources.tasks_for(graph.stored)


def can_mesh(block: Block) -> bool:
    if not isinstance(block, Grouping) or block.conditions is None or len(block.inputs) != 2:
        return False
    classes = plan_aggregation(block).classes
    named = [
        each.inputs
        for each in (
            *block.dimensions,
            *(aggregate_class.value for aggregate_class in classes if aggregate_class.value),
        )
    ]
    named += [
        tuple({name for each in column.arguments for name in each.inputs})
        for aggregate_class in classes
        for column in aggregate_class.partial_states
    ]
    return (
        len(join_keys(block)) == 1
        and keys_cover_equi_joins(block)
        and all(condition.link or len(condition.inputs) < 2 for condition in block.conditions)
        and all(len(inputs) < 2 for inputs in named)
    )


def _aggregates_by_join_key(block: Block) -> bool:
    if not isinstance(block, Grouping):
        return False
    linked = {origin for link in block.links for origin in (link.left, link.right)}
    in_every_cuboid = set.intersection(*map(set, block.cuboids))
    members = [
        aggregate_class.column
        for aggregate_class in plan_aggregation(block).classes
        if aggregate_class.kind == "distinct"
    ]
    return not linked.isdisjoint([*members, *(block.dimensions[index].origin for index in in_every_cuboid)])


def _largest(graph: JoinGraph) -> str | None:
    splittable = {name: size for name, size in graph.sizes.items() if size.splittable}
    return max(
        splittable, key=lambda name: costs.read(splittable[name]) + splittable[name].rows, default=None
    )


def _handover(block: Block, graph: JoinGraph) -> float:
    """Each joined row is handed over as values, which must then be encoded."""
    values = (
        len(block.dimensions) + len(block.measures) if isinstance(block, Grouping) else len(block.columns)
    )
    return graph.rows * values * (costs.OWN_VALUE if graph.own_hash_join else costs.SQL_VALUE)
