"""Decorrelation: compute a correlated subquery's aggregates for all outer rows at once.

The grouping gains the correlation keys as dimensions, and what is left of the subquery only looks up its
cell:

    Before: (SELECT avg(x) FROM t WHERE t.k = o.k)
    After:  (SELECT mean FROM (SELECT k, avg(x) AS mean FROM t GROUP BY k) AS cells WHERE cells.k = o.k)

Any other use of an outer column, such as `t.day < o.day`, has no key of its own. The grouping then joins the
column's *domain*, which is its distinct values, and groups by that.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cubemill.engine.query.binding import duckdb_binder
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node, Reference
from cubemill.engine.sql_types import INTEGERS, decimal_digits

_ZERO_OF_NO_ROWS = ("approx_count_distinct", "count", "count_star", "entropy", "regr_count")
"""Every other aggregate of no rows is NULL."""
_REWRITE = "Group by that column in a derived table, and join to it."


@dataclass(frozen=True)
class CorrelationKey:
    inner: Node
    outer: Node
    comparison: str
    """`EQUAL`, or `NOT_DISTINCT_FROM` where a NULL has a group of its own."""


@dataclass(frozen=True)
class Decorrelated:
    query: Node
    """With FROM, WHERE and GROUP BY free of outer columns. The correlation keys are its last keys."""
    calls: Sequence[Node]
    keys: Sequence[CorrelationKey]
    outer_conditions: Sequence[Node]
    """The conjuncts of WHERE that read only outer columns."""

    def matches(self, key_columns: Sequence[Node]) -> Node | None:
        """The condition that picks an outer row's cells, given the columns that hold the correlation keys."""
        pairs = zip(self.keys, key_columns, strict=True)
        equal = [tree.comparison(key.comparison, column, key.outer) for key, column in pairs]
        return tree.all_of([*equal, *self.outer_conditions])


def is_correlated(query: Node, calls: Sequence[Node]) -> bool:
    """Whether a SELECT's groups or aggregates depend on the query around it."""
    clauses = (query["from_table"], query["where_clause"], *query["group_expressions"], *calls)
    return bool(tree.outer_references(*clauses))


def of_no_rows(call: Node, value: Node) -> Node:
    """An aggregate's `value`, corrected for having been NULL-padded. Forgetting this is the COUNT bug."""
    is_zero = call.get("function_name") in _ZERO_OF_NO_ROWS
    return tree.operator("OPERATOR_COALESCE", value, tree.literal(0)) if is_zero else value


def padded(cells: Node, statement: Statement) -> Node:
    """A FROM clause with the rows of the derived table `cells`, or one row of NULLs if it has none."""
    one_row = tree.derived_table(tree.select(tree.outputs([tree.literal(1)])), statement.new_relation())
    return tree.join("LEFT", one_row, cells, syntax.template("true"))


