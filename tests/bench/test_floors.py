from pathlib import Path

import pytest

from bench.compare import Comparison
from bench.ours import OurTiming
from bench.shortfalls import missed_floors
from bench.timing import Timing, Unfinished
from bench.workloads import BY_NAME


def abtest(peers):
    """We take a second, and the floor is five times DuckDB's speed."""
    timings = {
        name: Timing((seconds,), 0, Path()) if seconds else Unfinished("out of memory")
        for name, seconds in peers.items()
    }
    return Comparison(BY_NAME["abtest"], 1, {"abtest": OurTiming((1,), 0, Path(), ())}, timings, None, {})


@pytest.mark.parametrize(
    ("peers", "rival", "floor", "missed"),
    [
        ({"by-hand": 2, "duckdb": 6}, "duckdb", 5, []),
        ({"by-hand": 9, "duckdb": 4}, "duckdb", 5, ["abtest: 4.00× is under the floor of 5×"]),
        ({"clickhouse": 9, "by-hand": 2}, "by-hand", None, []),
        (
            {"by-hand": 9, "duckdb": None},
            "by-hand",
            None,
            ["abtest: duckdb did not finish, so the floor is unchecked"],
        ),
    ],
)
def test_a_floor_refers_to_one_peer(peers, rival, floor, missed):
    comparison = abtest(peers)
    assert (comparison.rival[0], comparison.floor) == (rival, floor)
    assert list(missed_floors([comparison], {})) == missed


def test_a_floor_on_clicks_refers_to_the_fastest_peer():
    peers = {"clickhouse": Timing((2,), 0, Path()), "duckdb": Timing((1.2,), 0, Path())}
    daily = Comparison(BY_NAME["daily"], 1, {"daily": OurTiming((1,), 0, Path(), ())}, peers, None, {})
    assert list(missed_floors([daily], {})) == ["daily: 1.20× is under the floor of 1.5×"]
