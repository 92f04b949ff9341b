"""List a block's inputs, and find which are splittable (see `Input.splittable`)."""

from collections.abc import Mapping, Sequence

from cubemill.engine.query.analysis import flatten
from cubemill.engine.query.binding.statement import Mention
from cubemill.engine.query.model import Input
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node, Reference


def name_inputs(query: Node, mentions: Mapping[str, Mention]) -> tuple[Node, tuple[Input, ...]]:
    """Call inputs `i0`, `i1`... and derived tables `t0`, `t1`..., so that equal blocks print alike."""
    in_from_order = tree.walk(query.get("from_table"), query)
    relations = dict.fromkeys(
        node["alias"] for node in in_from_order if "class" not in node and node.get("alias")
    )
    mentioned = [relation for relation in relations if relation in mentions]
    derived = [relation for relation in relations if relation not in mentions]
    names = {relation: f"i{position}" for position, relation in enumerate(mentioned)}
    names |= {relation: f"t{position}" for position, relation in enumerate(derived)}

    def rename(node: Node) -> Node | None:
        if found := tree.reference(node):
            return {**node, "column_names": [names[found[0]], found[1]]}
        if node.get("type") == "BASE_TABLE":
            return {**tree.table(names[node["alias"]]), "alias": ""}
        if "class" not in node and node.get("alias"):
            return {**tree.rewrite_children(node, rename), "alias": names[node["alias"]]}
        return None

    read, splittable = tree.references(query), splittable_in(query)
    inputs = tuple(
        Input(
            name=names[relation],
            table=mentions[relation].table,
            block=mentions[relation].block,
            columns=tuple(column for column in mentions[relation].columns if (relation, column.name) in read),
            splittable=relation in splittable,
        )
        for relation in mentioned
    )
    return tree.rewrite(query, rename), inputs


def column_types(inputs: Sequence[Input]) -> dict[Reference, str]:
    return {(each.name, column.name): column.type for each in inputs for column in each.columns}


def splittable_in(query: Node) -> set[str]:
    """The splittable inputs of a query.

    A UNION ALL has none: its other branches' rows would be repeated for each part of the input.
    """
    return splittable_under(query["from_table"]) if flatten.is_row_by_row(query) else set()


def splittable_under(source: Node) -> set[str]:
    """The splittable inputs of a FROM clause, or of one side of a join."""
    match source["type"]:
        case "BASE_TABLE":
            return {source["table_name"]}
        case "SUBQUERY":
            return splittable_in(source["subquery"]["node"])
        case "JOIN":
            kind = source["join_type"]
            left = kind in ("INNER", "LEFT", "SEMI", "ANTI")
            # ASOF picks the nearest of all the rows on its right.
            right = kind in ("INNER", "RIGHT") and source["ref_type"] != "ASOF"
            sides = [side for side, splits in ((source["left"], left), (source["right"], right)) if splits]
            return set().union(*map(splittable_under, sides))
    return set()
