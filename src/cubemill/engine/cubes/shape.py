"""See a query as a cube: its dimensions, measures and cuboids."""

from collections.abc import Mapping
from dataclasses import dataclass

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Block, Grouping, Output, Query, Selection
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.semantics import Semantics
from cubemill.engine.record import Record, cached_per_record


class CubeShape(Record):
    dimensions: tuple[Column, ...]
    measures: tuple[Column, ...]
    cuboids: tuple[tuple[str, ...], ...]
    """Each as the names of the dimensions that it keeps."""


@dataclass(frozen=True, eq=False)
class Cube:
    """Compared by identity, which makes it a cheap key. `as_cube` gives equal queries the same one."""

    earlier: tuple[Block, ...]
    grouping: Grouping
    dimensions: tuple[str, ...]
    """The user's name for each of the grouping's dimensions."""
    measures: Mapping[str, Output]
    """The selected columns that hold an aggregate, by the user's names."""
    aggregates: Mapping[str | None, frozenset[int]]
    """Which of the grouping's measures each of those reads. HAVING's are under None."""
    semantics: Semantics

    @property
    def time_levels(self) -> dict[str, int]:
        """Each one's position among the dimensions."""
        levels = self.semantics.time.level_names if self.semantics.time else ()
        return {level: self.dimensions.index(level) for level in levels}


def describe_cube(query: Query) -> CubeShape:
    """Raise InvalidRequest if the query cannot be a cube."""
    cube = as_cube(query)
    dimensions = zip(cube.dimensions, cube.grouping.dimensions, strict=True)
    return CubeShape(
        dimensions=tuple(Column(name=name, type=dimension.type) for name, dimension in dimensions),
        measures=tuple(Column(name=name, type=output.type) for name, output in cube.measures.items()),
        cuboids=tuple(
            tuple(cube.dimensions[i] for i in kept) for kept in dict.fromkeys(cube.grouping.cuboids)
        ),
    )


@cached_per_record
def as_cube(query: Query) -> Cube:
    *earlier, grouping = _up_to_the_grouping(query)
    assert isinstance(grouping, Grouping)
    # Outputs past the user's columns are only sort keys.
    selected = list(zip((column.name for column in query.columns), grouping.outputs, strict=False))
    names = [name for name, _ in selected]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InvalidRequest(
            f'A cube\'s columns need different names, and "{repeated}" is used twice. Rename one with AS.'
        )
    first_names = {output.sql: name for name, output in reversed(selected)}
    for position, dimension in enumerate(grouping.dimensions):
        if f"d{position}" not in first_names:
            raise InvalidRequest(
                "A cube must select each GROUP BY key as it is, so that slices can name it. "
                f"Select {dimension.label}."
            )
    *read, by_having = _aggregates_read([*(output.sql for _, output in selected), grouping.having or "true"])
    measures = {name: output for (name, output), aggregates in zip(selected, read, strict=True) if aggregates}
    return Cube(
        earlier=tuple(earlier),
        grouping=grouping,
        dimensions=tuple(first_names[f"d{position}"] for position in range(len(grouping.dimensions))),
        measures=measures,
        aggregates={None: by_having, **dict(zip(names, read, strict=True))},
        semantics=query.semantics or Semantics(),
    )


def _up_to_the_grouping(query: Query) -> tuple[Block, ...]:
    if query.reads_clock:
        raise InvalidRequest(
            "A cube cannot use now(), current_date or the like, since it is refreshed only when its tables "
            "change. Make the date a dimension, and filter it in a slice."
        )
    last = query.blocks[-1]
    if isinstance(last, Selection) and not last.only_sorts:
        raise InvalidRequest(
            "A cube must be a SELECT that aggregates, followed by nothing but HAVING and ORDER BY: no LIMIT, "
            "window, QUALIFY, subquery or UNION over its cells. "
            "Run this as a job, or order and limit a slice."
        )
    return query.blocks[:-1] if isinstance(last, Selection) else query.blocks


def _aggregates_read(expressions: list[str]) -> list[frozenset[int]]:
    def read(sql: str) -> frozenset[int]:
        names = [sql] if sql.isidentifier() else _columns(sql)
        return frozenset(int(name[1:]) for name in names if name.startswith("m"))

    return [read(sql) for sql in expressions]


def _columns(sql: str) -> list[str]:
    return [
        node["column_names"][0] for node in tree.walk(syntax.parse(f"SELECT {sql}")) if "column_names" in node
    ]
