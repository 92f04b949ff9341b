"""Propose a new cube, or more dimensions and measures for a cube, for the SQL that ran as jobs."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from cubemill.engine.cubes.shape import Cube, as_cube
from cubemill.engine.query.parsing import syntax
from cubemill.engine.query.spec.binding import GROUPING_ID_COLUMN
from cubemill.service.advice.definitions import Definition, Definitions, spec_with
from cubemill.service.advice.entries import From, Key, Miss
from cubemill.service.advice.misses import Block, key_sql
from cubemill.service.advice.proposals import MOST_OF_A_KIND, MOST_WEIGHED, Kind, Proposal, net_saving
from cubemill.service.advice.query_log import Use
from cubemill.service.names import MAX_NAME
from cubemill.workers.scheduler.requests import SpecRequest

_MOST_CANDIDATES = 20
_MOST_CELLS_PER_ROW = 0.5
"""A cube with more is little else than a copy of its table."""
_NAME_LENGTH = MAX_NAME // 2
_SHORT_NAMES = {"count(*)": "row_count"}


@dataclass(frozen=True)
class _Contents:
    """What a cube holds, in the terms of the log."""

    source: From
    keys: dict[Key, str]
    """With the name of each one's dimension."""
    aggregates: frozenset[str]

    def name_of(self, key: Key) -> str | None:
        return self.keys.get(key) or self.keys.get(key.model_copy(update={"by_day": False}))

    def has_keys_of(self, miss: Miss) -> bool:
        return miss.source == self.source and all(map(self.name_of, (*miss.keys, *miss.filtered)))

    def holds(self, miss: Miss) -> bool:
        return self.aggregates.issuperset(miss.aggregates) and self.has_keys_of(miss)


@dataclass(frozen=True)
class _Candidate:
    kind: Kind
    name: str
    replaces: str
    request: SpecRequest
    dimensions: tuple[str, ...]
    measures: tuple[str, ...]
    contents: _Contents
    bytes: int
    share_saved: float


def cube_proposals(definitions: Definitions, logged: Sequence[tuple[Miss, Use]]) -> Iterator[Proposal]:
    """Greedily, by seconds saved for each byte. A query counts towards only the first that holds it."""
    if not logged:
        return
    logged = sorted(logged, key=lambda pair: -pair[1].seconds)
    tables = {miss.source.table for miss, _ in logged}
    related = (each for each in definitions.by_name.values() if each.query.tables & tables)
    existing = [(each, held) for each in related if (held := _contents(each.cube))]
    unheld = (pair for pair in logged if not any(held.holds(pair[0]) for _, held in existing))
    left = list(itertools.islice(unheld, MOST_WEIGHED))

    def holding(need: Miss) -> list[_Candidate]:
        alike = [pair for pair in existing if pair[1].source == need.source]
        # A cube that lacks the least is the cheapest to extend.
        nearest = min(alike, key=lambda pair: len(_lacked(need, pair[1])), default=None)
        found = [_new_cube(definitions, need), nearest and _extended(definitions, need, *nearest)]
        return [each for each in found if each and each.contents.holds(need)]

    # Another query's aggregate may read a column that has since been dropped.
    candidates = [each for alone, widened in _needs(left) for each in holding(widened) or holding(alone)]

    def saving(candidate: _Candidate) -> tuple[float, int]:
        uses = [use for miss, use in left if candidate.contents.holds(miss)]
        count = sum(use.count for use in uses)
        return net_saving(candidate.share_saved * sum(use.seconds for use in uses), count), count

    for _ in range(min(MOST_OF_A_KIND, len(candidates))):
        best = max(candidates, key=lambda each: saving(each)[0] / each.bytes)
        seconds, count = saving(best)
        if not seconds:
            return
        left = [pair for pair in left if not best.contents.holds(pair[0])]
        yield Proposal(
            best.kind,
            best.name,
            best.request,
            best.replaces,
            best.bytes,
            count,
            seconds,
            best.dimensions,
            best.measures,
        )


def _needs(misses: Sequence[tuple[Miss, Use]]) -> list[tuple[Miss, Miss]]:
    """The first misses whose keys differ: alone, and with the aggregates of all that those keys serve."""
    needs: dict[str, tuple[Miss, Miss]] = {}
    for miss, _ in misses:
        own = _Contents(miss.source, dict.fromkeys(_keys_of(miss), "any"), frozenset())
        if len(needs) < _MOST_CANDIDATES and (form := repr(own)) not in needs:
            calls = {call for each, _ in misses if own.has_keys_of(each) for call in each.aggregates}
            needs[form] = miss, miss.model_copy(update={"aggregates": tuple(sorted(calls))})
    return list(needs.values())


