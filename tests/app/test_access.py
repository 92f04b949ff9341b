"""Keys, roles and sign-ins, and a server that has no key."""

import re
import subprocess
import time

import pytest

from cubemill.app.gate.keyring import TRUST_SECONDS
from stack.process import installed
from tests.support.client import Client, detail, ok
from tests.support.deployment import KEY, Deployment
from tests.support.faults import eventually

ROLES = ["read", "write", "admin"]
# Written out, so that a route cannot become public, or open to readers, by a slip.
PUBLIC = {"get /health", "get /v1/session", "delete /v1/session", "post /v1/webhooks/{webhook}/events"}
READING_POSTS = {
    "post /v1/plans",
    "post /v1/query",
    "post /v1/relationships",
    "post /v1/workbooks",
    "post /v1/cubes/{cube}/slice",
    "post /v1/cubes/{cube}/explain",
    "post /v1/cubes/{cube}/rows",
    "post /v1/session",
}
FOREIGN_PAGES = [
    {"Origin": "https://other.example"},
    {"Origin": "null"},
    {"Origin": "http://127.0.0.1:1"},
    {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "empty"},
]


def guarded_routes(api):
    """Each with a path that names nothing, so that a caller who is let in changes nothing."""
    routes = [
        (method, re.sub(r"{\w+}", "absent", path), operation["x-role"])
        for method, path, operation in api.operations()
        if operation["x-role"] != "public"
    ]
    assert len(routes) > 25
    return routes


def test_each_route_declares_a_role_that_fits_it(embedded):
    for method, path, operation in embedded.api.operations():
        name, role = f"{method} {path}", operation["x-role"]
        assert (role == "public") == (name in PUBLIC), name
        assert ("security" in operation) == (role != "public"), name
        assert role != "read" or method == "get" or name in READING_POSTS, name
        assert role == "admin" or not path.startswith("/v1/keys"), name


def test_every_route_refuses_a_missing_wrong_or_revoked_key(embedded):
    api, revoked = embedded.api, embedded.api.new_key("admin")
    ok(api.delete(f"/v1/keys/{revoked['id']}"))
    for key in (None, KEY[:-1], revoked["secret"], api.new_key("admin")["secret"][:-1]):
        with Client(embedded.server.port, key) as stranger:
            for method, path, _ in [*guarded_routes(api), ("get", "/v1/nothing", ""), ("put", "/health", "")]:
                for spelling in (path, f"{path}/", path.replace("/v1", "/%761")):
                    response = stranger.request(method, spelling)
                    assert "API key" in detail(response, 401), (method, spelling)
                    assert response.headers["www-authenticate"] == "Bearer"
            assert ok(stranger.get("/v1/session")) == {"role": None, "name": None, "key_required": True}
            ok(stranger.get("/health"))


@pytest.mark.parametrize("role", ROLES)
def test_every_route_admits_exactly_the_roles_that_reach_its_own(embedded, role):
    with Client(embedded.server.port, embedded.api.new_key(role)["secret"]) as holder:
        for method, path, need in guarded_routes(embedded.api):
            response = holder.request(method, path)
            if ROLES.index(role) < ROLES.index(need):
                assert f"needs the {need} role" in detail(response, 403), (method, path)
            else:
                assert response.status_code in (200, 404, 422), (method, path)


def test_a_key_is_shown_once_and_kept_nowhere(embedded):
    api, key = embedded.api, embedded.api.new_key("read")
    secret = key.pop("secret")
    assert key in ok(api.get("/v1/keys", params={"limit": 10_000}))["items"]
    assert secret.startswith(key["hint"])
    assert secret not in detail(api.delete(f"/v1/keys/{secret}"), 404)
    stored = b"".join(path.read_bytes() for path in (embedded.folder / "home").glob("catalog.sqlite*"))
    assert key["id"].encode() in stored and secret.encode() not in stored
    assert secret not in embedded.logs()


