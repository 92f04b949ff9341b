"""A browser gets a page for an address that nothing serves. Programs, and all of /v1, get JSON."""

from tests.support.client import Client, detail

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}


def test_only_a_browser_outside_the_api_gets_the_page(api):
    page = api.get("/").headers["content-type"]
    with Client(api.base_url.port) as stranger:
        for client in (api, stranger):
            for path in ("/nothing", "/jobs/1/2", "/v1x"):
                response = client.get(path, headers=BROWSER)
                assert (response.status_code, response.headers["content-type"]) == (404, page)
            assert client.get("/jobs/", headers=BROWSER).headers["location"].endswith("/jobs")
        for path in ("/v1", "/v1/nothing", "/%761/nothing", "/v1/keys", "/metrics", "/metrics/"):
            assert "API key" in detail(stranger.get(path, headers=BROWSER), 401)

    assert "No route" in detail(api.get("/v1/nothing", headers=BROWSER), 404)
    assert "No route" in detail(api.get("/nothing"), 404)
    assert "No route" in detail(api.post("/nothing", headers=BROWSER), 404)
