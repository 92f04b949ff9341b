"""Changing keys, outages, double clicks, unknown addresses and a job's verdict."""

import re
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, expect_rows, explorer, labelled, link, new_cube
from tests.support.client import ok, unique

ROWS = pa.table({"colour": ["red", "blue"], "weight": [1, 2]})


@pytest.fixture(scope="module")
def table(api):
    return api.new_table(ROWS)


@pytest.fixture(scope="module")
def cube(api, table):
    return new_cube(api, table, ["colour"], {"n": "count(*)"})


def sign_in(page, key):
    labelled(page, "API key").fill(key["secret"])
    page.keyboard.press("Enter")


def test_the_last_admin_is_warned_and_the_next_key_sees_nothing_of_theirs(visitor, api, table, cube):
    for key in ok(api.get("/v1/keys"))["items"]:
        if key["role"] == "admin" and not key["revoked_at"]:
            ok(api.delete(f"/v1/keys/{key['id']}"))
    page, admin = visitor, api.new_key("admin")
    shared = new_cube(api, table, [], {"n": "count(*)"})
    reader = ok(
        api.post("/v1/keys", json={"name": unique("k"), "role": "read", "scope": {"cubes": [shared]}})
    )
    page.goto("/")
    sign_in(page, admin)
    expect(page.get_by_text(cube).first).to_be_visible()
    link(page, "Keys").click()
    button(page, f"Revoke the key {admin['name']}").click()
    expect(page.get_by_role("dialog")).to_contain_text("This is the last admin key")
    button(page, "Revoke anyway").click()

    sign_in(page, reader)
    expect(page.get_by_text("Only an admin key can manage keys")).to_be_visible()
    # With the reply held back, only the cache could fill the page.
    page.route("**/v1/cubes", lambda route: None)
    link(page, "Cubes").click()
    expect(page.get_by_role("heading", name="Cubes", exact=True)).to_be_visible()
    assert cube not in page.locator("main").inner_text()
    page.unroute_all(behavior="ignoreErrors")


def test_signing_out_clears_the_other_tabs(page):
    page.goto("/sql")
    expect(page.get_by_text("The Postgres endpoint is off")).to_be_visible()
    with page.context.new_page() as other:
        other.goto("/workers")
        other.get_by_role("button", name="Sign out").click()
        expect(labelled(page, "API key")).to_be_visible()


def test_a_double_click_on_cancel_does_not_run_the_job_again(page, api, faults, table):
    held = faults.add(table, "map", "hold")
    job = api.start(f"SELECT colour, count(*) FROM {table} GROUP BY 1", partitions=2)
    held.wait_for_hit()
    page.goto(f"/jobs/{job}")
    posts = []
    page.on("request", lambda request: request.method == "POST" and posts.append(request.url))
    button(page, "Cancel").click()
    # The second click comes once Retry has taken Cancel's place.
    button(page, "Retry").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)

    button(page, "Delete this job").press("Enter")
    expect(page.get_by_role("dialog")).to_be_visible()
    assert [url.rpartition("/")[2] for url in posts] == ["cancel"]
    page.keyboard.press("Escape")
    expect(button(page, "Delete this job")).to_be_focused()


def test_a_double_click_or_a_held_enter_makes_one_key(page, api):
    name = unique("k")
    page.goto("/keys")
    labelled(page, "Name").fill(name)
    button(page, "Make the key").dblclick()
    expect(button(page, "Copy the key")).to_be_visible()
    button(page, "Done").click()
    labelled(page, "Name").fill(name)
    page.keyboard.down("Enter")
    button(page, "Done").focus()
    page.keyboard.down("Enter")
    page.keyboard.up("Enter")

    assert page.evaluate("document.querySelector('dialog')?.open")
    assert [key["name"] for key in ok(api.get("/v1/keys"))["items"]].count(name) == 2


