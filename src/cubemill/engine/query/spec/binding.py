"""Bind a spec: write it as SQL, bind that, and then put in the cuboids and two-level measures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from cubemill.engine.duck import quote
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.lowering import cell_expressions, measures
from cubemill.engine.query.lowering.blocks import build_query
from cubemill.engine.query.lowering.counting_once import count_rows_once
from cubemill.engine.query.model import MAX_DIMENSIONS, Grouping, Measure, Query
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.bounds import CEILINGS, DEFAULTS, Bounds
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.spec.cuboids import Hierarchy, spec_cuboids
from cubemill.engine.query.spec.hidden_names import names_in, write_out
from cubemill.engine.query.spec.model import Dimension, Level, PerMember, Spec
from cubemill.engine.query.spec.text import FromClause, Piece, Text, blaming, expression
from cubemill.engine.query.sql import bounded_depth, checked

GROUPING_ID_COLUMN = "grouping_id"
_STAND_IN = "any_value"

# INNER is a keyword, so the bare word needs quotes, except inside a string.
_BARE_INNER = re.compile(r"""('[^']*'|"[^"]*")|\binner\b""", re.IGNORECASE)


def bind_plain_spec(spec: Spec, tables: Mapping[str, Table], bounds: Bounds = DEFAULTS) -> Query:
    """Give a column for each level and each measure, then `grouping_id`. Errors name the field at fault."""
    try:
        with bounded_depth():
            return bounds.check_cuboids(_Binding(spec, Statement(tables, bounds)).query())
    except Fault as fault:
        raise InvalidRequest(fault.detail) from fault


