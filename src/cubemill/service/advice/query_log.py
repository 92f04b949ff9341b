"""Gather what is asked in memory, and add it to the catalog's log off the path of any request."""

import hashlib
import threading
from collections import defaultdict, deque
from dataclasses import dataclass

from sqlalchemy.orm import Session

from cubemill.catalog import query_log
from cubemill.catalog.database import Catalog
from cubemill.engine.aggregates import is_mergeable
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.query.conditions import CubeScan
from cubemill.engine.query.model import Grouping, Query
from cubemill.service.advice.entries import ENTRY, FORMAT, CubeRead, Download, Entry
from cubemill.service.advice.misses import miss_of

MAX_WAITING_READS = 20_000
MAX_WAITING_MISSES = 200
"""Between two flushes. Past these, the oldest are dropped."""
_MOST_CUBOIDS = 128
"""A read of more is logged as a download, which keeps an entry small."""


@dataclass
class Use:
    count: int = 0
    seconds: float = 0

    def add(self, count: int, seconds: float) -> None:
        self.count += count
        self.seconds += seconds


class QueryLog:
    def __init__(self) -> None:
        self._reads: deque[tuple[CubeRead | Download, float]] = deque(maxlen=MAX_WAITING_READS)
        self._misses: deque[tuple[Query, float]] = deque(maxlen=MAX_WAITING_MISSES)
        self._flushing = threading.Lock()

    def note_read(
        self,
        name: str,
        cube: Cube,
        scan: CubeScan,
        route: Source,
        seconds: float,
        *,
        has_time_measures: bool = False,
    ) -> None:
        """The cube `name` has answered a scan. Include the conditions of any scope, with `scan_within`."""
        if len(scan.cuboids) > _MOST_CUBOIDS:
            return self.note_download(name)
        read = CubeRead(
            cube=name,
            cuboids=tuple(tuple(cube.dimensions[i] for i in cuboid) for cuboid in scan.cuboids),
            filtered=tuple(cube.dimensions[i] for i in sorted(scan.conditions)),
            is_mergeable=all(is_mergeable(cube.grouping.measures[i]) for i in scan.measures),
            has_time_measures=has_time_measures,
            answered_from=route,
        )
        return self._reads.append((read, seconds))

    def note_download(self, name: str) -> None:
        self._reads.append((Download(cube=name), 0))

    def note_miss(self, query: Query, seconds: float) -> None:
        """The query has run as a job, since no cube held it."""
        self._misses.append((query, seconds))

    def flush(self, catalog: Catalog) -> None:
        """If the catalog is down, what was waiting is lost. That costs only some evidence for advice."""
        with self._flushing:
            uses: dict[str, Use] = defaultdict(Use)
            for _ in range(len(self._reads)):
                read, seconds = self._reads.popleft()
                uses[read.model_dump_json()].add(1, seconds)
            for _ in range(len(self._misses)):
                query, seconds = self._misses.popleft()
                blocks = [each for each in query.blocks if any(source.table for source in each.inputs)]
                for block in blocks:
                    if isinstance(block, Grouping) and (miss := miss_of(block)):
                        uses[miss.model_dump_json()].add(1, seconds / len(blocks))
            if not uses:
                return
            with catalog.write() as session:
                # In one order on every server, so that two flushes cannot deadlock.
                for digest, text in sorted(
                    (hashlib.sha256(text.encode()).hexdigest(), text) for text in uses
                ):
                    query_log.add(session, digest, FORMAT, text, uses[text].count, uses[text].seconds)
            with catalog.write() as session:
                query_log.trim(session)


def logged(session: Session) -> list[tuple[Entry, Use]]:
    """Every server's entries, each with its totals."""
    return [
        (ENTRY.validate_json(text), Use(count, seconds))
        for text, count, seconds in query_log.totals(session, FORMAT)
    ]
