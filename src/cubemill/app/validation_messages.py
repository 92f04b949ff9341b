"""Say what is wrong with a request in JSON's words, with none of the Python types that checked it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel

MAX_SENTENCES = 10

_SHOULD_BE = "Input should be "
_OBJECT, _LIST = f"{_SHOULD_BE}an object", f"{_SHOULD_BE}a list"
_MESSAGES = {
    "extra_forbidden": "there is no such field",
    "unexpected_keyword_argument": "there is no such field",
    "missing": "this field is required",
    "missing_argument": "this field is required",
    "none_required": f"{_SHOULD_BE}null",
    "recursion_loop": "this is nested too deeply",
    "union_tag_not_found": "the field {discriminator} is required",
    "union_tag_invalid": "{discriminator} should be one of {expected_tags}",
    "too_short": "there should be at least {min_length} here, not {actual_length}",
    "too_long": "there should be at most {max_length} here",
    "decimal_type": f"{_SHOULD_BE}a valid number",
    "is_instance_of": "this kind of value is not allowed",
    **dict.fromkeys(
        ("model_type", "model_attributes_type", "dict_type", "dataclass_type", "mapping_type"), _OBJECT
    ),
    **dict.fromkeys(
        ("list_type", "tuple_type", "named_tuple_type", "set_type", "frozen_set_type", "arguments_type"),
        _LIST,
    ),
}
_TAGS = ("[text]", "[sql]", "[time]", "[per]", "[key]")
"""What pydantic puts in a path for a measure's form, and for a key that is itself at fault."""
_TYPE_LABEL = re.compile(
    r"(constrained-)?(str|int|float|bool|bytes|decimal|date|datetime|time|timedelta|none|any)|[a-z-]+\[.*\]"
)


class _Fault(NamedTuple):
    path: tuple[str | int, ...]
    kind: str
    message: str


def describe_faults(faults: Sequence[Any]) -> str:
    """Turn pydantic's list of faults into sentences."""
    sentences = dict.fromkeys(map(_sentence, _without_unions([_read(each) for each in faults[:1000]], 0)))
    return " ".join(list(sentences)[:MAX_SENTENCES])


def _read(fault: Mapping[str, Any]) -> _Fault:
    kind, steps = fault["type"], list(fault["loc"])
    if kind == "json_invalid":
        return _Fault((), kind, f"The body is not valid JSON: {fault['ctx']['error']}")
    if len(steps) > 1 and steps[0] in ("body", "query", "path"):
        del steps[0]
    if len(steps) > 1 and steps[0] in ("sql", "spec"):
        # The tag that pydantic gives to each kind of request is no field of it.
        del steps[0]
    if kind in _MESSAGES:
        message = _MESSAGES[kind].format_map(fault.get("ctx", {}))
    else:
        message = re.sub(r"^(Value error|Assertion failed), ", "", fault["msg"])
        if kind.endswith("_parsing"):
            message = message.partition(", unable to ")[0]
    return _Fault(tuple(step for step in steps if step not in _TAGS), kind, message.rstrip("."))


def _without_unions(faults: Sequence[_Fault], depth: int) -> list[_Fault]:
    """Pydantic reports a value that fits no member of a union once for each, with the member in its path.

    The faults share the first `depth` steps of their paths.
    """
    here = [fault for fault in faults if len(fault.path) == depth]
    below: dict[str | int, list[_Fault]] = {}
    for fault in faults:
        if len(fault.path) > depth:
            below.setdefault(fault.path[depth], []).append(fault)
    if len(below) > 1 and all(map(_names_a_type, below)):
        members = [
            [fault._replace(path=fault.path[:depth] + fault.path[depth + 1 :]) for fault in each]
            for each in below.values()
        ]
        return here + _closest([_without_unions(each, depth) for each in members], depth)
    if below:
        # Items that are at fault are not counted, so a list may seem too short.
        here = [fault for fault in here if fault.kind != "too_short"]
    return here + [fault for each in below.values() for fault in _without_unions(each, depth + 1)]


def _closest(members: Sequence[list[_Fault]], depth: int) -> list[_Fault]:
    """The faults of the member whose shape the value has, or else one that lists the shapes."""

    def has_the_shape(faults: Sequence[_Fault]) -> bool:
        first = faults[0]
        is_mismatch = first.kind.endswith(("_type", "_parsing")) or first.kind in (
            "literal_error",
            "none_required",
            "is_instance_of",
        )
        return len(first.path) > depth or not is_mismatch

    if alike := list(filter(has_the_shape, members)):
        return min(alike, key=len)
    named = [each[0].message for each in members if each[0].message.startswith(_SHOULD_BE)]
    shapes = " or ".join(dict.fromkeys(message.removeprefix(_SHOULD_BE) for message in named))
    return [members[0][0]._replace(message=_SHOULD_BE + shapes)] if shapes else members[0]


def _names_a_type(step: str | int) -> bool:
    if not isinstance(step, str):
        return False
    return bool(_TYPE_LABEL.fullmatch(step)) or (step[:1].isupper() and step in _model_names(BaseModel))


def _model_names(base: type[BaseModel]) -> Iterator[str]:
    for model in base.__subclasses__():
        yield model.__name__
        yield from _model_names(model)


def _sentence(fault: _Fault) -> str:
    place = ".".join(map(str, fault.path))
    return f"{place}{': ' if place else ''}{fault.message}."
