"""One side of a join, as a check of its keys reads it."""

from collections.abc import Collection, Sequence

from cubemill.engine.duck import quote
from cubemill.engine.query.model import DeclaredJoin, Grouping, Input, Origin
from cubemill.engine.record import Record
from cubemill.engine.sql_types import FLOATS, UNKNOWN


class JoinSide(Record):
    source: Input
    """With only the columns that the check needs. Its filter drops the rows that cannot join."""
    columns: tuple[str, ...]
    """The key's."""
    casts: tuple[str | None, ...]
    """The type that the join compares each as, where values that differ may then be equal."""

    @property
    def keys(self) -> list[str]:
        """As SQL."""
        names = (f"{self.source.name}.{quote(column)}" for column in self.columns)
        return [
            f"TRY_CAST({name} AS {to})" if to else name for name, to in zip(names, self.casts, strict=True)
        ]

    @property
    def label(self) -> str:
        return " and ".join(f"{self.source.table}.{column}" for column in self.columns)

    def unfiltered(self) -> "JoinSide":
        columns = tuple(each for each in self.source.columns if each.name in self.columns)
        source = self.source.model_copy(update={"columns": columns, "filter": None, "limits": ()})
        return self.model_copy(update={"source": source})


def join_side(
    grouping: Grouping,
    pairs: Sequence[tuple[Origin, Origin]],
    also_read: Collection[str] = (),
    condition: str | None = None,
) -> JoinSide:
    """`pairs` each have a column of this side's input, and the column that it is equated with."""
    whole = grouping.input(pairs[0][0].input)
    casts = {
        ours.column: _lossy_cast(_type_of(grouping, ours), _type_of(grouping, theirs))
        for ours, theirs in pairs
    }
    source = Input(
        name=whole.name,
        table=whole.table,
        columns=tuple(each for each in whole.columns if each.name in casts or each.name in also_read),
        splittable=True,
        filter=condition,
        limits=whole.limits if condition else (),
    )
    return JoinSide(source=source, columns=tuple(casts), casts=tuple(casts.values()))


def later_side(grouping: Grouping, join: DeclaredJoin) -> JoinSide:
    return join_side(grouping, [(later, earlier) for earlier, later in join.on])


def earlier_side(grouping: Grouping, join: DeclaredJoin) -> JoinSide:
    """Of a join whose key lies in just one of the earlier tables."""
    return join_side(grouping, join.on)


def _type_of(grouping: Grouping, origin: Origin) -> str:
    return next(each.type for each in grouping.input(origin.input).columns if each.name == origin.column)


def _lossy_cast(own: str, other: str) -> str | None:
    """'7' and '07' both equal the integer 7, and two large integers may equal one float."""
    if own == other or other == UNKNOWN:
        return None
    return other if own == "VARCHAR" or (other in FLOATS and own not in (*FLOATS, UNKNOWN)) else None
