"""Derive the keys that a block's inputs can be co-partitioned on from its equi-join predicates.

`a.x = b.x AND b.x = c.x` gives one key over a, b and c. `a.x = b.x AND a.y = b.y` gives one composite key.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from cubemill.engine.query.model import Block, EquiJoin, Expression, Grouping, Origin
from cubemill.engine.record import Record


class JoinKey(Record):
    """Columns that are equal in rows that join, so that partitioning by them brings such rows together."""

    columns: dict[str, tuple[str, ...]]
    """By input."""
    types: tuple[str, ...]
    """What the columns are compared as."""


def join_keys(block: Block) -> list[JoinKey]:
    """One key for each equivalence class of columns. Classes over the same inputs form one composite key."""
    splittable = {source.name for source in block.inputs if source.splittable}
    classes = EqualColumns(join for join in block.links if join.kind in ("inner", "full"))
    # A lookup's right column follows its left one, but does not make other columns equal.
    # NOT IN depends on all of its subquery's rows, so it never partitions that input.
    for join in block.links:
        if join.kind == "lookup" and join.left.input in splittable:
            classes.class_of(join.left, join.type).append(join.right)

    by_inputs: dict[frozenset[str], list[tuple[str, Sequence[Origin]]]] = defaultdict(list)
    for kind, columns in classes:
        if len(inputs := frozenset(column.input for column in columns)) > 1:
            by_inputs[inputs].append((kind, columns))
    return [
        JoinKey(
            columns={
                name: tuple(
                    next(each.column for each in columns if each.input == name) for _, columns in parts
                )
                for name in sorted(inputs)
            },
            types=tuple(kind for kind, _ in parts),
        )
        for inputs, parts in by_inputs.items()
    ]


def sole_input(expression: Expression, grouping: Grouping) -> str | None:
    """The input whose rows alone give an expression's values, if there is one."""
    if expression.origin:
        return expression.origin.input
    return expression.inputs[0] if grouping.conditions is not None and len(expression.inputs) == 1 else None


def can_hash_join(block: Block) -> bool:
    """Whether the block is a grouping over inner joins in which equalities connect every input."""
    if not isinstance(block, Grouping) or block.conditions is None or len(block.inputs) < 2:
        return False
    reached, keys = {block.inputs[0].name}, join_keys(block)
    for _ in keys:
        reached |= {name for key in keys if not reached.isdisjoint(key.columns) for name in key.columns}
    return len(reached) == len(block.inputs)


def keys_cover_equi_joins(block: Block) -> bool:
    """Whether equal join keys imply every equi-join predicate.

    Not so for `a.x = b.k AND a.y = b.k`: one class then has two columns of a, and a key takes only the first.
    """
    equal = [
        (kind, {Origin(input=name, column=own[place]) for name, own in key.columns.items()})
        for key in join_keys(block)
        for place, kind in enumerate(key.types)
    ]
    return all(
        any(kind == join.type and {join.left, join.right} <= same for kind, same in equal)
        for join in block.links
    )


class EqualColumns:
    """Equivalence classes of columns under equi-join predicates.

    Equality is transitive only among predicates that compare as the same type, so each class has one type.
    The order of the classes is that of the join keys, which a stored plan refers to by position.
    """

    def __init__(self, joins: Iterable[EquiJoin]) -> None:
        self._classes: list[tuple[str, list[Origin]]] = []
        for join in joins:
            left, right = self.class_of(join.left, join.type), self.class_of(join.right, join.type)
            if left is not right:
                left += right
                right.clear()

    def __iter__(self) -> Iterator[tuple[str, list[Origin]]]:
        """Yield each class's type and columns."""
        return ((kind, columns) for kind, columns in self._classes if columns)

    def class_of(self, column: Origin, compared_as: str) -> list[Origin]:
        """The class itself, not a copy. A column that is in none starts one."""
        for kind, columns in self._classes:
            if kind == compared_as and column in columns:
                return columns
        self._classes.append((compared_as, started := [column]))
        return started
