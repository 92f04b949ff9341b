"""Serve the dashboard, which the build puts in `static/`. Its files hold no data, so they need no key."""

import re
import secrets
from pathlib import Path

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, PlainTextResponse

BUILT = Path(__file__).with_name("static")

SECTIONS = ("cubes", "views", "jobs", "tables", "experiments", "workers", "keys", "new", "sql", "advice")
"""The first part of the path of each page. The browser's router takes it from there."""

_PAGE = re.compile(rf"/(?:(?:{'|'.join(SECTIONS)})(?:/[^/]+)?/?)?")
_ASSET = re.compile(r"/assets/[\w-][\w.-]{0,200}", re.ASCII)
_NONCE_MARK = "{nonce}"
_MEDIA_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
    ".txt": "text/plain",
}
_NO_SNIFFING = {"X-Content-Type-Options": "nosniff"}
_NOT_BUILT = (
    "This copy of Cubemill has no dashboard. Run `make dashboard` in the source folder.\n"
    "The API works without it, and is described at /docs.\n"
)


def serves(path: str) -> bool:
    return bool(_PAGE.fullmatch(path) or _ASSET.fullmatch(path))


def expects_page(request: Request) -> bool:
    """Whether a browser is opening an address outside the API."""
    return (
        request.method == "GET"
        and "text/html" in request.headers.get("accept", "")
        and request.scope["path"].split("/")[1:2] != ["v1"]
    )


def not_found() -> Response:
    """The dashboard, whose router says that no page has the address."""
    page = _page()
    page.status_code = 404
    return page


def install(api: FastAPI) -> None:
    pages = ["/", *(f"/{section}{rest}" for section in SECTIONS for rest in ("", "/{name}"))]
    for path in pages:
        api.add_api_route(path, _page, methods=["GET", "HEAD"], include_in_schema=False)
    api.add_api_route("/assets/{name}", _asset, methods=["GET", "HEAD"], include_in_schema=False)


def _page() -> Response:
    try:
        html = (BUILT / "index.html").read_text(encoding="utf-8")
    except FileNotFoundError:
        return PlainTextResponse(_NOT_BUILT)
    nonce = secrets.token_urlsafe(18)
    headers = {
        "Content-Security-Policy": _policy(nonce),
        "Cache-Control": "no-store",
        "Referrer-Policy": "no-referrer",
        **_NO_SNIFFING,
    }
    return HTMLResponse(html.replace(_NONCE_MARK, nonce), headers=headers)


def _policy(nonce: str) -> str:
    """The nonce is for the SQL editor, which makes its own style sheet."""
    return (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'nonce-{nonce}'; img-src 'self'; "
        "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )


def _asset(name: str) -> Response:
    path = BUILT / "assets" / name
    if not _ASSET.fullmatch(f"/assets/{name}") or not path.is_file():
        raise HTTPException(404, "The dashboard has no such file. Reload the page to get the current one.")
    # The build names each file by a hash of its content.
    headers = {"Cache-Control": "public, max-age=31536000, immutable", **_NO_SNIFFING}
    return FileResponse(path, headers=headers, media_type=_MEDIA_TYPES.get(path.suffix))
