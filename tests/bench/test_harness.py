from dataclasses import replace
from pathlib import Path

import duckdb
import pytest

from bench.agreement import disagreement
from bench.compare import compare
from bench.dialects import statements
from bench.method import Method
from bench.peers import time_queries
from bench.report import tables
from bench.shortfalls import faults, missed_floors
from bench.tables import Dataset
from bench.timing import Unfinished
from bench.workloads import BY_NAME


@pytest.fixture(scope="module")
def method(tmp_path_factory):
    return Method(
        Dataset(tmp_path_factory.mktemp("bench"), scale=0.002, rough=True), repeats=1, time_limit=60
    )


def ask(sql, **files):
    with duckdb.connect() as connection:
        for name, path in files.items():
            connection.read_parquet(str(path)).create_view(name)
        return connection.execute(sql).fetchone()


def test_a_seed_fixes_the_tables(tmp_path):
    first, again, other = (
        Dataset(tmp_path / folder, 0.001, seed).path("events").read_bytes()
        for folder, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again != other


def test_the_tables_have_their_shapes(tmp_path):
    dataset = Dataset(tmp_path, 0.01)
    files = {name: dataset.path(name) for name in ("events", "views", "members", "assignments", "calls")}
    joined = "SELECT count(*) FROM (FROM events INTERSECT ALL FROM views JOIN members USING (member_id))"
    assert ask(joined, **files) == (100_000,)
    each = "SELECT count(DISTINCT experiment) AS n FROM assignments GROUP BY member_id"
    assert ask(f"SELECT count(*), min(n), max(n) FROM ({each})", **files) == (10_000, 10, 10)
    days, top = ask(
        "SELECT count(*), max(n) / sum(n) FROM (SELECT count(*) n FROM calls GROUP BY y, mo, d)", **files
    )
    assert (days, round(top, 2)) == (1095, 0.13)


def test_a_scratch_folder_is_the_same_from_any_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Method(Dataset(Path()), 1, 60).scratch() as scratch:
        assert scratch.parent == tmp_path.resolve()


def test_rough_tables_have_nulls_and_scattered_ids(method):
    sql = "SELECT count(*) > count(page), min(member_id) < -2 ** 60, max(member_id) > 2 ** 60 FROM events"
    assert ask(sql, **method.tables(["events"])) == (True, True, True)


@pytest.mark.parametrize("name", ["cube6", "rollup6", "joinsets", "q9", "daily", "pages", "uuid6", "kpi"])
def test_by_hand_is_a_query_for_each_cuboid(name):
    assert len(set(statements(BY_NAME[name], "by-hand")[1:])) == BY_NAME[name].cuboids


@pytest.mark.slow
@pytest.mark.parametrize("name", ["median5", "joinsets", "abtest", "kpi", "uuid6"])
def test_the_query_by_hand_gives_the_same_cells(method, tmp_path, name):
    workload = BY_NAME[name]
    files = method.tables(workload.tables)
    first, second = (
        time_queries(peer, statements(workload, peer), files, tmp_path / peer, 1, 60).result
        for peer in ("duckdb", "by-hand")
    )
    assert disagreement(first, second) is None


@pytest.mark.parametrize(("seconds", "cap", "cause"), [(0.001, 10**9, "over 0.001 s"), (60, 10**7, "memory")])
def test_a_peer_is_held_to_its_limits(method, tmp_path, seconds, cap, cause):
    with pytest.raises(Unfinished, match=cause):
        time_queries(
            "duckdb", [BY_NAME["cube8"].sql], method.tables(["events"]), tmp_path / "peer", 1, seconds, cap
        )


@pytest.mark.slow
def test_a_wrong_result_and_a_missed_floor_are_reported(method, monkeypatch):
    def one_is_wrong(workload, peer):
        return [workload.sql if peer == "duckdb" else workload.sql.replace("count(*)", "count(page)")]

    monkeypatch.setattr("bench.compare.statements", one_is_wrong)
    comparison = compare(replace(BY_NAME["cube6"], floor=10**6), ["duckdb", "by-hand"], method)
    [fault], [missed] = faults([comparison], {}), missed_floors([comparison], {})
    assert "by-hand differs from duckdb" in fault
    assert "under the floor" in missed
    assert "equals duckdb" in "".join(tables([comparison], {}))
