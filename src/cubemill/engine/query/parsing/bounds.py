"""How large a request may be. The operator chooses, up to the ceilings that the engine can take."""

from dataclasses import dataclass

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import MAX_CUBOIDS, Grouping, Query


@dataclass(frozen=True)
class Bounds:
    sql_length: int = 100_000
    sql_depth: int = 100
    cuboids: int = MAX_CUBOIDS

    def check_cuboids(self, query: Query) -> Query:
        for block in query.blocks:
            if isinstance(block, Grouping) and len(block.cuboids) > self.cuboids:
                raise InvalidRequest(
                    f"The request has {len(block.cuboids):,} cuboids, and the limit is {self.cuboids:,} "
                    "(CUBEMILL_MAX_CUBOIDS). Use fewer dimensions, a rollup, or listed grouping sets."
                )
        return query


DEFAULTS = Bounds()
CEILINGS = Bounds(sql_length=1_000_000)
