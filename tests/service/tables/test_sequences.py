"""With `sequence_by`, a key's greatest version wins, whatever the order of arrival."""

import random
from datetime import datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest

from cubemill.engine.errors import DataError
from cubemill.engine.upserts import keyed_rows
from cubemill.service.tables import configuring
from tests.support.client import detail, ok, unique
from tests.support.stored_table import StoredTable, eager_merges, open_runtime

# Each keeps the order of the numbers from 0 to 5.
FORMS = {
    "integer": lambda n: -(2**63) + n,
    "float": lambda n: n / 4 - 1,
    "timestamp": lambda n: datetime(1969, 12, 30) + timedelta(days=n),
    "wide decimal": lambda n: Decimal(10**25 + n),
    "text": lambda n: "0/" + "z" * n,
}


@pytest.fixture(scope="module")
def runtime(tmp_path_factory):
    with open_runtime(tmp_path_factory.mktemp("home")) as opened:
        yield opened


def order_by(table, column):
    configuring.patch_settings(table.runtime, table.name, {"sequence_by": column})


def shown(batches, is_sequenced):
    latest = {}
    for id, version, value, deleted in (row for rows in batches.values() for row in rows):
        if id not in latest or not is_sequenced or version >= latest[id][0]:
            latest[id] = version, value, deleted
    return sorted(value for _, value, deleted in latest.values() if not deleted)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_any_history_shows_each_keys_greatest_version(runtime, form, monkeypatch):
    draw, table, batches, is_sequenced = random.Random(form), StoredTable(runtime, "id"), {}, True
    order_by(table, "ver")
    # Few enough that the larger changes are partitioned on disk.
    monkeypatch.setattr(keyed_rows, "KEYS_AT_ONCE", 7)
    with eager_merges():
        for step in range(24):
            name = draw.choice("abcdefg")
            if step in (15, 17):
                is_sequenced = not is_sequenced
                order_by(table, "VER" if is_sequenced else None)
            elif name in batches and draw.random() < 0.4:
                del batches[name]
                table.delete(name)
            else:
                batches[name] = [
                    (draw.randrange(5), draw.randrange(6), step * 10 + row, draw.random() < 0.2)
                    for row in range(draw.randint(1, 6))
                ]
                ids, versions, values, deleted = zip(*batches[name], strict=True)
                versions = list(map(FORMS[form], versions))
                table.put(name, {"id": ids, "ver": versions, "v": values, "_deleted": deleted})
            if step % 4 == 3:
                table.maintain()
            assert sorted(table.values()) == shown(batches, is_sequenced), step
            assert table.ask().rows == len(table.values())


def test_the_order_holds_when_the_column_widens(runtime):
    table = StoredTable(runtime, "id")
    order_by(table, "ver")
    with eager_merges():
        table.put("a", {"id": [1, 2], "ver": pa.array([5, 5], pa.int8()), "v": [1, 2]})
        table.maintain()
        table.put("b", {"id": [1, 2], "ver": [4.5, 5.5], "v": [3, 4]})
    assert table.values() == [1, 4]


def test_a_column_that_cannot_order_the_stored_rows_is_refused(runtime):
    table = StoredTable(runtime, "id")
    table.put("a", {"id": [1, 1], "ver": [2, None], "tags": [[1], [2]], "v": [1, 2]})
    for column, cause in [("ver", "Row 2 of batch 'a'"), ("tags", "cannot be in"), ("x", "no such column")]:
        with pytest.raises(DataError, match=cause):
            order_by(table, column)
    assert table.values() == [2]


def test_a_late_version_neither_wins_nor_revives_a_row(api):
    table = unique("t")
    api.configure(table, key="id", sequence_by="ver")
    api.put_batch(table, "new", "id,ver,zone,v\n1,2,b,20\n2,1,b,5\n")
    cube = api.new_cube(f"SELECT zone, sum(v) AS v FROM {table} GROUP BY ROLLUP (zone)")
    api.put_batch(table, "deletes", "id,ver,_deleted\n2,3,true\n3,3,true\n")
    api.put_batch(table, "late", "id,ver,zone,v\n1,1,a,10\n2,2,a,100\n3,1,a,1000\n4,1,a,7\n")
    api.cube(cube, wait=90)
    assert sorted(api.slice(cube, by=["zone"])["rows"]) == [["a", 7], ["b", 20]]

    for dry_run in (True, False):
        path = f"/v1/tables/{table}/batches/bad?dry_run={dry_run}"
        assert "`sequence_by`, so every row" in detail(api.put(path, content="id,_deleted\n1,true\n"), 422)
    ok(api.delete(f"/v1/tables/{table}/batches/deletes"))
    api.cube(cube, wait=90)
    assert sorted(api.slice(cube, by=["zone"])["rows"]) == [["a", 1107], ["b", 20]]
