"""See a query as a cube: its dimensions, measures and cuboids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Block, Cuboid, Grouping, Output, Query, Selection
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.semantics import Derived, Semantics
from cubemill.engine.query.spec.derived import cell_column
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
    """The selected columns that hold an aggregate, and the derived measures, by the user's names."""
    aggregates: Mapping[str | None, frozenset[int]]
    """Which of the grouping's measures each of those reads. HAVING's are under None."""
    terms: Mapping[str, frozenset[int]]
    """Which of the semantics' terms each derived measure reads."""
    semantics: Semantics

    @property
    def time_levels(self) -> dict[str, int]:
        """Each one's position among the dimensions."""
        levels = self.semantics.time.level_names if self.semantics.time else ()
        return {level: self.dimensions.index(level) for level in levels}

    def fixed_by(self, cuboid: Cuboid) -> set[int]:
        """Its dimensions, and the time levels that they fix. Grouping by any of those as well splits no cell.

        An hour fixes nothing, since a zone may have changed its date in the middle of one.
        """
        time, levels = self.semantics.time, self.time_levels
        kept = [level for level in levels if levels[level] in cuboid and level != "hour"]
        return {*cuboid, *(levels[fixed] for level in kept if time for fixed in time.fixed_by(level))}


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
    read = [_positions("m", _columns(output.sql)) for _, output in selected]
    by_having = _positions("m", _columns(grouping.having or "true"))
    measures = {name: output for (name, output), aggregates in zip(selected, read, strict=True) if aggregates}
    cube = Cube(
        earlier=tuple(earlier),
        grouping=grouping,
        dimensions=tuple(first_names[f"d{position}"] for position in range(len(grouping.dimensions))),
        measures=measures,
        aggregates={None: by_having, **dict(zip(names, read, strict=True))},
        terms={},
        semantics=query.semantics or Semantics(),
    )
    return with_derived(cube, cube.semantics.derived)


def with_derived(cube: Cube, derived: Sequence[Derived]) -> Cube:
    """Add measures whose terms the cube's semantics list. All keep the order that the details have."""
    if not derived:
        return cube
    read = {each.name: _columns(each.sql) for each in derived}
    measures = {**cube.measures, **{each.name: Output(**vars(each)) for each in derived}}
    return replace(
        cube,
        measures={name: measures[name] for name, _ in cube.semantics.details if name in measures},
        aggregates={**cube.aggregates, **{name: _positions("m", columns) for name, columns in read.items()}},
        terms={**cube.terms, **{name: _positions("t", columns) for name, columns in read.items()}},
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


def _columns(sql: str) -> set[str]:
    nodes = [tree.column(sql)] if sql.isidentifier() else tree.walk(*syntax.parse_expressions([sql]))
    return {name for node in nodes if (name := cell_column(node))}


def _positions(prefix: str, columns: set[str]) -> frozenset[int]:
    return frozenset(int(name[1:]) for name in columns if name.startswith(prefix))
