"""Failures of the catalog that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches

from cubemill.engine.errors import CubemillError


class NotFound(CubemillError):
    def __init__(self, kind: str, name: str, known: Iterable[str] = ()) -> None:
        nearest = get_close_matches(name, list(known), n=1)
        super().__init__(f"There is no {kind} {name!r}." + "".join(f" Did you mean {n!r}?" for n in nearest))
        self.kind, self.name = kind, name


class Conflict(CubemillError):
    """A request that makes sense, but not in the present state."""


class PreconditionFailed(CubemillError):
    """The request was to apply only in a state that does not hold."""


class Expired(CubemillError):
    """A result that is no longer kept."""


class CatalogUnavailable(CubemillError):
    """The database does not answer. Trying again may succeed."""


class CatalogFull(CatalogUnavailable):
    """The database's disk has no room left."""
