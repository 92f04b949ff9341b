"""A flipped bit in any stored file gives the right answer or names its batch, and a check finds it."""

import random
from collections import Counter
from contextlib import closing
from unittest.mock import Mock, patch

import numpy as np
import pyarrow as pa
import pytest

from cubemill.app.commands.check import check
from cubemill.app.settings import Settings, load_settings
from cubemill.catalog import key_runs
from cubemill.engine.errors import CubemillError, DamagedObject
from cubemill.engine.ingest import text_codes
from cubemill.runtime.connections import Runtime
from cubemill.service import integrity
from tests.formats.restored import unpack
from tests.support.client import WAIT
from tests.support.faults import eventually
from tests.support.stored_table import StoredTable, eager_merges, open_runtime
from tests.support.visits import assert_holds, expected_visits, visits, visits_sql

FIRST, LATE = visits(1), visits(2, rows=30)


def replace(store, key, content):
    with store.create(key, durable=False) as file:
        file.write(content)


def flip(store, key, place=0.0):
    """Flip a bit, at a share of the file's length. Returns the file as it was."""
    with store.open(key) as file:
        content = file.read()
    at = int(place * len(content))
    replace(store, key, content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :])
    return content


@pytest.fixture
def outside(deployment):
    """What `cubemill check` opens, beside the running servers."""
    with patch.dict("os.environ", deployment.settings):
        runtime = Runtime.open(load_settings().config(), Mock())
    with closing(runtime.catalog):
        yield runtime


def files_of(runtime, name):
    return {key: file for key, file in integrity.files_in_use(runtime).items() if name in file.purpose}


def faults_in(runtime, name):
    """Other tests share the deployment, and may have left damage of their own."""
    own = files_of(runtime, name)
    with patch.object(integrity, "files_in_use", lambda _: own):
        return integrity.verify_files(runtime).faults


def test_a_damaged_batch_is_named_and_can_be_put_again(deployment, api, outside):
    table = api.new_table(FIRST, LATE)
    [key] = (key for key, file in files_of(outside, table).items() if "batch '1'" in file.purpose)
    for place in (0.3, 0.97):
        whole = flip(deployment.store, key, place)
        error = api.finish(api.start(visits_sql(table)), "failed")["error"]
        assert "damaged" in error and f"batch '1' of table '{table}'" in error
        assert [fault.file.key for fault in faults_in(outside, table)] == [key]
        replace(deployment.store, key, whole)
    flip(deployment.store, key)
    api.put_batch(table, 1, LATE)
    assert Counter(api.query(visits_sql(table))) == expected_visits(FIRST, LATE)
    assert not faults_in(outside, table)


def test_a_damaged_result_is_not_served(deployment, api, outside):
    job = api.run(visits_sql(api.new_table(FIRST)))
    for key in files_of(outside, job):
        flip(deployment.store, key, 0.1)
    response = api.get(f"/v1/jobs/{job}/result")
    assert response.status_code == 500 and "damaged" in response.json()["detail"]
    assert faults_in(outside, job)


def test_a_damaged_shuffle_file_is_made_again(deployment, api, faults):
    table = api.new_table(FIRST, LATE)
    hold = faults.add(table, "reduce", "hold", times=2)
    job = api.start(visits_sql(table), partitions=2)
    hold.wait_for_hit(2)
    flip(deployment.store, min(key for key in deployment.keys(f"jobs/{job}/") if key.endswith("/shuffle")))
    hold.lift()
    api.finish(job)
    assert Counter(api.rows(f"/v1/jobs/{job}")) == expected_visits(FIRST, LATE)
    assert any("damaged" in attempt["error"] for attempt in api.attempts(job, "lost"))


def test_damaged_text_codes_are_made_again_by_the_job_that_needs_them(deployment, api, outside):
    users = pa.array(np.arange(1_100_000) * 7 % 200_000).cast(pa.string())
    table = api.new_table(pa.table({"user": users}))
    [key] = (key for key in files_of(outside, table) if key.endswith(".codes"))
    whole = flip(deployment.store, key)
    assert api.query(f"SELECT count(DISTINCT user) FROM {table}") == [(200_000,)]
    with deployment.store.open(key) as file:
        assert file.read() == whole


def test_a_cube_is_built_although_its_tables_layout_is_damaged(deployment, api, outside):
    table = api.new_table(pa.table({"u": [1, 2, 2, 3] * 50, "v": range(200)}))
    api.configure(table, partition_by="u")
    api.layouts(table, **WAIT)
    spoiled = eventually(lambda: files_of(outside, f"layout of table '{table}'"))
    for key in spoiled:
        flip(deployment.store, key, 0.1)
    api.define(table, f"SELECT u, count(DISTINCT v) AS n FROM {table} GROUP BY u", index=False)
    eventually(lambda: api.cube(table)["fresh"])
    assert sorted(api.rows(f"/v1/cubes/{table}")) == [(1, 50), (2, 100), (3, 50)]
    for fault in faults_in(outside, table):
        fault.file.rebuild()
    rebuilt = eventually(lambda: files_of(outside, f"layout of table '{table}'"))
    assert not rebuilt.keys() & spoiled.keys()


