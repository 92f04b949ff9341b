"""Write a spec's `time` as plain dimensions, one for each level, and choose the cuboids that keep them."""

import itertools
from collections.abc import Mapping
from functools import cache

from cubemill.engine import duck
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.query.parsing.syntax import text_literal
from cubemill.engine.query.semantics import Time
from cubemill.engine.query.spec.cuboids import spec_cuboids
from cubemill.engine.query.spec.model import Dimension, Level, Spec
from cubemill.engine.sql_types import UNKNOWN

_HIERARCHY = "time"
"""What the fields that choose cuboids call all the levels together."""
_ZONED = "TIMESTAMP WITH TIME ZONE"


def checked_time(time: Time) -> Time:
    """With the zone's own spelling."""
    if zone := _zones().get(time.zone.lower()):
        return time.model_copy(update={"zone": zone})
    places = [name for name in _zones().values() if name.partition("/")[0] in ("America", "Asia", "Europe")]
    raise InvalidRequest(
        f"time.zone: {unknown('time zone', time.zone, ['UTC', *places, *_zones().values()])}"
    )


def level_dimensions(time: Time, column: str, kind: str) -> list[Dimension]:
    """`column` is the time's SQL, and `kind` its type."""
    if kind == "DATE":
        if time.grain == "hour":
            raise InvalidRequest(f'time.grain: "{time.column}" is a DATE, which has no hours.')
        day, instant = column, ""
    elif kind.startswith("TIMESTAMP") or kind == UNKNOWN:
        in_utc = column if kind == "TIMESTAMP" else f"CAST({column} AS TIMESTAMP)"
        instant = column if kind == _ZONED else f"timezone('UTC', {in_utc})"
        day = f"CAST({in_utc if time.zone == 'UTC' else local_time(instant, time)} AS DATE)"
    else:
        raise InvalidRequest(
            f'time.column: "{time.column}" has the type {kind}. Give a date or a timestamp, '
            "or an expression that casts to one."
        )
    return [
        Dimension(name=level, sql=hour_start(instant, time) if level == "hour" else _start(level, day, time))
        for level in time.level_names
    ]


def local_time(instant: str, time: Time) -> str:
    return f"timezone({text_literal(time.zone)}, {instant})"


def hour_start(instant: str, time: Time) -> str:
    """An instant, so that the hour which comes twice when clocks go back is two hours."""
    local = local_time(instant, time)
    past_the_hour = f"to_microseconds(epoch_us({local}) - epoch_us(date_trunc('hour', {local})))"
    return f"CASE WHEN isfinite({instant}) THEN {instant} - {past_the_hour} ELSE {instant} END"


def time_cuboids(spec: Spec, time: Time) -> list[list[str]]:
    """The spec's cuboids as lists of levels. Each keeps one time level at most, and those that it fixes."""
    positions = itertools.count()
    hierarchies = {
        dimension.name: {level.name: next(positions) for level in levels_of(dimension)}
        for dimension in map(as_dimension, spec.dimensions)
    }
    own_name = "" if _HIERARCHY in hierarchies else _HIERARCHY
    hierarchies[own_name] = {level: next(positions) for level in time.level_names}
    names = {position: name for levels in hierarchies.values() for name, position in levels.items()}
    cuboids = [[names[each] for each in kept if each in names] for kept in spec_cuboids(spec, hierarchies)]
    if spec.grouping_sets is not None:
        # These may pair two levels, such as `week` and `month`.
        aliases = {own_name: time.level_names[-1]}
        return [_with_fixed([aliases.get(name, name) for name in kept], time) for kept in spec.grouping_sets]
    mandatory, found = set(spec.mandatory) & set(time.level_names), []
    for kept in cuboids:
        levels = [name for name in kept if name in time.level_names]
        finest = _with_fixed([*(name for name in kept if name not in levels), *levels[-1:]], time)
        if mandatory.issubset(finest):
            found.append(finest)
    return found


def as_dimension(written: str | Dimension) -> Dimension:
    return Dimension(name=written) if isinstance(written, str) else written


def levels_of(dimension: Dimension) -> list[Level]:
    return [Level(name=each) if isinstance(each, str) else each for each in dimension.levels or [dimension]]


def _with_fixed(names: list[str], time: Time) -> list[str]:
    fixed = (sorted(time.fixed_by(name)) if name in time.level_names else [name] for name in names)
    return list(itertools.chain(*fixed))


def _start(level: str, day: str, time: Time) -> str:
    """The first day of the level's period."""
    if level == "day":
        return day
    unit, late = level.removeprefix("fiscal_"), None
    if level == "week" and time.first_weekday:
        late = f"INTERVAL {time.first_weekday} DAY"
    elif level.startswith("fiscal_") and time.fiscal_year_start > 1:
        late = f"INTERVAL {time.fiscal_year_start - 1} MONTH"
    start = f"date_trunc('{unit}', {day} - {late}) + {late}" if late else f"date_trunc('{unit}', {day})"
    return f"CAST({start} AS DATE)"


@cache
def _zones() -> Mapping[str, str]:
    """By their names in lower case. ICU's three-letter names are left out: its IST is not Ireland's."""
    names = duck.run("SELECT name FROM pg_timezone_names() ORDER BY name", {})[0].to_pylist()
    return {
        name.lower(): name for name in names if len(name) > 3 or name in ("UTC", "GMT", "CET", "EET", "WET")
    }
