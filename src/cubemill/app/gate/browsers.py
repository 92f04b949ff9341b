"""Defences against cross-site requests and DNS rebinding, by which another site's page could use the API."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def names_loopback(headers: Headers) -> bool:
    """Whether the Host header is a loopback name. After DNS rebinding it is the attacker's own name."""
    host = headers.get("host", "localhost")
    try:
        parts = urlsplit(f"//{host}")
    except ValueError:
        return False
    return parts.netloc == host and "@" not in host and is_loopback(parts.hostname or "")


def is_from_another_site(method: str, headers: Headers) -> bool:
    """Whether another site's page sent this. Following a link is allowed: the page sees no reply."""
    site = headers.get("sec-fetch-site")
    if site in ("same-origin", "none"):
        return False
    if site is not None:
        return (method, headers.get("sec-fetch-dest")) != ("GET", "document")
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()