def test_a_check_finds_each_file_of_a_cube_and_a_repair_rebuilds_it(deployment, api, outside):
    cube = api.new_cube(visits_sql(api.new_table(FIRST)), partitions=2)
    files, chance = files_of(outside, cube), random.Random(1)
    assert {file.parts is None for file in files.values()} == {True, False}
    assert not faults_in(outside, cube)
    lost, *others = files
    deployment.store.delete([lost])
    for key in others:
        flip(deployment.store, key, chance.random())
    found = faults_in(outside, cube)
    assert {fault.file.key: fault.is_missing for fault in found} == {key: key == lost for key in files}
    found[0].file.rebuild()
    eventually(lambda: not files_of(outside, cube).keys() & files.keys())
    assert_holds(api, cube, FIRST)
    assert not faults_in(outside, cube)


@pytest.fixture
def keyed(tmp_path):
    """It has a shared file, a batch with text codes, mask deltas and key runs."""
    with open_runtime(tmp_path) as runtime, eager_merges():
        table = StoredTable(runtime, "k")
        table.put("a", {"k": [1, 2, 3], "v": [1, 2, 3]})
        table.put("b", {"k": [3, 4, 5], "v": [30, 40, 50]})
        table.maintain()
        with patch.multiple(text_codes, LEAST_ROWS=1, LEAST_VALUES=1):
            table.put("c", {"k": [5, 6], "v": [500, 600], "t": ["x", "x"]})
        yield table


@pytest.mark.slow
def test_no_flipped_bit_in_a_keyed_tables_files_changes_its_rows(keyed):
    runtime, chance = keyed.runtime, random.Random(2)
    files = integrity.files_in_use(runtime)
    assert {key.rpartition("/")[2] for key in files} == {
        "rows.parquet",
        "rows.parquet.codes",
        "masks",
        "keys",
    }
    for key in files:
        for _ in range(12):
            whole = flip(runtime.store.inner, key, chance.random())
            # A new store has nothing of these files in memory.
            reader = StoredTable.__new__(StoredTable)
            reader.name = keyed.name
            reader.runtime = Mock(catalog=runtime.catalog, store=runtime.store.over(runtime.store.inner))
            if files[key].rebuild:
                assert reader.values() == [1, 2, 30, 40, 500, 600]
            else:
                with pytest.raises(DamagedObject, match=f"table '{keyed.name}'"):
                    reader.values()
            assert [fault.file.key for fault in integrity.verify_files(runtime).faults] == [key]
            replace(runtime.store.inner, key, whole)


@pytest.mark.parametrize("harm", [flip, lambda store, key: store.delete([key])], ids=["flipped", "lost"])
def test_an_upsert_goes_on_without_a_key_run_which_is_made_again(keyed, harm):
    runs = keyed.ask(key_runs.live)
    for run in runs.values():
        harm(keyed.runtime.store.inner, run.file.key)
    keyed.put("d", {"k": [1], "v": [1000]})
    assert keyed.values() == [2, 30, 40, 500, 600, 1000]
    keyed.maintain()
    assert (made := keyed.ask(key_runs.live)) and not made.keys() & runs.keys()


def test_a_keyed_tables_damaged_batch_can_be_replaced(keyed):
    flip(keyed.runtime.store.inner, keyed.snapshot().batches["c"].key)
    keyed.put("c", {"k": [6, 1], "v": [601, 101]})
    assert keyed.values() == [2, 30, 40, 50, 601, 101]


def test_the_command_reports_repairs_and_gives_a_status(keyed, tmp_path, capsys):
    settings, store, batch = Settings(home=tmp_path), keyed.runtime.store.inner, keyed.snapshot().batches["c"]
    assert check(settings, repair=False) == 0
    assert "none damaged or missing" in capsys.readouterr().out
    flip(store, batch.codes.file.key)
    store.delete([run.file.key for run in keyed.ask(key_runs.live).values()])
    assert [check(settings, repair=repair) for repair in (False, True, False)] == [1, 0, 0]
    assert "text codes of batch 'c'" in capsys.readouterr().out
    flip(store, batch.key)
    assert check(settings, repair=True) == 1
    assert f"Damaged: {batch.key}. It holds batch 'c' of table '{keyed.name}'" in capsys.readouterr().out
    with pytest.raises(CubemillError, match="no home"):
        check(Settings(home=tmp_path / "elsewhere"), repair=False)


def test_a_home_of_the_first_release_passes(tmp_path, capsys):
    unpack("f45bc7e", tmp_path)
    assert check(Settings(home=tmp_path), repair=False) == 0
    assert "from the first release" in capsys.readouterr().out