def test_another_server_takes_a_new_key_at_once_and_soon_drops_a_revoked_one(cluster):
    with cluster.new_api("second-door") as second:
        key = cluster.api.new_key("read")
        with Client(second.port, key["secret"]) as holder:
            ok(holder.get("/v1/tables"))
            ok(cluster.api.delete(f"/v1/keys/{key['id']}"))
            time.sleep(TRUST_SECONDS)
            detail(holder.get("/v1/tables"), 401)


def sign_in(browser, secret):
    response = browser.post("/v1/session", headers={"Authorization": f"Bearer {secret}"})
    ok(response)
    cookie = response.headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and secret not in cookie
    return {"Cookie": cookie.partition(";")[0]}


def test_a_cookie_has_its_keys_role_until_sign_out_or_revocation(deployment, api):
    key = api.new_key("read")
    with Client(deployment.server.port) as browser:
        copied = sign_in(browser, key["secret"])
        assert ok(browser.get("/v1/session")) == {"role": "read", "name": key["name"], "key_required": True}
        detail(browser.delete("/v1/tables/absent"), 403)
        assert "renew" in detail(browser.post("/v1/session"), 401)
        promoted = {"Cookie": copied["Cookie"].replace(key["id"], api.new_key("admin")["id"])}
        detail(browser.get("/v1/tables", headers=promoted), 401)
        ok(browser.delete("/v1/session"))
        detail(browser.get("/v1/tables", headers=copied), 401)
        sign_in(browser, key["secret"])
        ok(browser.get("/v1/tables"))
        ok(api.delete(f"/v1/keys/{key['id']}"))
        detail(browser.get("/v1/tables"), 401)


def test_another_site_cannot_use_a_cookie(embedded):
    with Client(embedded.server.port) as browser:
        sign_in(browser, KEY)
        for headers in FOREIGN_PAGES:
            assert "another site" in detail(browser.delete("/v1/tables/absent", headers=headers), 403)
            assert "another site" in detail(browser.delete("/v1/session", headers=headers), 403)
        detail(browser.delete("/v1/tables/absent", headers={"Origin": str(browser.base_url)}), 404)
    ok(embedded.api.get("/v1/tables", headers={"Host": "cubes.example", "Origin": "https://other.example"}))


@pytest.mark.slow
def test_a_server_without_a_key_serves_only_its_own_machine_until_it_gets_one(tmp_path):
    def keys(*arguments):
        command = [installed("cubemill"), "keys", *arguments, f"--home={tmp_path}/home"]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    with Deployment(tmp_path, api_key="") as deployment, Client(deployment.server.port) as anyone:
        port = deployment.server.port
        names = ["other.example", f"localhost.other.example:{port}", "127.0.0.1.example", "a@localhost", "["]
        for method, path, _ in guarded_routes(anyone):
            for name in names:
                assert "Host" in detail(anyone.request(method, path, headers={"Host": name}), 403)
            for headers in FOREIGN_PAGES:
                assert "another site" in detail(anyone.request(method, path, headers=headers), 403)
        for name in (f"localhost:{port}", f"[::1]:{port}", "LOCALHOST"):
            ok(anyone.get("/v1/tables", headers={"Host": name, "Origin": f"http://{name}"}))
        ok(anyone.get("/v1/tables", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}))
        assert ok(anyone.get("/v1/session")) == {"role": "admin", "name": None, "key_required": False}

        assert "first key" in detail(anyone.post("/v1/keys", json={"name": "n", "role": "read"}), 409)
        first = anyone.new_key("admin")
        detail(anyone.get("/v1/tables"), 401)
        with Client(port, first["secret"]) as admin:
            ok(admin.get("/v1/tables"))
            keys("revoke", first["id"])
            eventually(lambda: admin.get("/v1/tables").status_code == 401, 2 * TRUST_SECONDS)
        # With its last key revoked the server stays shut, and the command is the way back in.
        detail(anyone.get("/v1/tables"), 401)
        with Client(port, keys("create", "rescue", "--role=admin").strip()) as admin:
            assert [key["name"] for key in ok(admin.get("/v1/keys"))["items"]] == [first["name"], "rescue"]
        assert re.search(rf"{first['id']}.*revoked", keys("list"))
