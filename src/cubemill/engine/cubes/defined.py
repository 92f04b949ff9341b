"""Bind the measures that a slice defines for itself.

A read key may send these, and the server binds them outside its sandbox. So a formula may only do
arithmetic, whose cost its length bounds.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from cubemill.engine.cubes.details import cube_details
from cubemill.engine.cubes.shape import Cube, with_derived
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.semantics import Derived
from cubemill.engine.query.spec.binding import GROUPING_ID_COLUMN
from cubemill.engine.query.spec.derived import Deriver, check_unused, detail_of, kind_of
from cubemill.engine.query.spec.model import SqlMeasure, TimeMeasure
from cubemill.engine.query.spec.text import expression

_LONGEST_FORMULA = 2000
_OPERATORS = ("+", "-", "*", "/", "//", "%", "**", "^")
_FUNCTIONS = tuple(
    """abs ceil exp floor greatest isfinite isnan least ln log log2 log10 nullif pow power round sign
    sqrt""".split()  # noqa: SIM905
)
_NUMBERS = ("BIGINT", "DECIMAL", "DOUBLE", "FLOAT", "HUGEINT", "INT", "INTEGER", "NUMERIC", "REAL", "BOOLEAN")
_CLASSES = ("BETWEEN", "CASE", "CAST", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT")
_TESTS = ("OPERATOR_COALESCE", "OPERATOR_NOT", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")


def with_defined(cube: Cube, define: Mapping[str, str | SqlMeasure | TimeMeasure]) -> Cube:
    """The cube as it would be if its spec ended with these measures."""
    return _with_defined(cube, tuple(define.items())) if define else cube


@lru_cache(maxsize=256)
def _with_defined(cube: Cube, define: tuple[tuple[str, str | SqlMeasure | TimeMeasure], ...]) -> Cube:
    names = [*cube.dimensions, *cube.measures]
    if len(set(map(fold, names))) < len(names):
        raise InvalidRequest(
            "define: Two of the cube's names differ only in case, which SQL cannot tell apart."
        )
    deriver, details = Deriver(cube.grouping, cube.semantics), dict(cube_details(cube))
    for position, (name, dimension) in enumerate(zip(cube.dimensions, cube.grouping.dimensions, strict=True)):
        deriver.add(Derived(name=name, type=dimension.type, sql=f"d{position}"), is_measure=False)
    for name, output in cube.measures.items():
        deriver.add(Derived(name=name, type=output.type, sql=output.sql))
    derived: list[Derived] = []
    for name, written in define:
        field, measure = f"define.{name}", SqlMeasure(sql=written) if isinstance(written, str) else written
        check_unused(field, name, [*names, *(each.name for each in derived), GROUPING_ID_COLUMN])
        if isinstance(measure, SqlMeasure):
            _check_arithmetic(field, measure.sql)
        derived.append(deriver.derive(field, name, measure))
        details[name] = detail_of(measure, kind_of(measure), details)
    semantics = cube.semantics.model_copy(update={"terms": deriver.terms, "details": tuple(details.items())})
    return with_derived(replace(cube, semantics=semantics), derived)


def _check_arithmetic(field: str, sql: str) -> None:
    if len(sql) > _LONGEST_FORMULA:
        raise InvalidRequest(f"{field}: A slice's formula has at most {_LONGEST_FORMULA:,} characters.")
    for node in tree.walk(*syntax.parse_expressions([expression(field, sql).sql])):
        if functions.is_aggregate(node):
            raise InvalidRequest(
                f"{field}: A slice cannot add an aggregate. Name the cube's measures, or add it to the spec."
            )
        if "class" in node and not _is_arithmetic(node):
            raise InvalidRequest(
                f"{field}: A slice's formula may have only arithmetic, comparisons, CASE, casts to numbers, "
                f"coalesce, {', '.join(_FUNCTIONS)}. Put any other in the cube's spec."
            )


def _is_arithmetic(node: Node) -> bool:
    match node["class"]:
        case "FUNCTION":
            return node["function_name"].lower() in (*_OPERATORS, *_FUNCTIONS)
        case "OPERATOR":
            return node["type"] in (*_TESTS, "COMPARE_IN", "COMPARE_NOT_IN")
        case "TYPE":
            return node["type_name"].upper() in _NUMBERS
    return node["class"] in _CLASSES