class _Binding:
    def __init__(self, spec: Spec, statement: Statement) -> None:
        self._spec = spec
        self._statement = statement
        self._source = FromClause(spec, self._statement)
        self._names: list[str] = []
        self._levels: dict[str, Piece] = {}
        self._cuboids = spec_cuboids(spec, self._read_dimensions())
        self._measures: dict[str, Piece] = {}
        self._two_level: dict[str, tuple[Piece, Piece, str]] = {}
        self._read_measures()
        self._hidden = self._hidden_names()
        self._where = expression("where", spec.where) if spec.where else None
        self._having = expression("having", spec.having) if spec.having else None

    def query(self) -> Query:
        outer = self._outer_measures()
        selected = {
            **self._levels,
            **self._measures,
            **{name: self._stand_in(name, outer[name]) for name in outer},
        }
        named = [(name, selected[name]) for name in self._names]
        with self._checking(named, self._having) as (query, _):
            bound = build_query(
                self._arranged(query, outer), [*self._names, GROUPING_ID_COLUMN], self._statement
            )
        joins = self._source.joins
        return count_rows_once(bound, joins) if any(join.relationship for join in joins) else bound

    @contextmanager
    def _checking(
        self, named: Sequence[tuple[str, Piece]], having: Piece | None
    ) -> Iterator[tuple[Node, tuple[Column, ...]]]:
        """Yield a checked statement and its columns. A fault, in the block too, is traced to its field."""
        text = self._text(named, list(self._two_level), having)
        try:
            yield checked(text.sql, self._statement)
        except Fault as fault:
            raise text.blame(fault) or self._blame_by_trial(fault, named, having) from fault

    def _outer_measures(self) -> dict[str, Measure]:
        """Bind each two-level measure's `outer`. The measures that may read one must wait for its type."""
        if not self._two_level:
            return {}
        named = list(self._levels.items())
        waiting: set[str] = set()
        for name in self._names[len(self._levels) :]:
            if name in self._two_level or not waiting.isdisjoint(self._bare_names(self._measures[name])):
                waiting.add(fold(name))
            else:
                named.append((name, self._measures[name]))
        with self._checking(named, None) as (_, columns):
            inner_types = [column.type for column in columns[len(named) + 1 :: 2]]
        return {
            name: _outer_measure(f"measures.{name}.outer", outer, inner_type)
            for (name, (_, _, outer)), inner_type in zip(self._two_level.items(), inner_types, strict=True)
        }

    def _bare_names(self, piece: Piece) -> set[str]:
        """Those in an expression that are no table's column, and so may be earlier measures."""
        nodes = tree.walk(syntax.parse(f"SELECT {piece.sql}"))
        names = {node["column_names"][0] for node in nodes if "column_names" in node}
        return {fold(name) for name in names if fold(name) in self._hidden or not self._source.column(name)}

    def _hidden_names(self) -> set[str]:
        """Those that SQL would take for a column or a table. One that a level reads keeps that meaning."""
        plain = {name for name, piece in self._levels.items() if piece.written is None}
        hidden = {fold(name) for name in self._names if name not in plain and self._source.has(name)}
        return hidden and hidden - names_in(self._levels.values())

    def _stand_in(self, name: str, outer: Measure) -> Piece:
        """An aggregate of a two-level measure's type, by which DuckDB checks the formulas that read it."""
        mark = syntax.text_literal(f"\x1f{name}")
        return Piece(
            f"measures.{name}", f"{_STAND_IN}(CAST(NULL AS {outer.type})) FILTER (WHERE {mark} = '')"
        )

    def _claim(self, name: str, field: str) -> None:
        if fold(name) in (*map(fold, self._names), GROUPING_ID_COLUMN):
            raise InvalidRequest(f'{field}: The result already has a column "{name}". Choose another name.')
        self._names.append(name)

    def _read_dimensions(self) -> dict[str, Hierarchy]:
        dimensions: dict[str, Hierarchy] = {}
        for position, written in enumerate(self._spec.dimensions):
            field = f"dimensions[{position}]"
            dimension = Dimension(name=written) if isinstance(written, str) else written
            if dimension.levels and dimension.sql:
                raise InvalidRequest(f"{field}: Give either sql or levels.")
            if dimension.name in dimensions:
                raise InvalidRequest(f'{field}: There is already a dimension "{dimension.name}".')
            places = {f"{field}.levels[{i}]": level for i, level in enumerate(dimension.levels or ())}
            dimensions[dimension.name] = dict(
                self._read_level(*pair) for pair in (places or {field: dimension}).items()
            )
        if len(self._levels) > MAX_DIMENSIONS:
            raise InvalidRequest(f"dimensions: A spec can have at most {MAX_DIMENSIONS} levels in all.")
        return dimensions

    def _read_level(self, field: str, written: str | Level) -> tuple[str, int]:
        level = Level(name=written) if isinstance(written, str) else written
        self._claim(level.name, field)
        with blaming(field):
            piece = (
                expression(f"{field}.sql", level.sql)
                if level.sql
                else Piece(field, self._source.require(level.name))
            )
        self._levels[level.name] = piece
        return level.name, len(self._levels) - 1

    def _read_measures(self) -> None:
        for name, measure in self._spec.measures.items():
            field = f"measures.{name}"
            self._claim(name, field)
            if isinstance(measure, PerMember):
                column = self._source.column(measure.per)
                per = Piece(f"{field}.per", column) if column else expression(f"{field}.per", measure.per)
                self._two_level[name] = per, expression(f"{field}.inner", measure.inner), measure.outer
            else:
                assert isinstance(measure, str)
                self._measures[name] = expression(field, measure)
        if not self._names:
            raise InvalidRequest("A spec needs at least one dimension or measure.")

    def _text(
        self, named: Sequence[tuple[str, Piece]], two_level: Sequence[str], having: Piece | None
    ) -> Text:
        """Select levels and measures by name, then each two-level measure's `per` and `inner`."""
        parts: list[str | Piece] = ["SELECT "]
        for name, piece in write_out(named, self._hidden):
            parts += [piece, " AS ", Piece(piece.field, quote(name)), ", "]
        for name in two_level:
            per, inner, _ = self._two_level[name]
            parts += ["count(", per, "), ", inner, ", "]
        parts += ["NULL", *self._source.parts]
        if self._where:
            parts += [" WHERE ", self._where]
        keys = [str(position + 1) for position, (name, _) in enumerate(named) if name in self._levels]
        parts.append(f" GROUP BY {', '.join(keys) or '()'}")
        return Text(*parts, *((" HAVING ", having) if having else ()))

    def _arranged(self, query: Node, outer: Mapping[str, Measure]) -> Node:
        """Put the spec's own cuboids and two-level measures into the checked statement."""
        selected, rest = query["select_list"][: len(self._names)], query["select_list"][len(self._names) :]
        two_level = {
            tree.identity(selected[self._names.index(name)]): self._two_level_measure(
                name, tree.arguments(counted)[0], inner, outer[name]
            )
            for name, counted, inner in zip(self._two_level, rest[::2], rest[1::2], strict=False)
        }

        def restore(node: Node) -> Node | None:
            return two_level.get(tree.identity(node)) if tree.is_call(node, _STAND_IN) else None

        items = [*(tree.rewrite(item, restore) for item in selected), tree.operator("GROUPING_FUNCTION")]
        return {
            **query,
            "select_list": tree.outputs(items),
            "having": query["having"] and tree.rewrite(query["having"], restore),
            "group_sets": [list(kept) for kept in self._cuboids],
        }

    def _two_level_measure(self, name: str, per: Node, inner: Node, outer: Measure) -> Node:
        _, piece, _ = self._two_level[name]
        standard = measures.standardise(inner, lambda call: call) if functions.is_aggregate(inner) else inner
        if not functions.is_aggregate(standard):
            raise InvalidRequest(f"{piece.field}: This must be one aggregate call, such as sum(amount).")
        return {
            "class": cell_expressions.TWO_LEVEL_MEASURE,
            "type": cell_expressions.TWO_LEVEL_MEASURE,
            "per": per,
            "inner": standard,
            "outer": outer,
        }

    def _blame_by_trial(
        self, fault: Fault, named: Sequence[tuple[str, Piece]], having: Piece | None
    ) -> InvalidRequest:
        """DuckDB gave no position, so add the fields one by one until the statement fails."""
        trials = [("where" if self._where else "joins", self._text([], [], None))]
        trials += [(piece.field, self._text(named[: i + 1], [], None)) for i, (_, piece) in enumerate(named)]
        trials += [(f"measures.{name}", self._text(named, [name], None)) for name in self._two_level]
        trials.append(("having", self._text(named, [], having)))
        for field, text in trials:
            try:
                checked(text.sql, Statement(self._statement.tables, self._statement.bounds))
            except Fault as found:
                return InvalidRequest(f"{field}: {found.detail}")
        return InvalidRequest(fault.detail)


