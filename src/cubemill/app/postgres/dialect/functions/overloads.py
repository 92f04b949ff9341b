"""Declare functions by their signatures, and choose among those of one name as Postgres does."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.patterns import constant
from cubemill.app.postgres.dialect.scope import nearest
from cubemill.app.postgres.dialect.values import INTEGERS, Value
from cubemill.app.postgres.errors import PgError

_SIGNATURE = re.compile(r"([\w ]+)\((.*)\)(?: -> (\w+))?")
_ANY, _ARRAY, _UNSETTLED = "any", "anyarray", "anything"
"""The last takes a string constant as it is, for a function that gives it a type itself."""
_COST_OF_ANY = 20


@dataclass(frozen=True)
class Call:
    name: str
    arguments: Sequence[Value]
    at: int
    context: Context

    @property
    def sql(self) -> list[str]:
        return [each.sql for each in self.arguments]

    def constant(self, position: int) -> str | None:
        """None stands for NULL, and for a parameter that is only being described."""
        return constant(self.arguments[position], f"argument {position + 1} of {self.name}")


Body = Callable[[Call], str | Value]
Defined = TypeVar("Defined", bound=Body)


@dataclass(frozen=True)
class Overload:
    parameters: tuple[str, ...]
    repeats_last: bool
    result: str | None
    """A type's name, `same` for that of the first argument, or None where the body gives a `Value`."""
    body: str | Body
    """A string is a template, with `{0}` for the first argument, `{all}` for all and `{name}`."""


Overloads = dict[str, list[Overload]]


@dataclass
class Functions:
    overloads: Overloads = field(default_factory=dict)

    def add(self, signature: str, body: str | Body = "{name}({all})") -> None:
        """For example `ceil ceiling(float8) -> float8`. `text?` may be left out, and `text...` repeats."""
        found = _SIGNATURE.fullmatch(signature)
        assert found, signature
        written = [each for each in found[2].split(", ") if each]
        kinds = tuple(each.rstrip("?.") for each in written)
        for count in range(sum(not each.endswith("?") for each in written), len(written) + 1):
            overload = Overload(kinds[:count], found[2].endswith("..."), found[3], body)
            for name in found[1].split():
                self.overloads.setdefault(name, []).append(overload)

    def define(self, *signatures: str) -> Callable[[Defined], Defined]:
        def register(body: Defined) -> Defined:
            for signature in signatures:
                self.add(signature, body)
            return body

        return register


def resolve(call: Call, overloads: Overloads, **more: str) -> Value:
    """`more` has further fields for templates."""
    fitting = [
        (cost, each) for each in overloads.get(call.name, ()) if (cost := _cost(each, call)) is not None
    ]
    if not fitting:
        types = ", ".join(each.type.sql_name for each in call.arguments)
        is_known = call.name in overloads
        hint = (
            "You might need to add explicit type casts." if is_known else nearest(call.name, list(overloads))
        )
        raise PgError("42883", f"function {call.name}({types}) does not exist", call.at, hint)
    chosen = min(fitting, key=lambda pair: pair[0])[1]
    call = replace(call, arguments=[_passed(*pair, call.context) for pair in _paired(chosen, call)])
    if isinstance(chosen.body, str):
        found: str | Value = chosen.body.format(*call.sql, all=", ".join(call.sql), name=call.name, **more)
    else:
        found = chosen.body(call)
    if isinstance(found, Value):
        return replace(found, at=call.at)
    if chosen.result == "same":
        first = call.arguments[0]
        stored = first.stored or ("INTEGER" if first.is_constant and first.scale == 0 else None)
        return Value(found, first.type, call.at, first.scale, stored)
    kind = pg.BY_NAME[chosen.result or ""]
    return Value(found, kind, call.at, 0 if (kind.element or kind) in INTEGERS else None)


def _paired(overload: Overload, call: Call) -> list[tuple[Value, str]]:
    last = len(overload.parameters) - 1
    return [(each, overload.parameters[min(i, last)]) for i, each in enumerate(call.arguments)]


def _cost(overload: Overload, call: Call) -> int | None:
    extra = len(call.arguments) - len(overload.parameters)
    if extra < 0 or (extra and not overload.repeats_last):
        return None
    total = 0
    for value, name in _paired(overload, call):
        if name in (_ANY, _ARRAY, _UNSETTLED):
            cost = _COST_OF_ANY if name != _ARRAY or value.type.element else None
        else:
            cost = casts.implicit_cost(value.type, pg.BY_NAME[name])
        if cost is None:
            return None
        total += cost
    return total


def _passed(value: Value, name: str, context: Context) -> Value:
    if name in (_ANY, _ARRAY):
        return casts.settle(value, context)
    return value if name == _UNSETTLED else casts.cast(value, pg.BY_NAME[name], context)
