"""Say what is wrong with a piece of SQL, and where."""

import difflib
from collections.abc import Iterable

from cubemill.engine.errors import InvalidRequest, Position
from cubemill.engine.query.parsing.tree import Node, walk

_NO_LOCATION = 2**64 - 1
_MAX_LISTED = 8


class Fault(InvalidRequest):
    """A fault whose place is still a byte offset: only the caller knows which text the user wrote there."""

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
    spellings = {candidate.lower(): candidate for candidate in known}
    missing = f'There is no {kind} "{name}".'
    if nearest := difflib.get_close_matches(name.lower()[:200], spellings, n=1, cutoff=0.5):
        return f'{missing} Did you mean "{spellings[nearest[0]]}"?'
    if not spellings:
        return missing
    listed = ", ".join(f'"{candidate}"' for candidate in list(spellings.values())[:_MAX_LISTED])
    return f"{missing} Choose from {listed}{' and others' if len(spellings) > _MAX_LISTED else ''}."
