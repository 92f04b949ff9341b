"""Change a cube only if its definition is the one that the caller last saw."""

import hashlib
from dataclasses import dataclass

from cubemill.catalog.errors import PreconditionFailed

ANY = "*"


def etag_of(request: str) -> str:
    """The entity tag of a definition, as the catalog stores it. A refresh does not change it."""
    return f'"{hashlib.blake2b(request.encode(), digest_size=12).hexdigest()}"'


@dataclass(frozen=True)
class Precondition:
    """The entity tags of `If-Match` and `If-None-Match`. Each is empty if its header was not sent."""

    match: tuple[str, ...] = ()
    none_match: tuple[str, ...] = ()

    def check(self, name: str, stored: str, wanted: str | None = None) -> None:
        """`stored` is empty if there is no such cube. Hold the cube's lock until the change commits."""
        tags = {ANY, etag_of(stored)} if stored else set()
        if self.match and not stored:
            raise PreconditionFailed(f"If-Match: There is no cube {name!r}. It may have been deleted.")
        # A retry whose first try succeeded overwrites nothing.
        if self.match and tags.isdisjoint(self.match) and stored != wanted:
            raise PreconditionFailed(
                f"If-Match: Cube {name!r} has another definition now. Read it again, and redo your change."
            )
        if not tags.isdisjoint(tag.removeprefix("W/") for tag in self.none_match):
            raise PreconditionFailed(f"If-None-Match: There is already a cube {name!r}.")


UNCONDITIONAL = Precondition()