def _contents(cube: Cube) -> _Contents | None:
    """None for a cube with a WHERE, since the log does not keep a query's own to compare it with."""
    block = Block(cube.grouping)
    found = None if cube.earlier else block.source()
    if found is None or found[1]:
        return None
    nodes = syntax.parse_expressions([each.sql for each in cube.grouping.dimensions])
    keys = {
        key: name
        for node, name in zip(nodes, cube.dimensions, strict=True)
        if (key := block.key_that_is(node))
    }
    return _Contents(found[0], keys, frozenset(filter(None, map(block.aggregate, cube.grouping.measures))))


def _keys_of(miss: Miss) -> list[Key]:
    """A column that is needed whole is not needed by day too."""
    keys = {*miss.keys, *miss.filtered}
    needed = (key for key in keys if not (key.by_day and key.model_copy(update={"by_day": False}) in keys))
    return sorted(needed, key=lambda key: (key.table, key.column))


def _lacked(miss: Miss, held: _Contents) -> list[Key]:
    return [key for key in _keys_of(miss) if not held.name_of(key)]


def _new_cube(definitions: Definitions, need: Miss) -> _Candidate | None:
    names, keys = [GROUPING_ID_COLUMN], _keys_of(need)
    dimensions, measures = _dimensions(keys, need.source, names), _measures(need.aggregates, names)
    listed = [each if isinstance(each, str) else each["name"] for each in dimensions]
    spec = {
        "from": need.source.table,
        **need.source.model_dump(mode="json", exclude={"table"}, exclude_defaults=True),
        "dimensions": dimensions,
        "measures": measures,
        "grouping_sets": [listed, []] if listed else [[]],
    }
    name = _unused("_by_".join(filter(None, [need.source.table, "_".join(listed)])), definitions.taken_names)
    try:
        request = SpecRequest.model_validate(spec)
    except ValidationError:
        return None
    return _weighed(definitions, "cube", name, None, request, listed, measures)


def _extended(definitions: Definitions, need: Miss, cube: Definition, held: _Contents) -> _Candidate | None:
    """The cube keeps its cuboids, and gains the one that the queries need."""
    if not isinstance(cube.request, SpecRequest) or cube.request.having:
        return None
    names = [GROUPING_ID_COLUMN, *cube.cube.dimensions, *cube.request.measures]
    dimensions = _dimensions(_lacked(need, held), need.source, names)
    measures = _measures(sorted(set(need.aggregates) - held.aggregates), names)
    added = [each if isinstance(each, str) else each["name"] for each in dimensions]
    cuboids = list(cube.names(dict.fromkeys(cube.cube.grouping.cuboids)))
    if added:
        cuboids.append((*filter(None, map(held.name_of, _keys_of(need))), *added))
    written = cube.request.model_dump(mode="json", by_alias=True, exclude_unset=True)
    try:
        request = spec_with(
            cube.request,
            cuboids,
            dimensions=[*written.get("dimensions", ()), *dimensions],
            measures=written.get("measures", {}) | measures,
        )
    except ValidationError:
        return None
    return _weighed(
        definitions, "dimension" if added else "measure", cube.name, cube, request, added, measures
    )


def _weighed(
    definitions: Definitions,
    kind: Kind,
    name: str,
    old: Definition | None,
    request: SpecRequest,
    dimensions: Iterable[str],
    measures: dict[str, str],
) -> _Candidate | None:
    query = definitions.bind(request)
    if query is None or (contents := _contents(as_cube(query))) is None:
        return None
    sizes = definitions.sizes(query)
    if (cells_per_row := sizes.finest_cells / sizes.rows) > _MOST_CELLS_PER_ROW:
        return None
    added = max(1, sizes.bytes - (definitions.sizes(old.query).bytes if old else 0))
    replaces, calls = old.text if old else "", tuple(measures.values())
    return _Candidate(
        kind, name, replaces, request, tuple(dimensions), calls, contents, added, 1 - cells_per_row
    )


def _dimensions(keys: Iterable[Key], source: From, names: list[str]) -> list[Any]:
    found: list[Any] = []
    for key in keys:
        name = _unused(f"{key.column}_day" if key.by_day else key.column, names)
        is_plain = name == key.column and not source.joins
        found.append(name if is_plain else {"name": name, "sql": key_sql(key, source)})
    return found


def _measures(calls: Iterable[str], names: list[str]) -> dict[str, str]:
    return {
        _unused(_SHORT_NAMES.get(call) or "_".join(re.findall(r"\w+", call.lower())), names): call
        for call in calls
    }


def _unused(wanted: str, names: list[str]) -> str:
    """A name like the wanted one, which is then added to `names`."""
    stem, taken = (
        "".join(each for each in wanted if each.isprintable() and each != "/"),
        {n.lower() for n in names},
    )
    stem = stem[:_NAME_LENGTH]
    choices = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    names.append(next(name for name in choices if name.lower() not in taken))
    return names[-1]
