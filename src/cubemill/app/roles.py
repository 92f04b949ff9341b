"""Roles, and the one that each route needs. By default, GET needs `read` and the rest need `write`."""

from typing import Any, Literal

Role = Literal["read", "write", "admin"]
Need = Literal["public"] | Role

EXTENSION = "x-role"
_ORDER: tuple[Need, ...] = ("public", "read", "write", "admin")


def needs(role: Need) -> dict[str, Any]:
    """Give this as a route's `openapi_extra`. A public route takes no key, and must guard itself."""
    return {EXTENSION: role}


def need_of(method: str, openapi_extra: dict[str, Any] | None) -> Need:
    need: Need = (openapi_extra or {}).get(EXTENSION, "read" if method in ("GET", "HEAD") else "write")
    return need


def as_role(stored: str) -> Role:
    """Parse a stored role. One that a later release has added is treated as `read`."""
    return "admin" if stored == "admin" else "write" if stored == "write" else "read"


def allows(role: Role, need: Need) -> bool:
    return _ORDER.index(role) >= _ORDER.index(need)
