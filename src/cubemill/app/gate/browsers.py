"""Keep other sites' pages from acting through a browser that can reach the server."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def names_loopback(headers: Headers) -> bool:
    """A site can point its own name at 127.0.0.1, but its pages then send that name as the Host."""
    host = headers.get("host", "localhost")
    try:
        parts = urlsplit(f"//{host}")
    except ValueError:
        return False
    return parts.netloc == host and "@" not in host and is_loopback(parts.hostname or "")


def is_from_another_site(method: str, headers: Headers) -> bool:
    """Following a link is harmless: the page that holds the link never sees the reply."""
    site = headers.get("sec-fetch-site")
    if site in ("same-origin", "none"):
        return False
    if site is not None:
        return (method, headers.get("sec-fetch-dest")) != ("GET", "document")
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()
