"""Large pivots and jobs. Run with `-s` to see the timings, and with TASKS=5000 for the full-sized job."""

import os
import statistics
import time

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import explorer, new_cube
from tests.support.client import WAIT, ok

SCROLL = """async grid => {
    const times = [];
    for (let frame = 0, last = performance.now(); frame < 120; frame++) {
        grid.scrollBy(frame < 60 ? 0 : 40, frame < 60 ? 60 : 0);
        await new Promise(requestAnimationFrame);
        times.push(performance.now() - last);
        last = performance.now();
    }
    return times;
}"""

WATCH_FOR_STALLS = """() => {
    window.longest = 0;
    const note = list => list.getEntries().forEach(task => longest = Math.max(longest, task.duration));
    new PerformanceObserver(note).observe({type: "longtask"});
}"""


@pytest.mark.slow
def test_a_pivot_of_100_000_cells_draws_only_what_is_in_sight(page, api):
    cells = range(100_000)
    table = pa.table({"a": [n // 100 for n in cells], "b": [n % 100 for n in cells], "n": cells})
    cube = new_cube(api, api.new_table(table), ["a", "b"], {"total": "sum(n)"})
    page.goto(explorer(cube, row="a", column="b", heat=1))
    expect(page.locator("footer")).to_contain_text("101,101 cells")
    grid = page.get_by_role("grid")

    frames = grid.evaluate(SCROLL)
    print(page.locator("footer").inner_text())
    print(f"Frames: median {statistics.median(frames):.1f} ms, 95% {sorted(frames)[113]:.1f} ms")
    assert grid.get_by_role("gridcell").count() < 1000

    grid.press("Control+End")
    expect(grid.locator("[data-current]")).to_have_text("99,999")
    expect(grid.locator("[data-current]")).to_be_in_viewport()


@pytest.mark.slow
def test_a_job_of_many_tasks_is_followed_with_few_requests(page, api):
    partitions = int(os.environ.get("TASKS", "100")) // 2
    keys = min(40 * partitions, 20_000)
    rows = range(3 * keys)
    table = api.new_table(pa.table({"k": [n % keys for n in rows], "v": [n % (keys - 3) for n in rows]}))
    sql = f"SELECT k, count(DISTINCT v) FROM {table} GROUP BY k"
    if "TASKS" in os.environ:
        started, alone = time.monotonic(), api.start(sql, partitions=partitions)
        while not ok(api.get(f"/v1/jobs/{alone}", params=WAIT))["finished_at"]:
            pass
        print(f"Unwatched: {time.monotonic() - started:.1f} s")

    requests = []
    page.on("request", lambda request: "/v1/jobs/" in request.url and requests.append(request.url))
    started, job = time.monotonic(), api.start(sql, partitions=partitions)
    page.goto(f"/jobs/{job}")
    page.evaluate(WATCH_FOR_STALLS)
    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Finished in", timeout=600_000)
    watched, tasks = time.monotonic() - started, sum(stage["tasks"] for stage in api.job(job)["stages"])

    expect(page.get_by_role("img", name=f"{tasks:,} attempts over time")).to_be_visible()
    stall = page.evaluate("longest")
    print(f"{tasks:,} tasks: {watched:.1f} s watched; longest stall {stall} ms")
    assert tasks > partitions
    assert len(requests) < 10 + 4 * watched
    assert page.locator("main svg *").count() < 500
