"""What a route asks of its caller. Unless it says otherwise, GET needs `read` and the rest need `write`."""

from typing import Any, Literal

Need = Literal["public", "read", "write", "admin"]

EXTENSION = "x-role"
_ORDER: tuple[Need, ...] = ("public", "read", "write", "admin")


def needs(role: Need) -> dict[str, Any]:
    """Give this as a route's `openapi_extra`. A public route takes no key, and must guard itself."""
    return {EXTENSION: role}


def need_of(method: str, openapi_extra: dict[str, Any] | None) -> Need:
    need: Need = (openapi_extra or {}).get(EXTENSION, "read" if method in ("GET", "HEAD") else "write")
    return need


def allows(role: Need, need: Need) -> bool:
    return _ORDER.index(role) >= _ORDER.index(need)
