"""Real Chromium against a real server."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import needs
from tests.support.deployment import KEY, Deployment

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="package")
def browser():
    path = needs.CHROMIUM.path()
    needs.DASHBOARD.path()
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture(scope="package")
def deployment(browser, tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("dashboard"), lease_seconds=30) as started:
        yield started


@pytest.fixture(scope="package")
def api(deployment):
    return deployment.api


@pytest.fixture
def faults(deployment):
    yield deployment.faults
    deployment.faults.lift_all()


@pytest.fixture(scope="package")
def window(browser, api):
    """Opening one costs Chromium over a second of CPU, so each test gets a tab. A blank one keeps it open."""
    origin = f"http://127.0.0.1:{api.base_url.port}"
    with browser.new_context(base_url=origin, viewport={"width": 1280, "height": 800}) as context:
        context.new_page()
        yield context


@pytest.fixture
def visitor(window, api):
    """A page with no key. Any script error, breach of the policy or call to another host fails the test."""
    origin, faults = f"http://127.0.0.1:{api.base_url.port}", []

    def on_message(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    with window.new_page() as page:
        forget = {"origin": origin, "storageTypes": "all"}
        window.new_cdp_session(page).send("Storage.clearDataForOrigin", forget)
        window.clear_cookies()
        page.on("console", on_message)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: origin in request.url or faults.append(request.url))
        yield page
    assert not faults


@pytest.fixture
def page(visitor):
    assert visitor.request.post("/v1/session", headers={"Authorization": f"Bearer {KEY}"}).ok
    return visitor
