"""A proposal is a new definition for a cube, with what it would gain and cost."""

import hashlib
from dataclasses import dataclass
from typing import Literal

from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import Request

Kind = Literal["cube", "dimension", "measure", "cuboid", "unused"]

MOST_OF_A_KIND = 10
"""Each proposal is bound before it is offered, which takes some milliseconds."""
MOST_WEIGHED = 500
"""Of a cube's entries in the log, and of the misses: only the costliest count towards proposals."""


@dataclass(frozen=True)
class Proposal:
    kind: Kind
    cube: str
    request: Request
    replaces: str
    """The definition that it was made from, as the catalog stores it. Empty for a new cube."""
    bytes: int
    """That it adds. For `unused`, that it frees."""
    reads: int
    """The logged reads that it would speed up. For `unused`, all those of the cube."""
    seconds: float = 0
    """That it would have saved them."""
    dimensions: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    cuboids: tuple[tuple[str, ...], ...] = ()

    @property
    def id(self) -> str:
        """The same on every server, for as long as the change is the same."""
        change = "\0".join([self.cube, self.replaces, requests.dump(self.request)])
        return hashlib.blake2b(change.encode(), digest_size=10).hexdigest()

    @property
    def seconds_per_byte(self) -> float:
        return self.seconds / max(self.bytes, 1)


def net_saving(seconds: float, reads: int) -> float:
    """Building something costs about as much as one of the reads that it speeds up."""
    return seconds * (reads - 1) / reads if reads else 0
