import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bench import suites
from bench.suites import Outcome


@pytest.mark.slow
def test_a_folder_of_queries_is_run_and_checked(tmp_path, capsys):
    (tables := tmp_path / "shop-0.5").mkdir()
    pq.write_table(pa.table({"k": [2, 1, 2], "v": [7, 8, 9]}), tables / "sales.parquet")
    queries = {
        "right": "SELECT k, sum(v) FROM sales GROUP BY k; ",
        "refused": "SELECT random() FROM sales",
        # We order a list by its values, and DuckDB by the rows.
        "other": "SELECT string_agg(CAST(k AS VARCHAR)) FROM sales",
    }
    for name, sql in queries.items():
        (tmp_path / f"shop-{name}.sql").write_text(sql)

    status = suites.main([str(tmp_path), "--data", str(tmp_path), "--scale", "0.5", "--repeats", "1"])

    printed = capsys.readouterr().out
    assert status == 1
    assert "shop: 1 of 3 right" in printed
    assert "FAILED shop-other: the row ('1,2,2',) against ('2,1,2',)" in printed
    assert "FAILED shop-refused: refused" in printed


def test_the_floor_holds_the_geometric_mean():
    fast, slow, slower = (Outcome("q", [ours], [1.0]) for ours in (0.5, 7.0, 9.0))

    assert suites.shortfalls("s", [fast, slow], has_floor=True) == []
    assert suites.shortfalls("s", [fast, slower], has_floor=False) == []
    assert suites.shortfalls("s", [fast, slower], has_floor=True) == [
        "s: 0.47× DuckDB's speed, and the floor is 0.5×"
    ]
