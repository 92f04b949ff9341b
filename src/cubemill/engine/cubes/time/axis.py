"""The line that periods lie on. Its points are days, unless a slice names `hour`: then they are instants."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.time import calendar
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.semantics import Span, Time
from cubemill.engine.query.spec.time_levels import hour_start, local_time

MICROSECONDS_IN_A_DAY = 86_400_000_000

_QUARTER_HOUR = MICROSECONDS_IN_A_DAY // 96
_MOST_YEARS_BY_HOUR = 100
_INSTANT = "CAST(make_timestamp(point) AS TIMESTAMPTZ)"


@dataclass(frozen=True)
class Days:
    time: Time
    level = "day"

    def points(self, first_day: int, last_day: int) -> tuple[Array, Array]:
        """Where each of the level's periods on these days starts and stops."""
        days = np.arange(first_day, last_day + 1)
        return days, days + 1

    def days_of(self, points: Array) -> Array:
        return points

    def starts_of(self, days: Array) -> Array:
        return days

    def moved_back(self, points: Array, span: Span) -> Array:
        return calendar.moved_back(points, span)


@dataclass(frozen=True)
class Hours:
    """In microseconds since 1970. DuckDB converts them, since it gave the rows their hours."""

    time: Time
    level = "hour"

    def points(self, first_day: int, last_day: int) -> tuple[Array, Array]:
        if last_day - first_day > 366 * _MOST_YEARS_BY_HOUR:
            raise InvalidRequest(
                f"where: A slice by hour with `fill` or time measures spans at most {_MOST_YEARS_BY_HOUR} "
                "years. Filter it on `day`."
            )
        start, stop = self.starts_of(np.array([first_day, max(first_day, last_day + 1)]))
        instants = np.arange(start, stop, _QUARTER_HOUR)
        starts = np.unique(_evaluate(f"epoch_us({hour_start(_INSTANT, self.time)})", instants))
        return starts, np.append(starts, stop)[1:]

    def days_of(self, points: Array) -> Array:
        return self._local(points) // MICROSECONDS_IN_A_DAY

    def starts_of(self, days: Array) -> Array:
        return self._instants(days * MICROSECONDS_IN_A_DAY)

    def moved_back(self, points: Array, span: Span) -> Array:
        """To the same time on the clock."""
        days, times = np.divmod(self._local(points), MICROSECONDS_IN_A_DAY)
        return self._instants(calendar.moved_back(days, span) * MICROSECONDS_IN_A_DAY + times)

    def _local(self, points: Array) -> Array:
        return _evaluate(f"epoch_us({local_time(_INSTANT, self.time)})", points)

    def _instants(self, local: Array) -> Array:
        """A time that came twice is the later one, as in SQL. But a day starts at its first midnight."""
        later = _evaluate(f"epoch_us({local_time('make_timestamp(point)', self.time)})", local)
        earlier = later - 4 * _QUARTER_HOUR
        return np.where(
            (local % MICROSECONDS_IN_A_DAY == 0) & (self._local(earlier) == local), earlier, later
        )


Axis = Days | Hours


def _evaluate(sql: str, points: Array) -> Array:
    given = duck.Relation(
        pa.table({"point": pa.array(points, pa.int64())}), [Column(name="point", type="BIGINT")]
    )
    return np.asarray(duck.run(f"SELECT {sql} FROM given", {"given": given})[0].to_numpy(), np.int64)
