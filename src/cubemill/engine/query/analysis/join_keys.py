"""The keys that a block's inputs can be partitioned on, as its links give them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from cubemill.engine.query.model import Block, EquiJoin, Expression, Grouping, Origin
from cubemill.engine.record import Record


class JoinKey(Record):
    """One partition function. Rows that join agree on it, so they meet wherever it sends them."""

    columns: dict[str, tuple[str, ...]]
    """By input."""
    types: tuple[str, ...]
    """What the columns are compared as."""


def join_keys(block: Block) -> list[JoinKey]:
    """Classes of equal columns. Those that span the same inputs form one composite key."""
    spine = {source.name for source in block.inputs if source.splittable}
    classes = EqualColumns(link for link in block.links if link.kind in ("inner", "full"))
    # A looked-up row must be wherever the row that looks for it is, but says nothing about other rows.
    # NOT IN depends on all of its subquery's rows, so that input is never cut by it.
    for link in block.links:
        if link.kind == "lookup" and link.left.input in spine:
            classes.class_of(link.left, link.type).append(link.right)

    by_inputs: dict[frozenset[str], list[tuple[str, Sequence[Origin]]]] = defaultdict(list)
    for kind, members in classes:
        if len(inputs := frozenset(member.input for member in members)) > 1:
            by_inputs[inputs].append((kind, members))
    return [
        JoinKey(
            columns={
                name: tuple(
                    next(each.column for each in members if each.input == name) for _, members in parts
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
    """Not when an input is linked twice to one class of columns, of which a key takes only the first."""
    equal = [
        (kind, {Origin(input=name, column=own[place]) for name, own in key.columns.items()})
        for key in join_keys(block)
        for place, kind in enumerate(key.types)
    ]
    return all(
        any(kind == link.type and {link.left, link.right} <= same for kind, same in equal)
        for link in block.links
    )


class EqualColumns:
    """Equality carries over only between links that compare as the same type, so each class has one.

    The order of the classes is that of the join keys, which a stored plan refers to by position.
    """

    def __init__(self, links: Iterable[EquiJoin]) -> None:
        self._classes: list[tuple[str, list[Origin]]] = []
        for link in links:
            left, right = self.class_of(link.left, link.type), self.class_of(link.right, link.type)
            if left is not right:
                left += right
                right.clear()

    def __iter__(self) -> Iterator[tuple[str, list[Origin]]]:
        """Each class, after its type."""
        return ((kind, columns) for kind, columns in self._classes if columns)

    def class_of(self, column: Origin, compared_as: str) -> list[Origin]:
        """The class itself, not a copy. A column that is in none starts one."""
        for kind, columns in self._classes:
            if kind == compared_as and column in columns:
                return columns
        self._classes.append((compared_as, started := [column]))
        return started
