"""Look up the names in a request, whatever their case."""

from collections.abc import Sequence

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.parsing.faults import unknown


def known_names(field: str, kind: str, names: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    """Give the cube's spelling of each name."""
    spellings = {name.lower(): name for name in known} | {name: name for name in known}
    found: list[str] = []
    for name in names:
        spelling = spellings.get(name) or spellings.get(name.lower())
        if spelling is None:
            raise InvalidRequest(f"{field}: {unknown(kind, name, known)}")
        if spelling in found:
            raise InvalidRequest(f'{field}: "{name}" is listed twice.')
        found.append(spelling)
    return tuple(found)
