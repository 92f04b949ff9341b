import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from bench.live_table import LiveTable, Medians, Question, live_table
from bench.method import Method
from bench.new_rows import NewRows
from bench.refresh import growth_figures
from bench.shortfalls import missed_floors
from bench.tables import Dataset
from bench.timing import Unfinished

WAITED = Question("waits", ("device",), {"events": "count(*)", "waited": "sum(latency_ms)"})
SQL = "SELECT device, count(*) AS events, sum(latency_ms) AS waited FROM clicks GROUP BY ROLLUP (device)"


@pytest.fixture(scope="module")
def method(tmp_path_factory):
    return Method(Dataset(tmp_path_factory.mktemp("bench"), 0.0001, rough=True), repeats=1, time_limit=120)


@pytest.mark.parametrize(("table", "ids"), [("clicks", "user_id"), ("events", "member_id")])
def test_each_batch_has_new_ids_and_old_ones(method, table, ids):
    source = pq.read_table(path := method.dataset.path(table))
    new_rows = NewRows(path, seed=1)
    first, second = new_rows.draw(100), new_rows.draw(100)
    assert first.schema == source.schema
    assert pc.sum(pc.is_in(first[ids], source[ids])).as_py() == 50
    assert not set(first[ids].to_pylist()[::2]) & set(second[ids].to_pylist())


@pytest.mark.slow
def test_upserts_replace_rows_and_a_lost_one_is_found(method, monkeypatch):
    with live_table(method, "clicks-keyed", {"waits": SQL}, key="event_id") as table:
        changes = table.time_changes(WAITED, count=3)
        assert [sum(row[1] for row in change.answer) for change in changes] == [1000] * 3

        table.sent.append(table.new_rows.draw(1))
        with pytest.raises(Unfinished, match="differs from DuckDB's"):
            table.check(WAITED)

        monkeypatch.setattr(LiveTable, "ask", lambda *_: changes[-1].answer)
        with pytest.raises(Unfinished, match="lacks the change"):
            table.time_changes(WAITED, count=1)


@pytest.mark.parametrize(("fresh", "missed"), [(2.5, 0), (2.7, 1)])
def test_the_time_until_fresh_may_grow_little_with_the_table(fresh, missed):
    figures = growth_figures("Upserts", Medians(1, 2, 3), Medians(1, fresh, 9))
    assert len(list(missed_floors([], {"upserts": figures}))) == missed