def test_a_key_that_is_made_just_as_the_dialog_closes_is_shown(page):
    page.goto("/keys")
    labelled(page, "Name").fill(unique("k"))
    page.keyboard.press("Enter")
    secret = page.get_by_role("dialog").locator("pre")
    first = secret.inner_text()
    # The browser sends `close` with its next frame. This holds it back until the next key is asked for.
    page.evaluate("""() => addEventListener('close', event => {
        event.stopImmediatePropagation();
        addEventListener('submit', () => event.target.dispatchEvent(new Event('close')), { once: true });
    }, { capture: true, once: true })""")
    button(page, "Done").click()
    labelled(page, "Name").fill(unique("k"))
    page.evaluate("new Promise(requestAnimationFrame)")
    page.keyboard.press("Enter")

    expect(secret).to_be_visible()
    assert secret.inner_text() != first


def test_errors_go_once_the_server_is_back(page, cube):
    def outage():
        page.route(re.compile("/v1/(session|query|.*/slice)|/assets/SqlPage"), lambda route: route.abort())

    page.goto(explorer(cube, row="colour", measure="n", sort="n"))
    expect(page.get_by_role("grid")).to_be_visible()
    alert = page.get_by_role("alert")

    outage()
    button(page, "Remove colour").click()
    expect(alert).to_contain_text("The server cannot be reached")
    page.unroute_all()
    expect_rows(page, [("All", 2)])

    # React logs a script that cannot be fetched, which is no fault here.
    page.evaluate("() => { console.error = () => {} }")
    outage()
    link(page, "SQL").click()
    expect(alert).to_contain_text("The server cannot be reached")
    page.unroute_all()
    page.get_by_role("textbox", name="SQL").fill("SELECT 1")

    outage()
    button(page, "Run").click()
    expect(alert).to_contain_text("The server cannot be reached")
    page.unroute_all()
    expect(alert).to_contain_text("It is back now")


def test_a_dialog_gives_the_focus_back_to_its_menu(page, cube):
    page.goto(explorer(cube))
    button(page, "Views").press("Enter")
    button(page, "Save this view").press("Enter")
    labelled(page, "Name").fill(cube)
    expect(button(page, "Save")).to_be_enabled()
    page.keyboard.press("Enter")
    button(page, "Done").press("Enter")

    expect(button(page, "Views")).to_be_focused()


def test_an_unknown_address_is_a_page(page):
    for path in ("/nothing", "/jobs/1/2", "/workers/1"):
        page.goto(path)
        expect(page.get_by_text("No page has this address")).to_be_visible()
    link(page, "Go to the cubes").press("Enter")
    expect(page.locator("main")).to_be_focused()
    expect(page.get_by_role("heading", name="Cubes", exact=True)).to_be_visible()


def test_the_verdict_prices_a_late_large_task_and_leaves_out_the_queue(page, api):
    """The job is real, but for its times: it waits 50 s, and then its large task starts last."""

    def at(seconds):
        return datetime.fromtimestamp(seconds, UTC).isoformat()

    days = [777 if n % 5 < 3 else n % 500 for n in range(30_000)]
    table = api.new_table(pa.table({"day": days, "v": range(30_000)}))
    job = api.finish(
        api.start(f"SELECT median(v) FROM {table} GROUP BY day", holistic="chains", partitions=4)
    )
    tasks = [each for each in api.attempts(job["id"], "succeeded") if each["stage"] == "reduce-1"]
    tasks.sort(key=lambda each: each["rows_in"])
    times = [("a", 50, 3), ("b", 50, 3), ("a", 53, 1), ("b", 53, 6)]
    for task, (worker, start, seconds) in zip(tasks, times, strict=True):
        task.update(worker=worker, started_at=at(start), seconds=seconds)
    job.update(created_at=at(0), started_at=at(50), finished_at=at(59))
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=job))
    page.route("**/tasks?*", lambda route: route.fulfill(json={"items": tasks, "next": None}))
    page.goto(f"/jobs/{job['id']}")

    verdict = page.get_by_role("region", name="Verdict")
    expect(verdict).to_contain_text(
        "Finished in 9 s, plus 50 s in the queue. The longest stage was reduce-1, at 9 s"
    )
    expect(verdict).to_contain_text(re.compile(r"Skew cost about 2\.5 s.*The hottest key, 777, has 60%"))
