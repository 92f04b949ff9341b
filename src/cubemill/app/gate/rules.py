"""The role, body limit and rate limit of each route, derived from the routes themselves."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from fastapi import FastAPI
from fastapi.routing import RouteContext, iter_route_contexts

from cubemill.app import dashboard
from cubemill.app.gate.bodies import BodyLimit
from cubemill.app.gate.scoping import scoping_of
from cubemill.app.roles import Need, need_of
from cubemill.app.settings import Settings

_DESCRIPTIONS = ("/docs", "/openapi.json")


@dataclass(frozen=True)
class Rule:
    need: Need
    body: BodyLimit
    is_counted: bool = True
    """Whether the rate limit applies."""
    enforces_scope: bool = False
    """If not, a key that has a scope is refused."""


class Rules:
    def __init__(self, api: FastAPI, settings: Settings) -> None:
        self._settings = settings
        self._json = BodyLimit("max_body", settings.max_body, settings.max_json_depth)
        self._page = Rule("public", self._json, is_counted=False)
        # An unknown path needs a key too, so a caller without one cannot learn which routes /v1 has.
        self._unknown = Rule("read", self._json)
        self._by_method: dict[str, list[tuple[re.Pattern[str], Rule]]] = {}
        for route in iter_route_contexts(api.routes):
            for method, rule in self._rules_of(route):
                self._by_method.setdefault(method, []).append((route.path_regex, rule))

    def find(self, method: str, path: str) -> Rule:
        """Patterns are tried in the router's order, so the rule is that of the route that will answer."""
        if dashboard.serves(path) or path in _DESCRIPTIONS:
            return self._page
        found = (rule for pattern, rule in self._by_method.get(method, ()) if pattern.match(path))
        return next(found, self._unknown)

    def knows(self, method: str, path: str) -> bool:
        """Whether a route takes the path, or the router would redirect it to one."""
        return any(self.find(method, each) is not self._unknown for each in (path, path.rstrip("/")))

    def _rules_of(self, route: RouteContext) -> Iterator[tuple[str, Rule]]:
        for method in route.methods or ():
            path, extra = route.path or "", getattr(route, "openapi_extra", None)
            need, is_enforced = need_of(method, extra), scoping_of(method, path, extra) == "enforced"
            yield method, Rule(need, self._body_limit(method, path), path != "/health", is_enforced)

    def _body_limit(self, method: str, path: str) -> BodyLimit:
        match method, path.split("/")[2:]:
            case "PUT", ["tables", _, "batches", _]:
                return BodyLimit("max_upload", self._settings.max_upload, None)
            case "POST", ["webhooks", _, "events"]:
                return BodyLimit("max_event", self._settings.max_event, self._settings.max_json_depth)
        return self._json
