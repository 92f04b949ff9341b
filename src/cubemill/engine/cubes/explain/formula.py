"""See a measure as a weighted sum of additive aggregates, or as a ratio of two such sums."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cubemill.engine import duck
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Measure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.spec.derived import cell_column

Weights = Mapping[int, float]
"""By the position of an aggregate among the grouping's measures."""

_ADDITIVE = ("sum", "fsum", "count", "count_star", "count_if")


@dataclass(frozen=True)
class Formula:
    numerator: Weights
    denominator: Weights | None = None
    has_constant: bool = False
    """One that is added, as in `1 - lost / all`. It changes neither the change nor its causes."""

    @property
    def aggregates(self) -> tuple[int, ...]:
        return tuple(sorted({*self.numerator, *(self.denominator or ())}))

    def times(self, factor: float) -> "Formula":
        return replace(self, numerator={at: weight * factor for at, weight in self.numerator.items()})


class _NotLinear(Exception):
    pass


def formula_of(cube: Cube, name: str) -> Formula:
    sql = cube.measures[name].sql
    try:
        found = _formula(tree.column(sql) if sql.isidentifier() else syntax.parse_expressions([sql])[0])
    except _NotLinear:
        found = None
    if not isinstance(found, Formula) or not all(
        _is_additive(cube.grouping.measures[at]) for at in found.aggregates
    ):
        raise InvalidRequest(
            f"measure: {name!r} is not a sum, a count, or a ratio of those, so its change cannot be divided "
            "among segments. For a mean, explain its sum over its count."
        )
    return found


def _is_additive(measure: object) -> bool:
    return (
        isinstance(measure, Measure)
        and measure.function in _ADDITIVE
        and not measure.distinct
        and not measure.once_per
    )


def _formula(node: Node) -> Formula | float:
    """A float is a constant."""
    if (column := cell_column(node)) and column.startswith("m"):
        return Formula({int(column[1:]): 1.0})
    if not any(map(cell_column, tree.walk(node))):
        return _constant(node)
    if node["class"] == "CAST":
        return _formula(node["child"])
    name = "coalesce" if node["type"] == "OPERATOR_COALESCE" else node.get("function_name", "").lower()
    match name, [_formula(each) for each in _operands(node)] if name else []:
        case "round", [own, *_]:
            return own
        case (("nullif" | "coalesce"), [own, 0.0]):
            return own
        case "-", [Formula() as own]:
            return own.times(-1)
        case ("*", [Formula() as own, float(factor)]) | ("*", [float(factor), Formula() as own]):
            return own.times(factor)
        case "/", [Formula() as own, float(divisor)] if divisor:
            return own.times(1 / divisor)
        case "/", [Formula(above, None, False), Formula(below, None, False)]:
            return Formula(above, below)
        case (("+" | "-"), [Formula() as left, Formula() as right]) if left.denominator == right.denominator:
            added = right.times(1 if name == "+" else -1).numerator
            weights = {at: left.numerator.get(at, 0) + added.get(at, 0) for at in {*left.numerator, *added}}
            return Formula(weights, left.denominator, left.has_constant or right.has_constant)
        case (("+" | "-"), [Formula() as own, float(constant)]):
            return replace(own, has_constant=own.has_constant or constant != 0)
        case (("+" | "-"), [float(constant), Formula() as own]):
            return replace(
                own.times(1 if name == "+" else -1), has_constant=own.has_constant or constant != 0
            )
    raise _NotLinear


def _operands(node: Node) -> list[Node]:
    return tree.arguments(node) if node["class"] == "FUNCTION" else list(node["children"])


def _constant(node: Node) -> float:
    (sql,) = syntax.render([node])
    if (value := duck.run(f"SELECT TRY_CAST(({sql})::VARCHAR AS DOUBLE)", {})[0][0].as_py()) is None:
        raise _NotLinear
    return float(value)
