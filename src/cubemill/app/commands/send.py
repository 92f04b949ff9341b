"""`cubemill send`: sign one event and post it to a webhook."""

import json
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import httpx

from cubemill.engine.errors import CubemillError
from cubemill.service.webhooks.signatures import signed_headers

SECRET_VARIABLE = "CUBEMILL_WEBHOOK_SECRET"
PAUSES = (0.5, 2.0)
TIMEOUT = httpx.Timeout(600, connect=10)

_SPACE = re.compile(r"[ \t\r\n]*")


def send(
    webhook: str,
    file: Path | None,
    batch: str | None,
    source: str | None,
    delete: bool,
    id: str | None,
    append: bool = False,
) -> None:
    if (file is not None) + (source is not None) + delete != 1:
        raise CubemillError("Give exactly one of a file of rows, --source and --delete.")
    if append and delete:
        raise CubemillError("--append makes a new batch, so it does not go with --delete.")
    name = file.stem if batch is None and file and str(file) != "-" else batch
    if name is None and not append:
        raise CubemillError("Name the batch with --batch.")
    if id is not None and not re.fullmatch(r"[!-~]{1,256}", id):
        raise CubemillError("--id takes up to 256 ASCII letters, digits and marks.")
    url, secret = _address(webhook)
    id = id or f"msg_{uuid.uuid4().hex}"
    if append:
        name = f"{name}-{id}" if name else id
    action = (
        f'"rows": {_rows(file)}'
        if file
        else '"delete": true'
        if delete
        else f'"source": {json.dumps(source)}'
    )
    body = f'{{"batch": {json.dumps(name)}, {action}}}'.encode()
    _report(_post(url, secret, id, body))


def _address(webhook: str) -> tuple[str, str]:
    """The secret is never a flag, since other users of a machine can read those."""
    if webhook.startswith(("http://", "https://")):
        url, secret = webhook, os.environ.get(SECRET_VARIABLE, "")
        if not secret:
            raise CubemillError(f"Set {SECRET_VARIABLE} to the webhook's secret.")
    else:
        try:
            saved = json.loads(Path(webhook).expanduser().read_bytes())
            url, secret = str(saved["url"]), str(saved["secret"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise CubemillError(
                f"{webhook!r} is neither a URL nor a file that holds the reply of POST /v1/webhooks."
            ) from None
    if not re.fullmatch(r"whsec_(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2,3}=*)?", secret.strip()):
        raise CubemillError("The secret must be as the server gave it: whsec_ and then base64.")
    return url, secret.strip()


def _rows(file: Path) -> str:
    """The file's rows as a JSON array. Their text is kept, so no number is rounded on the way."""
    name = "Standard input" if str(file) == "-" else str(file)
    try:
        text = (sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes()).decode("utf-8-sig")
        values = list(_json_values(text))
    except (ValueError, RecursionError) as error:
        raise CubemillError(
            f"{name} is not a JSON array or JSON Lines in UTF-8 ({error}). "
            "Other formats go by --source, or by PUT /v1/tables/{table}/batches/{batch}."
        ) from None
    if not values:
        # A failed command before a pipe must not wipe a batch out.
        raise CubemillError(f"{name} is empty. For a batch with no rows, send [].")
    if len(values) == 1 and values[0].startswith("["):
        return values[0]
    if len(values) == 1 and values[0].startswith("{") and type(json.loads(values[0]).get("rows")) is list:
        raise CubemillError(f"{name} holds an object with `rows`. It must hold only the array of rows.")
    return f"[{','.join(values)}]"


def _json_values(text: str) -> Iterator[str]:
    decoder, end = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        end = decoder.raw_decode(text, space.end())[1]
        yield text[space.end() : end]


def _post(url: str, secret: str, id: str, body: bytes) -> httpx.Response:
    """Every attempt has the same id, so one whose reply was lost does no harm."""
    for pause in (*PAUSES, 0):
        try:
            reply = httpx.post(url, content=body, headers=signed_headers([secret], id, body), timeout=TIMEOUT)
        except httpx.InvalidURL as error:
            raise CubemillError(f"The webhook's URL is not valid: {error}") from None
        except httpx.HTTPError as error:
            fault = f"The server could not be reached: {str(error) or type(error).__name__}"
        else:
            if reply.is_success:
                return reply
            fault = f"The server answered {reply.status_code}. {_detail(reply)}"
            if reply.status_code not in (429, 502, 503, 504):
                break
        time.sleep(pause)
    raise CubemillError(_printable(fault))


def _detail(reply: httpx.Response) -> str:
    is_problem = reply.headers.get("content-type") == "application/problem+json"
    return str(reply.json().get("detail", "")) if is_problem else ""


def _report(reply: httpx.Response) -> None:
    try:
        changes, detail = reply.json()["changes"], reply.json()["detail"]
    except (ValueError, KeyError, TypeError):
        raise CubemillError("The reply is not from a Cubemill webhook. Check the URL.") from None
    for change in changes:
        rows = change["rows"]
        done = "is deleted" if rows is None else f"is stored, with {rows:,} row{'s' * (rows != 1)}"
        print(f"Batch {change['batch']!r} {done}. The table is at version {change['version']}.")
    if detail:
        print(_printable(detail if changes else f"Nothing changed. {detail}"))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