class Decorrelator:
    def __init__(self, root: Node, statement: Statement, lift: Callable[[Node], Node]) -> None:
        """`root` is the whole resolved query. `lift` moves a query's groupings to blocks."""
        self._root, self._statement, self._lift = root, statement, lift

    def decorrelate(self, query: Node, calls: Sequence[Node]) -> Decorrelated:
        source = query["from_table"]
        own = _relations(source)
        _refuse_unsupported(query, calls, own)
        keys, outer_conditions, inner_conditions = [], [], []
        for condition in _factored(query["where_clause"]):
            named = _named(condition)
            if named and named.isdisjoint(own):
                outer_conditions.append(condition)
            elif key := self._equality(condition, source, own):
                keys.append(key)
            else:
                inner_conditions.append(condition)

        read = [*query["group_expressions"], *calls]
        rows = tree.select(read, source, where_clause=tree.all_of(inner_conditions))
        replacements: dict[Reference, Node] = {}
        domains = []
        for columns in self._domain_columns(tree.outer_references(rows)):
            domains.append(domain := self._domain(columns))
            for position, outer in enumerate(columns):
                replacements[outer] = tree.column(domain["alias"], tree.output_name(position))
                keys.append(CorrelationKey(replacements[outer], tree.column(*outer), "NOT_DISTINCT_FROM"))

        def replace(node: Node) -> Node | None:
            value = replacements.get(found) if (found := tree.reference(node)) else None
            return value and {**value, "alias": node.get("alias", "")}

        rows = tree.rewrite(rows, replace)
        source = rows["from_table"]
        for domain in domains:
            # On the left, so that derived tables can read it as LATERAL ones do.
            source = domain if source["type"] == "EMPTY" else tree.join("INNER", domain, source)
        count = len(query["group_expressions"])
        added = range(count, count + len(keys))
        closed = {
            **query,
            "from_table": source,
            "where_clause": rows["where_clause"],
            "group_expressions": [*rows["select_list"][:count], *(key.inner for key in keys)],
            "group_sets": [[*kept, *added] for kept in query["group_sets"]],
        }
        return Decorrelated(closed, rows["select_list"][count:], keys, outer_conditions)

    def _equality(self, condition: Node, source: Node, own: set[str]) -> CorrelationKey | None:
        """The key of `inner = outer`, if one outer value can equal only one group's.

        Not so for text compared with a number, where '1' and '01' both equal 1.
        """
        kind = condition["type"].removeprefix("COMPARE_")
        if condition["class"] != "COMPARISON" or kind not in ("EQUAL", "NOT_DISTINCT_FROM"):
            return None
        if any(tree.is_query(node) or node.get("class") == "COLLATE" for node in tree.walk(condition)):
            return None
        sides = condition["left"], condition["right"]
        for inner, outer in (sides, sides[::-1]):
            ours, theirs = _named(inner), _named(outer)
            if ours and theirs and ours <= own and theirs.isdisjoint(own):
                types = self._type(inner, [source]), self._type(outer, list(map(self._relation, theirs)))
                if types[0] and types[1] and (types[0] == types[1] or all(map(_is_narrow_and_exact, types))):
                    return CorrelationKey(inner, outer, kind)
        return None

    def _type(self, expression: Node, sources: Sequence[Node]) -> str | None:
        """None if one of the sources is itself correlated."""
        mentions = self._statement.mentions
        if (found := tree.reference(expression)) and found[0] in mentions:
            return next(column.type for column in mentions[found[0]].columns if column.name == found[1])
        if tree.outer_references(*sources):
            return None
        source = sources[0]
        for other in sources[1:]:
            source = tree.join("INNER", source, other)
        query = self._lift(tree.select([expression], source))
        schemas = {name: mentions[name].columns for name in sorted(_relations(query) & mentions.keys())}
        return duckdb_binder.types(syntax.render([query])[0], schemas)[0]

    def _relation(self, name: str) -> Node:
        return next(
            node for node in tree.walk(self._root) if "class" not in node and node.get("alias") == name
        )

    def _domain_columns(self, outer_columns: Sequence[Node]) -> Iterator[list[Reference]]:
        """Columns of one relation share a domain, unless grouping sets may turn just some of them to NULL."""
        columns = sorted(tree.references(*outer_columns))
        rolled_up = _relations(
            *(node["from_table"] for node in tree.walk(self._root) if len(node.get("group_sets", ())) > 1)
        )
        for name in dict.fromkeys(relation for relation, _ in columns):
            own = [column for column in columns if column[0] == name]
            yield from ([column] for column in own) if name in rolled_up else [own]

    def _domain(self, columns: Sequence[Reference]) -> Node:
        """A derived table with every value that some outer columns can have, once.

        NULL is among them, since an outer join or a subtotal may put it there.
        """
        relation = self._relation(columns[0][0])
        if tree.is_derived_table(relation):
            # A second evaluation might keep other rows, so the domain takes them all.
            relation = tree.derived_table(
                {**relation["subquery"]["node"], "modifiers": []}, relation["alias"]
            )
        has_limit = any(node.get("type") == "LIMIT_MODIFIER" for node in tree.walk(relation))
        if has_limit or tree.outer_references(relation):
            raise Fault(
                "A subquery that aggregates can use a column of a LATERAL table, or of one over a nested "
                f"LIMIT, only in an equality with a column of the same type. {_REWRITE}"
            )
        values = tree.outputs(tree.column(*column) for column in columns)
        # A month equals 30 days, so the two would share one cell, though they add to a date differently.
        if any(self._type(tree.column(*column), [relation]) == "INTERVAL" for column in columns):
            raise Fault(
                "A subquery that aggregates can use an outer INTERVAL column only in an equality. "
                "Add it to its date or timestamp in a derived table, and use that column instead."
            )
        nulls = tree.outputs(tree.literal(None) for _ in columns)
        both = tree.union_all([tree.select(values, relation), tree.select(nulls)])
        name = self._statement.new_relation()
        keys = [tree.column(name, value["alias"]) for value in values]
        distinct = tree.select(
            tree.outputs(keys),
            tree.derived_table(both, name),
            group_expressions=keys,
            group_sets=[list(range(len(keys)))],
        )
        return tree.derived_table(self._lift(distinct), self._statement.new_relation())


def _refuse_unsupported(query: Node, calls: Sequence[Node], own: set[str]) -> None:
    for call in calls:
        if (named := _named(call)) and named.isdisjoint(own):
            raise Fault(
                "An aggregate in a subquery must read a column of that subquery. "
                "One that reads only outer columns belongs to the outer query: move it there.",
                tree.outer_references(call)[0],
            )
    if query["group_sets"].count([]) > 1:
        raise Fault(f"A subquery that uses an outer column cannot repeat the empty grouping set. {_REWRITE}")


def _factored(where: Node | None) -> Iterator[Node]:
    """Yield the conjuncts, taking `(k AND a) OR (k AND b)` as `k` and `a OR b`."""
    for condition in tree.conjuncts(where):
        if condition["type"] != "CONJUNCTION_OR":
            yield condition
            continue
        branches = [
            {tree.identity(part): part for part in tree.conjuncts(child)} for child in condition["children"]
        ]
        common = {key: part for key, part in branches[0].items() if all(key in each for each in branches)}
        yield from common.values()
        rest = [tree.all_of(part for key, part in each.items() if key not in common) for each in branches]
        if all(rest):
            yield {**condition, "children": rest}


def _is_narrow_and_exact(kind: str | None) -> bool:
    """Any two such types have a common one that loses no digit."""
    digits = decimal_digits(kind or "")
    return sum(digits) <= 18 if digits else kind in INTEGERS and "HUGE" not in str(kind)


def _named(expression: Node) -> set[str]:
    """The relations that an expression reads, other than those of its own subqueries."""
    return {relation for relation, _ in tree.references(*tree.outer_references(expression))}


def _relations(*sources: Node) -> set[str]:
    return {node["alias"] for node in tree.walk(*sources) if "class" not in node and node.get("alias")}
