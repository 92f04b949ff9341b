import duckdb
import pyarrow.parquet as pq
import pytest

from bench.tables import Dataset


def ask(path, sql):
    with duckdb.connect() as connection:
        connection.read_parquet(str(path)).create_view("clicks")
        return connection.execute(sql).fetchone()


def test_a_seed_fixes_the_log(tmp_path):
    first, again, other = (
        Dataset(tmp_path / folder, 0.0001, seed).path("clicks").read_bytes()
        for folder, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again != other


def test_the_log_has_its_shape(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.clicks.GROUP_ROWS", 40_000)
    path = Dataset(tmp_path, 0.01).path("clicks")
    footer = pq.read_metadata(path)
    groups = [footer.row_group(index) for index in range(footer.num_row_groups)]
    assert [group.num_rows for group in groups] == [40_000, 40_000, 20_000]
    assert groups[0].column(0).compression == "ZSTD"
    times = pq.read_table(path, columns=["ts"])
    assert times == times.sort_by("ts")

    counted = ["ts::DATE", "user_id::UUID", "session_id::UUID", "country", "device", "channel"]
    counts = ", ".join(f"count(DISTINCT {each})" for each in counted)
    assert ask(path, f"SELECT {counts} FROM clicks") == (180, 10_000, 25_000, 60, 3, 7)
    fixed = "count(DISTINCT (city, country)) = count(DISTINCT city), count(DISTINCT (session_id, user_id))"
    assert ask(path, f"SELECT {fixed} FROM clicks") == (True, 25_000)
    early = "count(DISTINCT user_id) FILTER (WHERE ts < '2025-04-01')"
    assert ask(path, f"SELECT {early}, count(revenue) FROM clicks") == pytest.approx((5000, 4600), rel=0.05)


def test_a_rough_log_has_nulls_in_every_column(tmp_path):
    rows = pq.read_table(Dataset(tmp_path, 0.001, rough=True).path("clicks"))
    assert all(column.null_count for column in rows.columns)
