"""Say what is wrong with a piece of SQL, and where."""

import difflib
from collections.abc import Iterable

from cubemill.engine.errors import InvalidRequest, Position
from cubemill.engine.query.parsing.tree import Node, walk

_NO_LOCATION = 2**64 - 1
_MAX_LISTED = 8


class Fault(InvalidRequest):
    """An error at a byte offset in SQL. The caller, who has the user's text, turns that into a position."""

    def __init__(self, detail: str, at: Node | int | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.offset = _offset(at) if isinstance(at, dict) else at


def _offset(node: Node) -> int | None:
    locations = (part.get("query_location", _NO_LOCATION) for part in walk(node))
    return next((location for location in locations if location != _NO_LOCATION), None)


def position_in(text: str, offset: int | None) -> Position | None:
    if offset is None:
        return None
    before = text.encode(errors="replace")[:offset].decode(errors="ignore")
    return Position(line=before.count("\n") + 1, column=len(before) - before.rfind("\n"))


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that there is no such thing, and offer the nearest name, or else a few that exist."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    missing = f'There is no {kind} "{name}".'
    if nearest := difflib.get_close_matches(name.lower()[:200], by_lower_case, n=1, cutoff=0.5):
        return f'{missing} Did you mean "{by_lower_case[nearest[0]]}"?'
    if not by_lower_case:
        return missing
    listed = ", ".join(f'"{candidate}"' for candidate in list(by_lower_case.values())[:_MAX_LISTED])
    return f"{missing} Choose from {listed}{' and others' if len(by_lower_case) > _MAX_LISTED else ''}."
