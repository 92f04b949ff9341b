"""`cubemill apply` and `cubemill export`. The server does the checking and the comparing."""

import difflib
import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import httpx

from cubemill.app.commands.definition_files import KINDS, Definition, as_text, file_name, read_folder
from cubemill.engine.errors import CubemillError

KEY_VARIABLE = "CUBEMILL_API_KEY"
TIMEOUT = httpx.Timeout(3600, connect=10)
POLL_SECONDS = 30

_DONE = {"create": "Created", "update": "Updated", "delete": "Deleted"}


def apply(folder: Path, url: str, *, dry_run: bool, prune: bool, wait: bool) -> None:
    if not folder.exists():
        raise CubemillError(f"There is no folder {folder}. `cubemill export` writes one.")
    if not (found := read_folder(folder)):
        raise CubemillError(f"{folder} holds no definitions. They go in tables/, cubes/ and views/.")
    body = {kind: {name: each.body for (own, name), each in found.items() if own == kind} for kind in KINDS}
    try:
        reply = _call(url, "POST", "definitions", body, dry_run=dry_run, prune=prune)
    except CubemillError as error:
        raise CubemillError(_with_files(str(error), found)) from None
    for change in reply["changes"]:
        verb = f"Would {change['action']}" if dry_run else _DONE[change["action"]]
        _say(f"{verb} {_title(change)}.")
        if dry_run:
            _say(_diff(change["before"], change["after"]))
    for each in reply["unlisted"]:
        hint = "Tables are never deleted." if each["kind"] == "tables" else "--prune deletes it."
        _say(f"Only the server has {_title(each)}. {hint}")
    if not reply["changes"]:
        _say("Nothing to change.")
    builds = [change for change in reply["changes"] if change["job"] and wait]
    if failures := [failure for change in builds if (failure := _await_build(url, change))]:
        raise CubemillError(_printable("\n".join(failures)))


def export(folder: Path, url: str, format: str, *, declare_columns: bool, prune: bool) -> None:
    """A file that already says the same is not touched, so it keeps its comments."""
    if format not in ("yaml", "json"):
        raise CubemillError("--format must be yaml or json.")
    if folder.is_file():
        raise CubemillError(f"{folder} is a file. Name a folder.")
    reply = _call(url, "GET", "definitions", declare_columns=declare_columns)
    existing = read_folder(folder) if folder.exists() else {}
    served = {(kind, name): body for kind in KINDS for name, body in reply[kind].items()}
    files = _files_to_write(folder, served, existing, f".{format}")
    gone = [each for key, each in existing.items() if key not in served]
    if prune:
        _check_alone(*gone)
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        file.parent.mkdir(exist_ok=True)
        draft = file.with_name(f".{os.getpid()}.tmp")
        draft.write_text(text, encoding="utf-8")
        draft.replace(file)
        _say(f"Wrote {file}.")
    for each in gone:
        if prune:
            each.file.unlink()
        _say(
            f"Deleted {each.file}."
            if prune
            else f"The server lacks what {each.file} defines. --prune deletes it."
        )
    if not files and not gone:
        _say("Nothing to write.")


def _files_to_write(
    folder: Path,
    served: Mapping[tuple[str, str], Any],
    existing: Mapping[tuple[str, str], Definition],
    suffix: str,
) -> dict[Path, str]:
    files: dict[Path, str] = {}
    taken: dict[str, set[str]] = {kind: set() for kind in KINDS}
    for kind, name in existing:
        file_name(name, taken[kind])
    for (kind, name), body in served.items():
        if old := existing.get((kind, name)):
            if json.dumps(old.body) != json.dumps(body):
                _check_alone(old)
                files[old.file] = as_text(body, old.file.suffix)
        elif stem := file_name(name, taken[kind]):
            files[folder / kind / f"{stem}{suffix}"] = as_text(body, suffix)
        else:
            digest = hashlib.sha256(name.encode()).hexdigest()[:16]
            files[folder / f"{kind}-{digest}{suffix}"] = as_text({kind: {name: body}}, suffix)
    return files


def _check_alone(*definitions: Definition) -> None:
    for each in definitions:
        if not each.is_alone:
            raise CubemillError(
                f"{each.file} differs from the server, and is not rewritten. Move it away first."
            )


def _await_build(url: str, change: Mapping[str, Any]) -> str | None:
    """Why the build failed, if it did."""
    while not (job := _call(url, "GET", f"jobs/{change['job']}", wait=POLL_SECONDS))["finished_at"]:
        pass
    if job["state"] != "succeeded":
        return f"The build of {_title(change)} failed. {job['error'] or 'It was cancelled.'}"
    _say(f"Built {_title(change)}.")
    return None


def _call(url: str, method: str, path: str, body: object = None, **query: bool | int) -> Any:
    """The key is never a flag, since other users of a machine can read those."""
    headers = {"Content-Type": "application/json"} if body else {}
    if key := os.environ.get(KEY_VARIABLE, "").strip():
        if not re.fullmatch("[!-~]+", key):
            raise CubemillError(f"{KEY_VARIABLE} must be a key as the server gave it.")
        headers["Authorization"] = f"Bearer {key}"
    address = (url if "://" in url else f"http://{url}").rstrip("/") + f"/v1/{path}"
    try:
        content = json.dumps(body) if body else None
        reply = httpx.request(
            method, address, params=query, content=content, headers=headers, timeout=TIMEOUT
        )
    except (httpx.InvalidURL, httpx.HTTPError) as error:
        raise CubemillError(
            f"The server at {url} could not be reached: {str(error) or type(error).__name__}"
        ) from None
    kind = reply.headers.get("content-type")
    if reply.is_success and kind == "application/json":
        return reply.json()
    if kind != "application/problem+json":
        raise CubemillError(f"{url} answered {reply.status_code}, and not as Cubemill does. Check --url.")
    hint = f" Set {KEY_VARIABLE}." if reply.status_code == 401 else ""
    raise CubemillError(_printable(f"{reply.json()['detail']}{hint}"))


def _with_files(detail: str, found: Mapping[tuple[str, str], Definition]) -> str:
    """Put each fault on a line of its own, under its file's name."""
    files = {f"{kind}.{name}": each.file for (kind, name), each in found.items() if each.is_alone}
    if not files:
        return detail
    places = "|".join(map(re.escape, sorted(files, key=len, reverse=True)))
    # Pydantic puts the kind of a cube's request before its field.
    pattern = rf"(?:^|(?<=\.) |\n)({places})(?:: |\.(?:(?:sql|spec)\.)?)"
    return re.sub(pattern, lambda place: f"\n{files[place[1]]}: ", detail).lstrip("\n")


def _diff(before: object, after: object) -> str:
    old, new = ([] if each is None else as_text(each, ".yaml").splitlines() for each in (before, after))
    lines = list(difflib.unified_diff(old, new, lineterm=""))[3:]
    return "\n".join("  ..." if line.startswith("@@") else f"  {line[0]} {line[1:]}" for line in lines)


def _title(each: Mapping[str, Any]) -> str:
    return f"{each['kind'].removesuffix('s')} {each['name']!r}"


def _say(text: str) -> None:
    print(_printable(text), flush=True)


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)
