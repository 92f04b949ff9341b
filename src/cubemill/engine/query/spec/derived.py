"""Bind the measures that only a slice computes: those over time, and formulas over them.

Each becomes an expression over one cell. With `buyers` as `m0`, `{"of": "buyers", "rolling": "28 days"}` is
the term `t0`: m0 over another window. A time measure of a formula moves each of the formula's aggregates, so
a rolling ratio is a ratio of rolling sums.
"""

import re
from collections.abc import Callable, Iterable

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.model import Grouping, Measure
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.bounds import DEFAULTS, Bounds
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.semantics import Derived, Detail, Kind, Semantics, Span, Step, Term
from cubemill.engine.query.spec.model import Described, SqlMeasure, TimeMeasure
from cubemill.engine.query.spec.text import blaming, expression
from cubemill.engine.query.sql import bounded_depth, checked

MAX_TERMS = 1000

_LONGEST_FORMULA = 100_000
"""In characters, with the measures that it names written out."""
_CELL_COLUMN = re.compile(r"[dmt][0-9]+")


class Deriver:
    """Binds one measure after another. Each may name the levels and measures that were added before it."""

    def __init__(self, grouping: Grouping, semantics: Semantics, bounds: Bounds = DEFAULTS) -> None:
        self._grouping, self._time, self._bounds = grouping, semantics.time, bounds
        self._terms = {term: position for position, term in enumerate(semantics.terms)}
        self._known: dict[str, Derived] = {}
        self._measures: dict[str, Derived] = {}

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(self._terms)

    def add(self, named: Derived, *, is_measure: bool = True) -> None:
        self._known[fold(named.name)] = named
        if is_measure:
            self._measures[fold(named.name)] = named

    def derive(self, field: str, name: str, measure: SqlMeasure | TimeMeasure) -> Derived:
        if isinstance(measure, TimeMeasure):
            with blaming(f"{field}.of"):
                found = self._measure(measure.of)
            with blaming(f"{field}.{kind_of(measure)}"), bounded_depth():
                found = self._over_other_days(found, measure)
        else:
            piece = expression(field, measure.sql)
            with blaming(field), bounded_depth():
                found = self._formula(piece.sql)
            if measure.over_time:
                with blaming(f"{field}.over_time"), bounded_depth():
                    found = self._moved(found, Step(kind=measure.over_time))
        self.add(derived := found.model_copy(update={"name": name}))
        return derived

    def _measure(self, name: str) -> Derived:
        if found := self._measures.get(fold(name)):
            return found
        raise Fault(unknown("earlier measure", name, (each.name for each in self._measures.values())))

    def _formula(self, sql: str) -> Derived:
        columns = tuple(Column(name=each.name, type=each.type) for each in self._known.values())
        statement = Statement(
            {"cell": Table(name="cell", version=0, columns=columns, batches={})}, self._bounds
        )
        query, (column, *others) = checked(f"SELECT {sql} FROM cell", statement)
        nodes = list(tree.walk(formula := query["select_list"][0]))
        if statement.now:
            raise Fault("A measure cannot use now(), current_date or the like.")
        if others or any(map(_reads_other_cells, nodes)):
            raise Fault("A formula reads one cell, so it cannot have a window, a subquery or unnest.")
        named = [self._known[fold(found[1])] for node in nodes if (found := tree.reference(node))]
        if sum(len(each.sql) for each in named) > _LONGEST_FORMULA:
            raise Fault(f"With its measures written out, this has over {_LONGEST_FORMULA:,} characters.")

        def written_out(node: Node) -> Node | None:
            reference = tree.reference(node)
            return _parsed(self._known[fold(reference[1])].sql) if reference else None

        return Derived(name="", type=column.type, sql=_printed(tree.rewrite(formula, written_out)))

    def _over_other_days(self, of: Derived, measure: TimeMeasure) -> Derived:
        if measure.returning:
            return self._returning(of, Step(kind="shift", span=Span.parse(measure.returning)))
        if measure.shift:
            return self._moved(of, Step(kind="shift", span=Span.parse(measure.shift)))
        if measure.rolling:
            return self._moved(of, Step(kind="rolling", span=Span.parse(measure.rolling)))
        return self._moved(
            of, Step(kind="to_date", level=None if measure.to_date == "all" else measure.to_date)
        )

    def _moved(self, of: Derived, step: Step) -> Derived:
        def moved(term: Term) -> str:
            kinds = {each.kind for path in term.paths for each in path}
            if step.kind in ("rolling", "to_date") and kinds & {"rolling", "to_date"}:
                raise Fault(f'"{of.name}" already has a start of its own. Use the measure that it is of.')
            return self._term(term.measure, ((step, *path) for path in term.paths))

        return of.model_copy(update={"sql": self._with_terms(of, moved)})

    def _returning(self, of: Derived, back: Step) -> Derived:
        """The values in both of two windows are those in each, less those in either."""

        def in_both(term: Term) -> str:
            counted = self._grouping.measures[term.measure]
            is_distinct_count = (
                isinstance(counted, Measure) and counted.function == "count" and counted.distinct
            )
            if not is_distinct_count or not _CELL_COLUMN.fullmatch(of.sql):
                raise Fault(f'This needs a count(DISTINCT ...), and "{of.name}" is not one.')
            (now,) = term.paths
            windows = [now], [(back, *now)], [now, (back, *now)]
            return "(({} + {}) - {})".format(*(self._term(term.measure, paths) for paths in windows))

        return of.model_copy(update={"sql": self._with_terms(of, in_both)})

    def _with_terms(self, of: Derived, replace: Callable[[Term], str]) -> str:
        """Rewrite each aggregate and term. An aggregate is the term whose path has no step."""
        if self._time is None:
            raise Fault('This needs a "time" in the cube\'s spec.')
        first_level, replaced = len(self._grouping.dimensions) - len(self._time.level_names), []

        def rule(node: Node) -> Node | None:
            if not (name := cell_column(node)):
                return None
            if name[0] == "d":
                if int(name[1:]) >= first_level:
                    raise Fault("A measure that names a time level cannot be taken over other days.")
                return None
            replaced.append(position := int(name[1:]))
            return _parsed(
                replace(self.terms[position] if name[0] == "t" else Term(measure=position, paths=((),)))
            )

        moved = tree.rewrite(_parsed(of.sql), rule)
        if not replaced:
            raise Fault("A measure needs an aggregate to be taken over other days.")
        return _printed(moved)

    def _term(self, measure: int, paths: Iterable[tuple[Step, ...]]) -> str:
        position = self._terms.setdefault(Term(measure=measure, paths=tuple(paths)), len(self._terms))
        if position >= MAX_TERMS:
            raise Fault(f"The measures need over {MAX_TERMS:,} aggregates over other days.")
        return f"t{position}"


