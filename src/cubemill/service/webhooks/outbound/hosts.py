"""The allow-list of hosts that events may be sent to, from CUBEMILL_WEBHOOK_HOSTS."""

import re
from collections.abc import Sequence

import httpx

from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.service.errors import Forbidden

_DEFAULT_PORTS = {"http": 80, "https": 443}
_ENTRY = re.compile(
    r"(?P<below>\*\.)?(?:(?P<name>[a-z0-9_][a-z0-9_.-]*)|\[(?P<address>[0-9a-f:.]+)\])(?::(?P<port>[0-9]+))?"
)


class HostNotAllowed(Forbidden):
    """The URL's host is not in CUBEMILL_WEBHOOK_HOSTS."""


def check_entries(allowed: Sequence[str]) -> None:
    for entry in allowed:
        if not _ENTRY.fullmatch(entry.lower()):
            raise CubemillError(
                "CUBEMILL_WEBHOOK_HOSTS: each entry must look like example.com, example.com:8443, "
                "*.example.com or [::1], with no scheme or path."
            )


def allowed_url(text: str, allowed: Sequence[str]) -> httpx.URL:
    """Parse a URL and check its host. httpx both parses and sends, so the host checked is the one reached."""
    try:
        url = httpx.URL(text)
        host, shown = url.raw_host.decode().lower(), url.netloc.decode()
    except (httpx.InvalidURL, ValueError) as error:
        raise InvalidRequest(f"url: this is not a URL. {error}") from None
    if url.scheme not in _DEFAULT_PORTS or not host:
        raise InvalidRequest("url: must start with https:// or http://, and name a host.")
    if url.port is not None and not 0 < url.port < 1 << 16:
        raise InvalidRequest("url: the port must be from 1 to 65535.")
    if not any(_covers(entry, host, url.port or _DEFAULT_PORTS[url.scheme]) for entry in allowed):
        raise HostNotAllowed(
            f"Events may not be sent to {shown!r}. The operator lists hosts in CUBEMILL_WEBHOOK_HOSTS."
        )
    return url


def _covers(entry: str, host: str, port: int) -> bool:
    parts = _ENTRY.fullmatch(entry.lower())
    if not parts or int(parts["port"] or port) != port:
        return False
    name = parts["name"] or parts["address"]
    return host.endswith(f".{name}") if parts["below"] else host == name
