"""Large pivots and jobs. Run with `-s` to see the timings."""

import statistics

import pyarrow as pa
from playwright.sync_api import expect

from tests.browser.pages import explorer, new_cube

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