def kind_of(measure: SqlMeasure | TimeMeasure) -> Kind:
    if isinstance(measure, SqlMeasure):
        return "over_time" if measure.over_time else "formula"
    kinds: tuple[Kind, ...] = ("rolling", "to_date", "shift", "returning")
    return next(kind for kind in kinds if getattr(measure, kind))


def detail_of(written: Described, kind: Kind, earlier: dict[str, Detail]) -> Detail:
    """A time measure has the format of the measure that it is of, unless it gives its own."""
    inherited = None
    if isinstance(written, TimeMeasure):
        inherited = next(
            (each.format for name, each in earlier.items() if fold(name) == fold(written.of)), None
        )
    return Detail(
        label=written.label, description=written.description, format=written.format or inherited, kind=kind
    )


def check_unused(field: str, name: str, taken: Iterable[str]) -> None:
    if fold(name) in map(fold, taken):
        raise InvalidRequest(f'{field}: The result already has a column "{name}". Choose another name.')


def cell_column(node: Node) -> str | None:
    """The dimension, aggregate or term that a node is."""
    names = node.get("column_names", ())
    return str(names[0]) if len(names) == 1 and _CELL_COLUMN.fullmatch(names[0]) else None


def _reads_other_cells(node: Node) -> bool:
    is_call = functions.is_aggregate(node) or functions.multiplies_rows(node)
    return is_call or node.get("class") in ("WINDOW", "SUBQUERY")


def _parsed(sql: str) -> Node:
    return tree.column(sql) if _CELL_COLUMN.fullmatch(sql) else syntax.parse_expressions([sql])[0]


def _printed(node: Node) -> str:
    return cell_column(node) or syntax.render([node])[0]
