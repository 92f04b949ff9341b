"""Find what a client of one OpenAPI document could no longer do, or rely on, with another.

A request may grow looser, and a reply stricter. A reply may also gain fields and enum values.
"""

import math

from cubemill.app.roles import allows

UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")


def breaking_changes(old, new):
    comparison = _Comparison(old, new)
    return [
        f"{method.upper()} {path}: {change}"
        for path, operations in old["paths"].items()
        for method, operation in operations.items()
        for change in comparison.operation(operation, new["paths"].get(path, {}).get(method))
    ]


class _Comparison:
    def __init__(self, old, new):
        self._old, self._new = old, new

    def operation(self, old, new):
        if new is None:
            yield "is gone"
            return
        if not allows(old["x-role"], new["x-role"]):
            yield f"now needs the {new['x-role']} role"
        yield from self._schema(_parameters(old), _parameters(new), "parameters", sent=True)
        before, after = old.get("requestBody", {}), new.get("requestBody", {})
        if after.get("required") and not before.get("required"):
            yield "now needs a body"
        yield from self._content(before, after, "body", sent=True)
        for status, reply in old["responses"].items():
            if status in new["responses"]:
                yield from self._content(reply, new["responses"][status], f"reply {status}", sent=False)
            else:
                yield f"no longer answers {status}"

    def _content(self, old, new, place, sent):
        for kind, content in old.get("content", {}).items():
            if kind in new.get("content", {}):
                schemas = content.get("schema", {}), new["content"][kind].get("schema", {})
                yield from self._schema(*schemas, place, sent)
            else:
                yield f"{place} is no longer {kind}"

    def _schema(self, old, new, place, sent, above=()):
        """Each form that a client may send must still be taken, and each that it may get must be known."""
        if (pair := (id(old), id(new))) in above:
            return
        olds, news = _forms(old, self._old), _forms(new, self._new)
        pairings = [[(o, n) for n in news] for o in olds] if sent else [[(o, n) for o in olds] for n in news]
        for candidates in pairings:
            tried = [[*self._form(o, n, place, sent, (*above, pair))] for o, n in candidates]
            yield from min(tried, key=lambda found: (f"{place} has changed type" in found, len(found)))
        if sent and "default" in old and old["default"] != new.get("default"):
            yield f"{place} has another default"

    def _form(self, old, new, place, sent, above):
        narrow, wide = (old, new) if sent else (new, old)
        kinds = narrow.get("type"), wide.get("type")
        if kinds[1] not in (None, kinds[0]) and kinds != ("integer", "number"):
            yield f"{place} has changed type"
            return
        for word in ("format", "pattern"):
            if wide.get(word) not in (None, narrow.get(word)):
                yield f"{place} has another {word}"
        required = set(wide.get("required", ())) - set(narrow.get("required", ()))
        if sent:
            yield from (f"{place}.{name} is now required" for name in sorted(required))
            yield from _tightened(old, new, place)
        else:
            kept = sorted(required & set(new.get("properties", ())))
            yield from (f"{place}.{name} may now be absent" for name in kept)
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self._schema(field, new["properties"][name], f"{place}.{name}", sent, above)
            else:
                yield f"{place}.{name} is gone"
        for part in ("items", "additionalProperties"):
            if isinstance(old.get(part), dict) or isinstance(new.get(part), dict):
                parts = [each[part] if isinstance(each.get(part), dict) else _ANY for each in (old, new)]
                yield from self._schema(*parts, f"{place}[]", sent, above)


_ANY = {}


def _tightened(old, new, place):
    before, after = (each.get("enum", [each["const"]] if "const" in each else None) for each in (old, new))
    if after is not None and (before is None or any(value not in after for value in before)):
        yield f"{place} takes fewer values"
    if old.get("additionalProperties") is not False and new.get("additionalProperties") is False:
        yield f"{place} refuses unknown fields"
    for sign, words in ((1, UPPER_BOUNDS), (-1, LOWER_BOUNDS)):
        for word in words:
            if sign * new.get(word, sign * math.inf) < sign * old.get(word, sign * math.inf):
                yield f"{place} has a tighter {word}"


def _forms(schema, document):
    if "$ref" in schema:
        return _forms(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    choices = schema.get("anyOf") or schema.get("oneOf")
    return [form for choice in choices for form in _forms(choice, document)] if choices else [schema]


def _parameters(operation):
    listed = {f"{each['in']}.{each['name']}": each for each in operation.get("parameters", ())}
    return {
        "properties": {name: each["schema"] for name, each in listed.items()},
        "required": [name for name, each in listed.items() if each.get("required")],
    }
