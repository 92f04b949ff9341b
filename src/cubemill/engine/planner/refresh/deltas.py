"""Write the change in a grouping's rows as delta queries, each of which reads one input's change.

A join is linear in each input that can be read in parts. Changing the inputs one at a time gives

    new(a) ⋈ new(b) − old(a) ⋈ old(b)  =  Δa ⋈ old(b)  +  new(a) ⋈ Δb

in which no pair of rows is counted twice, even when both sides changed or are one table.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cubemill.engine.metadata.table_diff import difference
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.plan import DeltaQuery
from cubemill.engine.query.model import Grouping

_JOINED_ROW_COST = 0.3
"""Of a row that is read only to be joined with a change, relative to one that is aggregated too."""


@dataclass
class Deltas:
    delta_queries: list[DeltaQuery] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    """What the delta queries read besides the current tables, under names that none of those has."""
    rows_read: int = 0
    cost: float = 0
    """As a share of the cost of a rebuild."""


def deltas_of(
    grouping: Grouping, old: Mapping[str, Table], new: Mapping[str, Table], tracked: str | None
) -> Deltas:
    found, current = Deltas(), {source.name: str(source.table) for source in grouping.inputs}
    changed = {name: table for name, table in current.items() if has_changed(old[table], new[table])}
    total = max(1, sum(new[table].rows for table in current.values()))

    def named(table: Table, suffix: str) -> str:
        name = f"{table.name} ({suffix})"
        while name in new:
            name += "'"
        found.tables[name] = table.model_copy(update={"name": name})
        return name

    for position, (name, table) in enumerate(changed.items()):
        removed, added = difference(old[table], new[table])
        for delta, negative in ((added, False), (removed, True)):
            if not delta.rows:
                continue
            reads = current | {name: named(delta, "removed" if negative else "added")}
            for later, own in list(changed.items())[position + 1 :]:
                as_before = old[own].model_copy(update={"columns": new[own].columns, "layouts": ()})
                reads[later] = named(as_before, "before")
            inputs = tuple(each.model_copy(update={"table": reads[each.name]}) for each in grouping.inputs)
            block = grouping.model_copy(
                update={"name": f"{grouping.name}t{len(found.delta_queries)}", "inputs": inputs}
            )
            its_tracked = next((reads[each] for each, own in current.items() if own == tracked), None)
            found.delta_queries.append(DeltaQuery(block=block, negative=negative, tracked=its_tracked))
            rows = sum((found.tables.get(each) or new[each]).rows for each in reads.values())
            found.rows_read += rows
            found.cost += (
                delta.rows / max(1, new[table].rows) + _JOINED_ROW_COST * (rows - delta.rows) / total
            )
    return found


def has_changed(old: Table, new: Table) -> bool:
    return any(side.rows for side in difference(old, new))
