"""Answer a slice of one version of a cube."""

import hashlib
import re
from collections.abc import Callable, Sequence
from functools import partial

import pyarrow as pa

from cubemill.engine.cubes.bound_slice import pose
from cubemill.engine.cubes.presentation import present, slice_columns
from cubemill.engine.cubes.request import Slice, SliceRequest, Source
from cubemill.engine.cubes.routes import choose_route, from_rows, from_stored
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.stored_cells import read_cuboid
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.results import Result
from cubemill.engine.query.model import Query
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.table_cache import TableCache

CACHE_BYTES = 256 << 20

_BY_COST: tuple[Source, ...] = ("cells", "state", "rows")
_cache = TableCache(CACHE_BYTES)


def answer_slice(
    request: SliceRequest, query: Query, result: Result, store: Store, run_query: Callable[[Query], pa.Table]
) -> Slice:
    """Give what the cube's SQL would give with the filters added to WHERE and with `by` as its GROUP BY.

    So HAVING judges each row of the slice, and a total counts the rows of cells that HAVING hides.
    `run_query` must read the tables as they were when `result` was built.
    """
    cube = as_cube(query)
    question = pose(request, cube)
    version = _digest(sorted(result.keys))
    asked = _digest([version, request.model_dump_json(exclude={"limit", "cursor"})])
    offset = _offset(request.cursor, asked)
    cuboids = dict.fromkeys(map(question.cuboid, question.subsets))
    routes = [choose_route(cuboid, question, cube, result) for cuboid in cuboids]

    def all_rows() -> pa.Table:
        unstored = [route.cuboid for route in routes if route.source == "rows"]
        cells = from_rows(unstored, question, cube, run_query) if unstored else {}
        for route in routes:
            if route.source != "rows":
                read = partial(read_cuboid, result, cube.grouping, route.stored, store)
                stored = _cache.get((store, cube, version, route.stored), read)
                cells[route.cuboid] = from_stored(route.cuboid, stored, question, cube)
        return present(cells, question, cube)

    # The whole answer is kept, so that its later pages run no second job.
    rows = _cache.get((store, cube, asked), all_rows)
    end = offset + request.limit
    return Slice(
        columns=slice_columns(question, cube),
        rows=rows.slice(min(offset, rows.num_rows), request.limit),
        answered_from=max((route.source for route in routes), key=_BY_COST.index),
        next=f"{end}.{asked}" if end < rows.num_rows else None,
    )


def _digest(parts: Sequence[str]) -> str:
    return hashlib.blake2b("\0".join(parts).encode(), digest_size=12).hexdigest()


def _offset(cursor: str | None, asked: str) -> int:
    if cursor is None:
        return 0
    if found := re.fullmatch(rf"([0-9]{{1,15}})\.{asked}", cursor):
        return int(found[1])
    raise InvalidRequest(
        "cursor: This is from another slice or an older version of the cube. Start again without it."
    )
