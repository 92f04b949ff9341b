"""The classes of columns that a block's links make equal."""

from collections.abc import Iterable, Iterator

from cubemill.engine.query.model import Link, Origin


class EqualColumns:
    """Equality carries over only between links that compare as the same type, so each class has one.

    The order of the classes is that of the join keys, which a stored plan refers to by position.
    """

    def __init__(self, links: Iterable[Link]) -> None:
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
