"""Name scopes: the columns that a FROM clause makes visible, and the names that refer to them."""

import string
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node

_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """DuckDB ignores the case of ASCII letters in names, quoted or not, and of no others."""
    return name.translate(_LOWER)


@dataclass(frozen=True)
class Field:
    relation: str
    name: str
    value: Node
    """The resolved expression that the name stands for."""


@dataclass(frozen=True)
class Scope:
    fields: tuple[Field, ...] = ()
    """What `*` and bare names see. A column in USING is here once."""
    qualified: tuple[Field, ...] = ()
    """What `relation.name` sees."""

    @staticmethod
    def of(alias: str, relation: str, names: Sequence[str], columns: Sequence[str]) -> "Scope":
        """Offer the `columns` of `relation` as `alias.name`. A repeated name gains a suffix, as in DuckDB."""
        fields: dict[str, Field] = {}
        for name, column in zip(names, columns, strict=True):
            unique, repeats = name, 0
            while fold(unique) in fields:
                repeats += 1
                unique = f"{name}_{repeats}"
            fields[fold(unique)] = Field(alias, unique, tree.column(relation, column))
        return Scope(tuple(fields.values()), tuple(fields.values()))

    def __add__(self, other: "Scope") -> "Scope":
        return Scope(self.fields + other.fields, self.qualified + other.qualified)

    def relation(self, alias: str) -> list[Field]:
        alias = fold(alias)
        return [field for field in self.qualified if fold(field.relation) == alias]

    def find(self, name: str, at: Node, relation: str | None = None) -> Field | None:
        folded = fold(name)
        offered = self.fields if relation is None else self.relation(relation)
        found = [field for field in offered if fold(field.name) == folded]
        if len(found) > 1:
            choices = " or ".join(f"{field.relation}.{field.name}" for field in found)
            raise Fault(f'The column "{name}" is ambiguous. Write {choices}.', at)
        return found[0] if found else None

    def require(self, name: str, at: Node) -> Field:
        if field := self.find(name, at):
            return field
        raise Fault(unknown("column", name, (field.name for field in self.fields)), at)


def join_using(left: Scope, right: Scope, names: Sequence[str], join: Node) -> tuple[Scope, Node | None]:
    """Give the scope and the ON condition that `USING (names)` stands for."""
    pairs = [
        (left.require(name, join), right.require(name, join)) for name in dict.fromkeys(map(fold, names))
    ]
    conditions = [tree.comparison("EQUAL", ours.value, theirs.value) for ours, theirs in pairs]
    if join["ref_type"] == "ASOF":
        conditions[-1]["type"] = "COMPARE_GREATERTHANOREQUALTO"
    merged = {fold(ours.name): replace(ours, value=_merge(ours, theirs, join)) for ours, theirs in pairs}
    fields = [merged.get(fold(field.name), field) for field in left.fields]
    fields += [field for field in right.fields if fold(field.name) not in merged]
    return Scope(tuple(fields), left.qualified + right.qualified), tree.all_of(conditions)


def _merge(left: Field, right: Field, join: Node) -> Node:
    match join["join_type"]:
        case "RIGHT":
            return right.value
        case "FULL" | "OUTER":
            return tree.operator("OPERATOR_COALESCE", left.value, right.value)
    return left.value


def expand_star(star: Node, scope: Scope) -> list[tuple[str, Field | Node]]:
    """List the names that a star selects, each with its field or with the user's REPLACE expression."""
    fields: Sequence[Field] = scope.fields
    if alias := star["relation_name"]:
        fields = scope.relation(alias)
        if not fields:
            raise Fault(unknown("table in FROM", alias, (field.relation for field in scope.qualified)), star)
    if not fields:
        raise Fault(
            "There are no columns for * to select. A table has no columns yet until it has a batch, "
            "or declares some in `types`.",
            star,
        )
    excluded = [{"column": name} for name in star["exclude_list"]] + star["qualified_exclude_list"]
    replaced = {fold(entry["key"]): entry["value"] for entry in star["replace_list"]}
    selected: list[tuple[str, Field | Node]] = []
    for field in fields:
        if not any(_is_named(field, name) for name in excluded):
            renamed = (entry["value"] for entry in star["rename_list"] if _is_named(field, entry["key"]))
            selected.append((next(renamed, field.name), replaced.get(fold(field.name), field)))
    return selected


def _is_named(field: Field, name: Node) -> bool:
    in_relation = fold(name.get("table") or field.relation) == fold(field.relation)
    return in_relation and fold(name["column"]) == fold(field.name)