def _outer_measure(field: str, written: str, inner_type: str) -> Measure:
    """Bind a two-level measure's `outer`, as a query over a table whose one column is `inner`."""
    if written.strip().isidentifier():
        if written.strip().lower() not in functions.aggregates():
            raise InvalidRequest(f"{field}: {unknown('aggregate', written, sorted(functions.aggregates()))}")
        written = f"{written}(inner)"
    call = expression(field, _BARE_INNER.sub(lambda found: found[1] or '"inner"', written))
    entities = Table(name="entities", version=0, columns=(Column(name="inner", type=inner_type),), batches={})
    statement = Statement({entities.name: entities}, CEILINGS)
    with blaming(field):
        query, _ = checked(f"SELECT {call.sql} FROM entities", statement)
        blocks = build_query(query, ["outer"], statement).blocks
    match blocks:
        case [
            Grouping(measures=[Measure(filter=None, arguments=[value, *rest]) as outer], outputs=[output])
        ] if (
            output.sql == "m0"
            and value.origin
            and all(argument.constant for argument in rest)
            and all(key.expression == value for key in outer.order_by)
        ):
            inner = value.model_copy(update={"sql": '"inner"', "origin": None, "inputs": ()})
            order = tuple(key.model_copy(update={"expression": inner}) for key in outer.order_by)
            return outer.model_copy(update={"arguments": (inner, *rest), "order_by": order})
    raise InvalidRequest(f"{field}: This must be an aggregate's name, or one call such as var_samp(inner).")
