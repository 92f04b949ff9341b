from dataclasses import replace
from pathlib import Path

import pytest

from bench.compare import compare
from bench.method import Method
from bench.ours import OurTiming, Run, Stage
from bench.peers import capped_duckdb
from bench.report import tables
from bench.saved_peers import ReusedTiming, SavedPeer
from bench.tables import Dataset
from bench.timing import Timing
from bench.workloads import BY_NAME

DAILY = BY_NAME["daily"]


@pytest.fixture
def method(tmp_path):
    return Method(Dataset(tmp_path, 0.0001), repeats=1, time_limit=60, reuse_peers=True)


def compared(method, monkeypatch, our_sql):
    """DuckDB answers in Cubemill's place, and every peer counts as slow."""

    def answer(workload, variant, method, result):
        with capped_duckdb(result.with_name("spill")) as connection:
            connection.read_parquet(str(method.dataset.path("clicks"))).create_view("clicks")
            connection.sql(our_sql).write_parquet(str(result))
        stage = Stage("scan", "map", 1, 1, 1, 1, 1, 1, None)
        return OurTiming((1,), 0, result, (Run("job", 1, 1, 1, 0, 1, (stage,)),))

    monkeypatch.setattr("bench.compare.time_cubemill", answer)
    monkeypatch.setattr("bench.saved_peers.SLOW_SECONDS", 0)
    return compare(DAILY, ["duckdb"], method)


def test_only_a_checked_result_is_reused_and_it_still_finds_a_wrong_one(method, monkeypatch):
    wrong = DAILY.sql.replace("sum(revenue)", "sum(revenue + 1)")
    runs = [compared(method, monkeypatch, sql) for sql in (wrong, DAILY.sql, wrong)]
    assert [bool(run.disagreements) for run in runs] == [True, False, True]
    assert ["(reused)" in "".join(tables([run], {})) for run in runs] == [False, False, True]
    assert runs[2].peers["duckdb"].runs == runs[1].peers["duckdb"].runs


def test_a_run_is_kept_only_if_slow_and_for_its_own_query_and_table(method):
    saved, result = SavedPeer(DAILY, "duckdb", ["SELECT 1"], method), Path(__file__)
    saved.keep_if_slow(Timing((1,), 0, result))
    assert saved.read() is None
    saved.keep_if_slow(Timing((60,), 0, result))
    assert isinstance(saved.read(), ReusedTiming)
    assert SavedPeer(DAILY, "duckdb", ["SELECT 2"], method).read() is None
    rough = replace(method, dataset=replace(method.dataset, rough=True))
    assert SavedPeer(DAILY, "duckdb", ["SELECT 1"], rough).read() is None
