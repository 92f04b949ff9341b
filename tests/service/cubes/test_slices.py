"""Which route answers a slice, and what the server does when there are many."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa

from tests.support.client import WAIT, detail, ok, unique
from tests.support.faults import eventually
from tests.support.visits import (
    IN_SPRING,
    MEASURES,
    SPRING,
    by_duckdb,
    expected_spring,
    slice_jobs,
    spring_slice,
    visits,
    visits_sql,
)


def as_lists(rows):
    return [list(row) for row in rows]


def test_the_index_answers_ranges_tops_and_pages_with_no_job(api):
    batches = visits(1), visits(2, rows=30)
    table = api.new_table(batches[0])
    cube = api.new_cube(visits_sql(table))
    api.put_batch(table, "late", batches[1])
    index = api.cube(cube, **WAIT)["index"]
    assert (index["rows"], index["segments"]) == (430, 2)

    answer = spring_slice(api, cube)
    assert (answer["answered_from"], answer["rows"]) == ("index", expected_spring(*batches))

    top = api.slice(cube, by=["country"], where=SPRING, top={"count": 2, "measure": "middle"})
    highest = sorted(expected_spring(*batches), key=lambda row: -row[3])[:2]
    assert top["answered_from"] == "index" and sorted(top["rows"], key=lambda row: -row[3]) == highest

    # The cube stores days only within countries.
    pages = [api.slice(cube, by=["day"], limit=8)]
    while cursor := pages[-1]["next"]:
        pages.append(api.slice(cube, by=["day"], limit=8, cursor=cursor))
    days = by_duckdb(f"SELECT day::TEXT, {MEASURES} FROM visits GROUP BY day ORDER BY day", *batches)
    assert [page["answered_from"] for page in pages] == ["index"] * 3
    assert [row for page in pages for row in page["rows"]] == as_lists(days)
    assert slice_jobs(api, table) == []


def test_the_index_of_a_join_follows_both_tables(api):
    zones = pa.table({"country": ["de", "fr", "jp"], "zone": ["west", "west", "east"]})
    facts, lookup, cube = api.new_table(visits(1)), api.new_table(zones), unique("c")
    spec = {
        "from": facts,
        "joins": [{"table": lookup, "on": {"country": "country"}}],
        "dimensions": ["day", "zone"],
        "measures": {"n": "count(*)", "visitors": "count(DISTINCT visitor)", "middle": "median(ms)"},
        "options": {"refresh": "incremental"},
    }
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec))
    zones = zones.set_column(1, "zone", pa.array(["west", "east", "east"]))
    api.put_batch(lookup, 0, zones)
    api.put_batch(facts, "late", visits(2, rows=30))
    assert api.job(api.cube(cube, **WAIT)["last_job"])["refresh"] == "incremental"

    answer = api.slice(cube, by=["zone"], where=SPRING)
    joined = f"visits JOIN zones USING (country) WHERE {IN_SPRING}"
    sql = f"SELECT zone, {MEASURES} FROM {joined} GROUP BY zone ORDER BY zone"
    assert answer["rows"] == as_lists(by_duckdb(sql, visits(1), visits(2, rows=30), zones=zones))
    assert (answer["answered_from"], slice_jobs(api, facts)) == ("index", [])


def test_only_a_measure_outside_the_index_reads_rows(api):
    listed = "string_agg(visitor, ' ' ORDER BY id)"
    table = api.new_table(visits(1, rows=40))
    cube = api.new_cube(
        f"SELECT country, day, {MEASURES}, {listed} AS listed FROM {table} GROUP BY ROLLUP (country, day)"
    )
    answer = api.slice(cube, where=SPRING, measures=["listed"])
    expected = by_duckdb(f"SELECT {listed} FROM visits WHERE {IN_SPRING}", visits(1, rows=40))
    assert (answer["answered_from"], answer["rows"]) == ("rows", as_lists(expected))
    assert spring_slice(api, cube)["answered_from"] == "index"


def test_without_an_index_identical_slices_share_one_job(api, faults):
    table = api.new_table(visits(1))
    cube = api.new_cube(visits_sql(table), index=False)
    assert api.cube(cube)["index"] is None
    hold = faults.add(table, "map", "hold")
    with ThreadPoolExecutor(12) as threads:
        asked = [threads.submit(spring_slice, api, cube) for _ in range(12)]
        hold.wait_for_hit()
        # A slice that needs no job does not wait behind them.
        assert api.slice(cube, measures=["n"])["rows"] == [[400]]
        hold.lift()
    answers = [(each.result()["answered_from"], each.result()["rows"]) for each in asked]
    assert answers == [("rows", expected_spring(visits(1)))] * 12
    assert len(slice_jobs(api, table)) == 1


def test_a_slice_past_the_memory_budget_is_a_job_over_segments(small):
    api, rows = small.api, visits(1, rows=30_000)
    other_batches = small.keys("batches/")
    table = api.new_table(rows)
    cube = api.new_cube(f"SELECT country, id, {MEASURES} FROM {table} GROUP BY GROUPING SETS (country, id)")
    # The job must not need the table's rows.
    small.store.delete(list(small.keys("batches/") - other_batches))

    answer = api.slice(cube, by=["id", "country"], order=[{"name": "middle", "descending": True}], limit=50)

    sql = f"SELECT id, country, {MEASURES} FROM visits GROUP BY ALL ORDER BY middle DESC, id LIMIT 50"
    assert (answer["answered_from"], answer["rows"]) == ("index", as_lists(by_duckdb(sql, rows)))
    [job] = slice_jobs(api, table)
    assert [stage["name"] for stage in job["stages"]] == ["cuboids", "commit"]


def test_slices_past_the_queue_are_refused_and_the_others_answered(small):
    api = small.api
    cube = api.new_cube(visits_sql(api.new_table(visits(1))))
    countries, expected = iter(range(10**6)), [row[1:] for row in expected_spring(visits(1))[:1]]

    def ask(_):
        # A value that no row has makes each slice a new one.
        where = SPRING | {"country": ["de", str(next(countries))]}
        return api.post(f"/v1/cubes/{cube}/slice", json={"where": where})

    def refusals_in_a_burst():
        with ThreadPoolExecutor(48) as threads:
            replies = list(threads.map(ask, range(48)))
        assert all(ok(each)["rows"] == expected for each in replies if each.status_code != 429)
        return [each for each in replies if each.status_code == 429]

    refused = eventually(refusals_in_a_burst)[0]
    assert "CUBEMILL_MAX_QUEUED_SLICES" in detail(refused, 429) and int(refused.headers["retry-after"]) > 0
    assert ok(ask(None))["rows"] == expected


def test_a_server_keeps_what_it_has_read_from_s3(cluster):
    api = cluster.api
    cube = api.new_cube(visits_sql(api.new_table(visits(1))))
    spring_slice(api, cube)
    cluster.proxy.fail_for()
    answer = api.slice(cube, where=SPRING)
    assert answer["rows"] == as_lists(
        by_duckdb(f"SELECT {MEASURES} FROM visits WHERE {IN_SPRING}", visits(1))
    )


def test_a_server_s_copies_are_bounded(small):
    api, batches = small.api, [visits(seed, rows=4_000) for seed in range(4)]
    for rows in batches:
        cube = api.new_cube(visits_sql(api.new_table(rows)))
        assert spring_slice(api, cube)["rows"] == expected_spring(rows)
    limit = int(small.settings["CUBEMILL_INDEX_CACHE"])
    assert len(batches) * api.cube(cube)["index"]["bytes"] > 1.5 * limit
    eventually(lambda: 0 < sum(small.mapped_files().values()) <= limit)
