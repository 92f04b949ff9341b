"""A cube's index: its size, the answers that it gives, and the jobs that keep it."""

import time

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, expect_rows, explorer, labelled, new_cube
from tests.support.client import ok, unique
from tests.support.faults import eventually

VISITS = pa.table({"site": ["a", "a", "b", "b"], "day": [1, 2, 2, 3], "guest": [7, 7, 7, 8]})
MEASURES = {"visits": "count(*)", "guests": "count(DISTINCT guest)"}
BUSY = {"status": 429, "json": {"title": "Too Many Requests", "status": 429, "detail": "Slices are waiting."}}


@pytest.fixture
def table(api):
    return api.new_table(VISITS)


@pytest.fixture
def cube(api, table):
    return new_cube(api, table, ["site", "day"], MEASURES)


def add_visit(api, table, cube):
    api.put_batch(table, unique("b"), pa.table({"site": ["a"], "day": [3], "guest": [9]}))
    assert api.cube(cube, wait=60)["fresh"]


def background_job(api, cube, purpose):
    def find():
        jobs = ok(api.get("/v1/jobs", params={"cube": cube, "maintenance": True, "state": "succeeded"}))
        return next((job["id"] for job in jobs["items"] if job["maintenance"] == purpose), None)

    return eventually(find)


def test_the_cube_shows_its_sizes_and_its_cuboids_catch_up(page, api, table, cube):
    built = api.cube(cube)
    page.goto(f"/cubes/{cube}")
    page.get_by_role("link", name="stored cuboids").click()
    index, cuboids = (page.get_by_role("region", name=name) for name in ("Index", "Stored cuboids"))
    for card, size in ((index, built["index"]["bytes"]), (cuboids, built["bytes"])):
        number, unit = card.get_by_role("definition").first.inner_text().split()
        assert float(number) * {"B": 1, "kB": 1000}[unit] == pytest.approx(size, rel=0.005)
    expect(index).to_contain_text("Segments1Cells4Rows covered4")

    add_visit(api, table, cube)
    expect(page.get_by_role("link", name=f"Cuboid update of {cube}")).to_be_visible()
    expect(cuboids).to_contain_text("As of version2")
    expect(cuboids).to_contain_text("Up to date")

    # Cuboids that have just been replaced wait minutes for their next update.
    add_visit(api, table, cube)
    expect(cuboids).to_contain_text("1 version behind")
    expect(cuboids).to_contain_text("Answers are still exact")
    expect(index).to_contain_text("Rows covered6")


@pytest.mark.parametrize(
    ("measure", "days", "figures", "source"),
    [
        ("guests", [2], (1, 1, 1), "stored cells in"),
        ("visits", [1, 2], (3, 2, 1), "stored cells, merged"),
        ("guests", [2, 3], (2, 1, 2), "the index"),
    ],
)
def test_an_answer_names_its_source(page, cube, measure, days, figures, source):
    page.goto(explorer(cube, row="site", measure=measure, where={"day": days}))

    expect_rows(page, zip(("All", "a", "b"), figures, strict=True))
    expect(page.locator("footer")).to_contain_text(f"Answered from {source}")


@pytest.mark.slow
def test_the_form_can_leave_the_index_out(page, api, cube):
    page.goto(f"/new?cube={cube}")
    decision = (
        page.get_by_role("region", name="Plan", exact=True).get_by_role("term").filter(has_text="Index")
    )
    expect(decision).to_be_visible()
    button(page, "One run").click()
    expect(decision).to_be_hidden()
    button(page, "A cube").click()
    expect(decision).to_be_visible()
    page.get_by_text("Overrule the planner").click()
    labelled(page, "index").select_option("Leave it out")
    expect(decision).to_be_hidden()
    button(page, "Replace the cube").click()
    expect(page.get_by_role("link", name="Explore the cube")).to_be_visible()
    assert api.cube(cube)["request"]["options"] == {"index": False}

    page.goto(explorer(cube, row="site", measure="guests", where={"day": [2, 3]}))
    expect_rows(page, [("All", 2), ("a", 1), ("b", 2)])
    expect(page.locator("footer")).to_contain_text("Answered from the tables' rows, by a job")
    page.get_by_role("link", name="No index").click()
    expect(page.get_by_role("region", name="Index")).to_contain_text("options leave the index out")


@pytest.mark.slow
def test_a_busy_server_is_asked_again_after_its_pause(page, cube):
    asked = []

    def refuse_once(route):
        asked.append(time.monotonic())
        route.continue_() if asked[1:] else route.fulfill(**BUSY, headers={"Retry-After": "3"})

    page.goto(explorer(cube, row="site", measure="visits"))
    expect_rows(page, [("All", 4), ("a", 2), ("b", 2)])
    page.route("**/slice", refuse_once)
    page.get_by_role("rowheader", name="b", exact=True).click()

    expect(page.get_by_text("The server is busy")).to_be_visible()
    assert page.get_by_role("grid").count() == 0
    expect_rows(page, [("All", 2), ("b", 2)])
    assert asked[1] - asked[0] >= 3


@pytest.mark.slow
def test_figures_that_a_busy_server_cannot_renew_say_so(page, api, table, cube):
    page.goto(explorer(cube, row="site", measure="visits"))
    expect_rows(page, [("All", 4), ("a", 2), ("b", 2)])
    page.route("**/slice", lambda route: route.fulfill(**BUSY, headers={"Retry-After": "1"}))
    add_visit(api, table, cube)
    warning = page.get_by_text("These figures are of version 1, and the cube is at version 2.")
    expect(warning).to_be_visible()

    page.unroute("**/slice")
    expect_rows(page, [("All", 5), ("a", 3), ("b", 2)])
    expect(warning).to_be_hidden()


@pytest.mark.slow
def test_refreshes_and_background_jobs_are_listed_on_request(page, api, table, cube):
    add_visit(api, table, cube)
    background_job(api, cube, "cuboids")
    page.goto("/jobs")
    listed = page.get_by_role("table", name="Jobs").get_by_role("link", name=cube)
    build, refresh, update = (f"{work} of {cube}" for work in ("Build", "Refresh", "Cuboid update"))

    expect(listed).to_have_text([build])
    labelled(page, "Routine refreshes").check()
    expect(listed).to_have_text([refresh, build])
    expect(page.get_by_role("row").filter(has_text=refresh)).to_contain_text("1 row added, 0 removed")
    labelled(page, "Background jobs").check()
    expect(listed).to_have_text([update, refresh, build])


@pytest.mark.slow
def test_a_merge_says_what_it_is_for(page, api, table, cube):
    for _ in range(17):
        add_visit(api, table, cube)
    page.goto(f"/jobs/{background_job(api, cube, 'merge')}")

    expect(page.get_by_role("heading", level=1)).to_have_text(f"Index merge of {cube}")
    expect(page.get_by_text("It makes no new version")).to_be_visible()
    expect(page.get_by_role("region", name="Graph of stages")).to_contain_text("segments")
    expect(button(page, "Run again")).to_have_count(0)
