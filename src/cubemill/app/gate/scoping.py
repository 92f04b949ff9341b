"""What each route does for a key that has a scope. One that has not been classed refuses it.

A route that takes the `read` role gives `ENFORCES_SCOPE` or `REFUSES_SCOPE` as part of its `openapi_extra`,
unless its resource is listed here.
"""

from collections.abc import Mapping
from typing import Any, Literal

from cubemill.app.roles import need_of

Scoping = Literal["enforced", "refused", "public"]

EXTENSION = "x-scope"
ENFORCES_SCOPE = {EXTENSION: "enforced"}
"""The route takes `TheScope`, and tells of nothing outside it."""
REFUSES_SCOPE = {EXTENSION: "refused"}

_BEYOND_CUBES = (
    "/metrics",
    "/v1/experiments",
    "/v1/jobs",
    "/v1/plans",
    "/v1/relationships",
    "/v1/reports",
    "/v1/tables",
    "/v1/webhooks",
    "/v1/workers",
)


def scoping_of(method: str, path: str, openapi_extra: Mapping[str, Any] | None) -> Scoping | None:
    """None if the route has not been classed."""
    extra = dict(openapi_extra or {})
    need = need_of(method, extra)
    if need == "public":
        return "public"
    if need != "read" or any(f"{path}/".startswith(f"{resource}/") for resource in _BEYOND_CUBES):
        return "refused"
    scoping: Scoping | None = extra.get(EXTENSION)
    return scoping
