"""What a change costs a cube: beside DuckDB, beside a build, and as the table, its history and cubes grow."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from bench import kpi
from bench.figures import Figure
from bench.live_table import SMALL_ROWS, Change, LiveTable, Medians, Question, live_table
from bench.method import Method
from bench.slice_shapes import loaded_peer
from bench.timing import Unfinished
from bench.workloads import BY_NAME, QUERIES

LARGER = 3
EARLY_BATCHES, LATE_BATCHES, BATCH_ROWS = 100, 5000, 10
CUBES = 30

_USERS_AND_MEDIAN = {"users": "count(DISTINCT user_id)", "p50": "median(latency_ms)"}
BY_COUNTRY = Question("kpi", ("country",), _USERS_AND_MEDIAN)
EVERY_KIND = Question(
    "kpi",
    ("device", "channel"),
    {"events": "count(*)", "takings": "sum(revenue)", "sessions": "count(DISTINCT session_id)"}
    | _USERS_AND_MEDIAN,
)
_UPSERTED = Question(
    "latency", ("country",), {"slowest": "max(latency_ms)", "waited": "sum(latency_ms)"} | _USERS_AND_MEDIAN
)
APPENDED = {
    "cube6": {"n": "count(*)", "dwell": "sum(dwell)"},
    "distinct6": {"members": "count(DISTINCT member_id)"},
    "median5": {"dwell": "median(dwell)"},
}
"""The measures of the cubes on `events`."""


def kpi_changes(method: Method) -> list[Figure]:
    """Small changes at two sizes of table. The larger one's build then serves for the 1% appends."""
    with live_table(method, "clicks", {"kpi": kpi.SQL}) as table:
        changes = table.time_changes(BY_COUNTRY)
    with live_table(method.scaled(LARGER), "clicks", {"kpi": kpi.SQL}) as table:
        large = Medians.of(table.time_changes(BY_COUNTRY))
        appends = _append_figures(table, EVERY_KIND, method, floor=15)
    small, theirs, name = Medians.of(changes), _peer_seconds(changes, method), f"{SMALL_ROWS} rows into kpi"
    return [
        *growth_figures(name, small, large),
        Figure(f"{name}, DuckDB's insert and query", 1000 * theirs, "ms"),
        Figure(f"{name}, DuckDB's time over ours", theirs / small.shown, "×", at_least=2, goal=10),
        *appends,
    ]


def upserts(method: Method) -> list[Figure]:
    cubes, medians = {"latency": (QUERIES / "latency.sql").read_text()}, []
    for sized in (method, method.scaled(LARGER)):
        with live_table(sized, "clicks-keyed", cubes, key="event_id") as table:
            medians.append(Medians.of(table.time_changes(_UPSERTED)))
    return growth_figures(f"{SMALL_ROWS} upserts", *medians)


def append(name: str, method: Method) -> list[Figure]:
    question = Question(name, ("country", "page", "device"), APPENDED[name])
    with live_table(method.scaled(LARGER), "events", {name: BY_NAME[name].sql}) as table:
        figures = _append_figures(table, question, method, floor=10 if name == "cube6" else 15)
        table.check(replace(question, by=()))
    return figures


def history(method: Method) -> list[Figure]:
    """The table is small, so that its size hides nothing, and the batches add a twentieth to its rows."""
    counts = [max(1, round(count * method.dataset.scale)) for count in (EARLY_BATCHES, LATE_BATCHES)]
    medians = []
    with live_table(method.scaled(0.1), "clicks", {"kpi": kpi.SQL}) as table:
        for count in counts:
            deadline = time.monotonic() + method.time_limit
            while len(table.sent) < count:
                if time.monotonic() > deadline:
                    raise Unfinished(f"only {len(table.sent):,} batches went in in {method.time_limit:g} s")
                table.send(table.new_rows.draw(BATCH_ROWS))
            medians.append(Medians.of(table.time_changes(BY_COUNTRY)))
        table.check(EVERY_KIND)
    (early, late), names = medians, [f"After {count:,} batches" for count in counts]
    ratio = f"{names[1]}, time until fresh over that after {counts[0]:,}"
    return [
        *_time_figures(names[0], early),
        *_time_figures(names[1], late),
        Figure(ratio, late.fresh / early.fresh, "×", at_most=1.5, goal=1),
    ]


def many_cubes(method: Method) -> list[Figure]:
    """Each cube has other dimensions, so that none can stand in for another."""
    columns = ("country", "device", "browser", "channel", "event")
    groupings = [by for size in range(1, len(columns)) for by in combinations(columns, size)][:CUBES]
    measures = {"events": "count(*)", "users": "count(DISTINCT user_id)"}
    questions = [Question("_".join(by), by, measures) for by in groupings]
    outputs, seconds = ", ".join(f"{sql} AS {name}" for name, sql in measures.items()), []
    with live_table(method.scaled(0.001), "clicks", {}) as table:
        for added in (questions[:1], questions[1:]):
            for question in added:
                by = ", ".join(question.by)
                table.build(question.cube, f"SELECT {by}, {outputs} FROM clicks GROUP BY ROLLUP ({by})")
            seconds.append(Medians.of(table.time_changes(questions[0])).acknowledged)
        for question in questions:
            table.check(question)
    (one, many), name = seconds, f"Acknowledging {SMALL_ROWS} rows"
    return [
        Figure(f"{name} with one cube", 1000 * one, "ms"),
        Figure(f"{name} with {len(questions)} cubes", 1000 * many, "ms"),
        Figure(f"{name} with {len(questions)} cubes, over one", many / one, "×", at_most=1.5, goal=1),
    ]


def growth_figures(name: str, small: Medians, large: Medians) -> list[Figure]:
    larger = f"{name} at {LARGER}× the rows"
    return [
        *_time_figures(name, small),
        *_time_figures(larger, large),
        Figure(f"{larger}, time until fresh over 1×", large.fresh / small.fresh, "×", at_most=1.3, goal=1),
    ]


def _time_figures(name: str, medians: Medians) -> list[Figure]:
    return [
        Figure(f"{name}, until acknowledged", 1000 * medians.acknowledged, "ms"),
        Figure(f"{name}, until fresh", 1000 * medians.fresh, "ms"),
        Figure(f"{name}, until a slice shows them", 1000 * medians.shown, "ms"),
    ]


def _append_figures(table: LiveTable, question: Question, method: Method, floor: float) -> list[Figure]:
    rows, build = table.new_rows.table_rows, table.build_seconds
    medians = Medians.of(table.time_changes(question, max(SMALL_ROWS, rows // 100), method.repeats))
    name = f"{question.cube}, 1% onto {rows:,} rows"
    return [
        Figure(f"{name}, the load and build before", build, "s"),
        *_time_figures(name, medians),
        Figure(f"{name}, that build over until fresh", build / medians.fresh, "×", at_least=floor, goal=50),
    ]


def _peer_seconds(changes: Sequence[Change], method: Method) -> float:
    """DuckDB's median for the same changes, each of whose answers must be ours."""
    runs = []
    with loaded_peer(method) as peer:
        for change in changes:
            expected, seconds = peer.insert_and_ask(change.rows, BY_COUNTRY.sql("clicks"))
            BY_COUNTRY.check(change.answer, expected)
            runs.append(seconds)
    return statistics.median(runs)
