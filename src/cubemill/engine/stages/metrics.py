"""Count the rows and the time of each operator in a task."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from cubemill.engine.plan.task import OperatorMetrics

Item = TypeVar("Item")


@dataclass
class Counters:
    rows_in: int = 0
    rows_out: int = 0
    seconds: float = 0
    first_used: float = math.inf


class Meter:
    """While one operator calls another, the time counts for the second alone, so no second counts twice."""

    def __init__(self) -> None:
        self._counters: dict[tuple[str, str], Counters] = {}
        self._running: Counters | None = None
        self._since = 0.0

    def counters(self, block: str, operator: str) -> Counters:
        """Operators of one kind in one block share theirs, since a plan may have hundreds."""
        return self._counters.setdefault((block, operator), Counters())

    @contextmanager
    def timing(self, counters: Counters) -> Iterator[None]:
        caller = self._switch_to(counters)
        try:
            yield
        finally:
            self._switch_to(caller)

    def timed(self, counters: Counters, items: Iterable[Item]) -> Iterator[Item]:
        """Count the time that the items take to produce, but not what the consumer does between them."""
        remaining = iter(items)
        while True:
            with self.timing(counters):
                try:
                    item = next(remaining)
                except StopIteration:
                    return
            yield item

    def report(self) -> tuple[OperatorMetrics, ...]:
        """In the order in which they were first used."""
        return tuple(
            OperatorMetrics(
                block=block,
                operator=operator,
                rows_in=each.rows_in,
                rows_out=each.rows_out,
                seconds=round(each.seconds, 6),
            )
            for (block, operator), each in sorted(self._counters.items(), key=lambda item: item[1].first_used)
        )

    def _switch_to(self, counters: Counters | None) -> Counters | None:
        now, stopped = time.perf_counter(), self._running
        if stopped is not None:
            stopped.seconds += now - self._since
        if counters is not None:
            counters.first_used = min(counters.first_used, now)
        self._running, self._since = counters, now
        return stopped
